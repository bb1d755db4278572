/** Lets zarrita read the Zarr stores that nll_jax writes, of formats 3 and 2. */
import { countOf, widthOf } from "./dtypes.js";
import { decode, NllError } from "./index.js";

interface ChunkMetadata {
  dataType: string;
  shape: number[];
  codecs: { name: string; configuration?: Record<string, unknown> }[];
}

/** This is the part of zarrita's `registry` that we use, since zarrita does not export its type. */
interface Registry {
  set(name: string, load: () => Promise<never>): unknown;
}

function refuseWriting(): never {
  throw new NllError(
    "unsupported",
    "this codec only reads Zarr stores; write them with the Python package",
  );
}

/**
 * To zarrita this is a codec from bytes to bytes, in both formats. Its own last step then makes the
 * typed array, as it does for a chunk that is not compressed.
 */
function fromConfig(_: unknown, { dataType, shape, codecs }: ChunkMetadata) {
  const count = countOf(shape);
  const isBig = codecs.some(
    (codec) => codec.name === "bytes" && codec.configuration?.endian === "big",
  );
  // In format 2, a filter may have made the buffer into one of another type.
  const isFiltered = codecs.some(({ name }) => /^(numcodecs\.(?!nll$)|cast_value)/.test(name));
  return {
    kind: "bytes_to_bytes",
    encode: refuseWriting,
    async decode(stored: Uint8Array): Promise<Uint8Array> {
      const limits = { maxSamples: isFiltered ? 8 * count : count };
      const { dtype, bytes } = await decode(stored, { limits });
      const width = widthOf(dtype);
      if (!isFiltered && (dtype !== dataType || bytes.length !== count * width)) {
        throw new NllError("damaged", "a chunk does not have the array's chunk shape and dtype");
      }
      for (let at = 0; isBig && at < bytes.length; at += width) {
        bytes.subarray(at, at + width).reverse();
      }
      return bytes;
    },
  };
}

/** Call `register(zarr.registry)` once, before an array is read. */
export function register(registry: Registry): void {
  for (const name of ["nll_jax", "numcodecs.nll"]) {
    registry.set(name, () => Promise.resolve({ fromConfig } as never));
  }
}
