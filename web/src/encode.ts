/** Checks an array and its options, and hands them to `nll_encode`. */
import { ARRAYS, countOf, DTYPES, fromHalf, toHalf, widthOf } from "./dtypes.js";
import { bytesOf, limitsOf, MAX_AXES, checkedInteger } from "./file.js";
import type { Module } from "./module.js";
import { type ArrayToEncode, type Dtype, type EncodeOptions, NllError } from "./types.js";

/** This gives each option's type, or undefined for an option that has a check of its own. */
const OPTIONS: Record<keyof EncodeOptions, string | undefined> = {
  tau: undefined,
  pointwise: "number",
  relative: "boolean",
  stable: "boolean",
  effort: "number",
  axes: "string",
  nodata: undefined,
  model: "string",
  limits: "object",
};

function refuse(message: string): never {
  throw new NllError("argument", message);
}

/** A misspelt bound would otherwise be dropped without a word. */
function checkOptions(options: EncodeOptions): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(OPTIONS, name)) {
      refuse(`there is no option ${name}; use ${Object.keys(OPTIONS).join(", ")}`);
    }
    const type = OPTIONS[name as keyof EncodeOptions];
    if (type && value !== undefined && typeof value !== type) {
      refuse(`${name} must be of the type ${type}, not ${typeof value}`);
    }
  }
}

function samplesToEncode({ data, dtype }: ArrayToEncode): [Dtype, Uint8Array] {
  // The tag, unlike `instanceof`, also knows the arrays of another frame.
  const tag = ArrayBuffer.isView(data) ? String(data[Symbol.toStringTag]) : "";
  const name = tag.replace(/Big|Clamped|Array/g, "").toLowerCase();
  const own = DTYPES.find((each) => each === name) ?? refuse("`data` must be a typed array");
  if (dtype === "float16" && own === "float32") {
    const halves = Uint16Array.from(data as Float32Array, toHalf);
    const wrong = halves.findIndex((bits, i) => !Object.is(fromHalf(bits), data[i]));
    if (wrong >= 0) refuse(`float16 cannot hold the sample ${data[wrong]}`);
    return [dtype, bytesOf(halves)];
  }
  if (dtype !== undefined && dtype !== own && !(dtype === "bool" && own === "uint8")) {
    refuse(`a ${tag} cannot hold samples of the dtype ${dtype}`);
  }
  return [dtype ?? own, bytesOf(data)];
}

/** Returns undefined if no sample can have the value, or if such samples are exact anyway. */
function nodataOf(value: EncodeOptions["nodata"], dtype: Dtype): Uint8Array | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value !== "number" && typeof value !== "bigint") refuse("nodata must be a number");
  const number = Number(value);
  if (!Number.isFinite(number)) return undefined;
  if (dtype === "float16") {
    const bits = toHalf(number);
    return Number.isFinite(fromHalf(bits)) ? bytesOf(Uint16Array.of(bits)) : undefined;
  }
  if (dtype === "float32" || dtype === "float64") {
    const sample = new ARRAYS[dtype]([number]);
    return Number.isFinite(sample[0]) ? bytesOf(sample) : undefined;
  }
  if (!Number.isInteger(number)) refuse(`the no-data value of integers cannot be ${value}`);
  const bits = dtype === "bool" ? 1 : 8 * widthOf(dtype);
  const held = BigInt[dtype.startsWith("int") ? "asIntN" : "asUintN"](bits, BigInt(value));
  return held === BigInt(value) ? bytesOf(BigInt64Array.of(held)) : undefined;
}

function tausOf(tau: EncodeOptions["tau"] = 0): Float64Array {
  const taus: unknown[] = Array.isArray(tau) ? tau : [tau];
  if (!taus.length || taus.some((each) => typeof each !== "number")) {
    refuse("tau must be a number, or an array with one for each channel");
  }
  return Float64Array.from(taus as number[]);
}

function textOf(text: string | undefined): Uint8Array | undefined {
  return text === undefined ? undefined : new TextEncoder().encode(`${text}\0`);
}

export function encodeArray(
  module: Module,
  array: ArrayToEncode,
  options: EncodeOptions,
): Uint8Array<ArrayBuffer> {
  checkOptions(options);
  const shape: unknown = array?.shape;
  if (!Array.isArray(shape) || !shape.length || shape.length > MAX_AXES) {
    refuse(`expected { data, shape }, with a shape of 1 to ${MAX_AXES} axes`);
  }
  const lengths = array.shape.map((length) => checkedInteger(length, 1, "an axis's length"));
  const [dtype, bytes] = samplesToEncode(array);
  if (array.data.length !== countOf(lengths)) {
    refuse(`the shape has ${countOf(lengths)} samples, and \`data\` has ${array.data.length}`);
  }
  const taus = tausOf(options.tau);
  const effort = checkedInteger(options.effort ?? 1, 0, "the effort");
  if (effort > 3) refuse(`the effort must be from 0 to 3, not ${effort}`);
  const stability = options.stable === undefined ? 0 : options.stable ? 1 : 2;
  const contents = [
    bytes,
    bytesOf(BigUint64Array.from(lengths, BigInt)),
    textOf(options.axes?.toUpperCase()),
    bytesOf(taus),
    nodataOf(options.nodata, dtype),
    textOf(options.model),
    bytesOf(BigUint64Array.from(limitsOf(options.limits ?? {}), BigInt)),
    new Uint8Array(8),
  ];
  return module.withCopies(
    contents,
    ([samples, sides, axes, bounds, nodata, model, limits, out]) => {
      module.callOrThrow({}, (error) =>
        module.calls.web_encode(
          module.context,
          ...[samples, DTYPES.indexOf(dtype), sides, lengths.length, axes],
          ...[bounds, taus.length, options.pointwise ?? 0, nodata],
          ...[stability, Number(options.relative ?? false), effort, model, limits, out, error],
        ),
      );
      const [start, size] = [0, 4].map((place) => module.fields(out).getUint32(place, true));
      try {
        return module.bytes(start, size).slice();
      } finally {
        module.calls.nll_free(start);
      }
    },
  );
}
