/** Turns a sample's bytes into its value, for each dtype. */
import type { Decoded, Dtype, Samples } from "./types.js";

/** The dtypes are in the order of `NllType` in nll.h. */
export const ARRAYS = {
  bool: Uint8Array,
  uint8: Uint8Array,
  int8: Int8Array,
  uint16: Uint16Array,
  int16: Int16Array,
  uint32: Uint32Array,
  int32: Int32Array,
  uint64: BigUint64Array,
  int64: BigInt64Array,
  float16: Uint16Array,
  float32: Float32Array,
  float64: Float64Array,
};

export const DTYPES = Object.keys(ARRAYS) as Dtype[];

export function widthOf(dtype: Dtype): number {
  return ARRAYS[dtype].BYTES_PER_ELEMENT;
}

export function countOf(shape: readonly number[]): number {
  return shape.reduce((count, length) => count * length, 1);
}

export function fromHalf(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  const sign = bits >> 15 ? -1 : 1;
  if (exponent === 31) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? 1024 + fraction : 2 * fraction) * 2 ** (exponent - 25);
}

/** Returns the bits of the nearest float16, with ties to even. */
export function toHalf(value: number): number {
  if (Number.isNaN(value)) return 0x7e00;
  const sign = value < 0 || Object.is(value, -0) ? 0x8000 : 0;
  let [units, exponent] = [Math.min(Math.abs(value), 65536) * 2 ** 24, 0];
  for (; units >= 2048; exponent++) units /= 2;
  const nearest = units % 1 === 0.5 ? 2 * Math.round(units / 2) : Math.round(units);
  return sign | ((exponent << 10) + nearest);
}

/** `bytes` must be the whole of its buffer. */
export function samplesOf(dtype: Dtype, bytes: Uint8Array<ArrayBuffer>): Samples {
  if (dtype === "float16") return Float32Array.from(new Uint16Array(bytes.buffer), fromHalf);
  return new ARRAYS[dtype](bytes.buffer);
}

export function decoded(dtype: Dtype, shape: number[], bytes: Uint8Array<ArrayBuffer>): Decoded {
  return { dtype, shape, bytes, data: samplesOf(dtype, bytes) } as Decoded;
}
