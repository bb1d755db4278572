/**
 * Encodes a block of a source and decodes it again, in a worker, and keeps the last few results.
 */
import { countOf, decoded } from "../src/dtypes.js";
import { encodeArray } from "../src/encode.js";
import { NllFile } from "../src/file.js";
import type { Module } from "../src/module.js";
import type { Decoded, Dtype, Samples } from "../src/types.js";
import { missingTest, type Meaning } from "./meaning.js";
import { inMemory, readPlane } from "./originals.js";
import type { Region } from "./patches.js";
import { request } from "./server.js";

const KEPT_SAMPLES = 2 ** 24;

/** nll_jax/viewing/contents.py sends one of these for each array of a source. */
export interface ArrayOutline {
  name: string;
  title: string;
  dtype: Dtype;
  shape: number[];
  axes: string;
  block: number[];
  nodata: number | null;
  kept: number[];
  exactChannels: number[];
  keptExact: string | null;
  hasOwnAxes: boolean;
  stable: boolean | null;
}

export interface Task {
  /** The array's samples are fetched from here, once a block's corner is appended. */
  address: string;
  array: ArrayOutline;
  exact: Pick<Meaning, "missing" | "valid">;
  regions: Region[];
  /** Each channel has a bound, in stored units. */
  taus: number[];
  effort: number;
}

/** One block of so many samples took so many bytes. */
export interface Cost {
  corner: string;
  bytes: number;
  samples: number;
}

type Block = Decoded & { fileBytes?: number };

const blocks = new Map<string, Block>();

async function cached(key: string, make: () => Promise<Block> | Block): Promise<Block> {
  const block = blocks.get(key) ?? (await make());
  blocks.delete(key);
  let samples = 0;
  for (const [name, { data }] of [...blocks].reverse()) {
    if ((samples += data.length) > KEPT_SAMPLES) blocks.delete(name);
  }
  blocks.set(key, block);
  return block;
}

/**
 * The command keeps several values exact, and `encode` takes only one. So they are all coded as
 * that one, and put back afterwards.
 */
function roundTrip(module: Module, original: Decoded, task: Task, corner: number[]): Block {
  const { array, effort } = task;
  const { dtype, shape } = original;
  const values = [...task.exact.missing, ...array.kept];
  const isExact = missingTest({ missing: values, valid: task.exact.valid });
  const first = corner[array.axes.indexOf("C")] ?? 0;
  const taus = task.taus.slice(first, first + (shape[array.axes.indexOf("C")] ?? 1));
  const [data, places] = [original.data.slice(), [] as number[]];
  const hasRange = task.exact.valid.some((end) => end !== null);
  if (taus.some(Boolean) && (values.length || hasRange)) {
    for (let i = 0; i < data.length; i++) if (isExact(Number(data[i]))) places.push(i);
  }
  const isWide = dtype.endsWith("int64");
  const stated = values.find((value) => !isWide || Number.isSafeInteger(value));
  const nodata = (isWide && stated !== undefined ? BigInt(stated) : stated) ?? data[places[0]];
  for (const i of places) data[i] = nodata;
  const bytes = encodeArray(
    module,
    { data, shape, dtype },
    {
      tau: new Set(taus).size > 1 ? taus : taus[0],
      effort,
      nodata,
      axes: array.hasOwnAxes ? array.axes : undefined,
      stable: array.stable ?? undefined,
    },
  );
  const file = new NllFile(module, bytes);
  try {
    const result = file.decode();
    const width = result.bytes.length / data.length;
    for (const i of places) {
      for (let at = i * width; at < (i + 1) * width; at++) result.bytes[at] = original.bytes[at];
    }
    return { ...result, fileBytes: bytes.length };
  } finally {
    file.close();
  }
}

export async function tryPatch(module: Module, task: Task) {
  const { array, taus, effort } = task;
  const found = { decoded: [] as Samples[], original: [] as Samples[], costs: [] as Cost[] };
  for (const region of task.regions) {
    const corner = region.map(([start], axis) => start - (start % array.block[axis]));
    const shape = corner.map((at, axis) => Math.min(array.block[axis], array.shape[axis] - at));
    const address = `${task.address}&corner=${corner.join()}`;
    const original = await cached(address, async () => {
      const bytes = new Uint8Array(await (await request(address)).arrayBuffer());
      return decoded(array.dtype, shape, bytes);
    });
    const result = await cached(`${address} ${effort} ${taus.join()}`, () =>
      roundTrip(module, original, task, corner),
    );
    const inside = region.map((ends, axis) => ends.map((end) => end - corner[axis])) as Region;
    found.original.push(readPlane(inMemory(original), inside, array.axes));
    found.decoded.push(readPlane(inMemory(result), inside, array.axes));
    found.costs.push({ corner: corner.join(), bytes: result.fileBytes!, samples: countOf(shape) });
  }
  return found;
}
