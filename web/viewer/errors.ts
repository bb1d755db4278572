/** Each pixel's error as a share of its bound, and what the errors in view come to. */
import type { Samples } from "../src/types.js";
import type { Patch } from "./patches.js";

const USUAL_BINS = 41;
/** Up to this tau, each whole error has a bin of its own. */
const MOST_WHOLE_TAU = 100;

export interface Errors {
  /** Each pixel has the share of the band that is nearest its bound, or NaN if all are missing. */
  shares: Float32Array;
  /** The bins run from minus the bound to the bound. */
  bins: number[];
  /** These two are in physical units. */
  largest: number;
  squares: number;
  count: number;
  pastBound: number;
}

/** Integers of 64 bits are subtracted before they are rounded, so that a small error is exact. */
export function errorOf(decoded: number | bigint, original: number | bigint): number {
  if (typeof decoded === "bigint" && typeof original === "bigint")
    return Number(decoded - original);
  const a = Number(decoded);
  const b = Number(original);
  if (a === b || (Number.isNaN(a) && Number.isNaN(b))) return 0;
  return Number.isNaN(a - b) ? Infinity : a - b;
}

const known = new WeakMap<Samples[], Errors & { original: Samples[] }>();

/** Returns undefined until the patch has both its planes. `slopes` has one for each band. */
export function errorsOf(
  { decoded, original, bounds }: Patch,
  slopes: number[],
  isMissing: (value: number) => boolean,
): Errors | undefined {
  if (!decoded || !original || !bounds) return undefined;
  const last = known.get(decoded);
  if (last?.original === original) return last;
  const widest = Math.max(...bounds.map(({ tau }) => tau));
  const isFloat = decoded[0] instanceof Float32Array || decoded[0] instanceof Float64Array;
  const length = !isFloat && widest <= MOST_WHOLE_TAU ? 2 * Math.floor(widest) + 1 : USUAL_BINS;
  const bins = new Array<number>(length).fill(0);
  const shares = new Float32Array(decoded[0].length).fill(NaN);
  let [largest, squares, count, pastBound] = [0, 0, 0, 0];
  for (const [band, plane] of decoded.entries()) {
    const [{ tau, share: pointwise }, slope, truth] = [bounds[band], slopes[band], original[band]];
    for (let i = 0; i < plane.length; i++) {
      const error = errorOf(plane[i], truth[i]);
      const value = Number(truth[i]);
      if (!error && isMissing(value)) continue;
      const bound = pointwise ? Math.max(tau, pointwise * Math.abs(value) || 0) : tau;
      const share = error ? (error / bound) * Math.sign(slope) : 0;
      // In single precision, a share just past 1 would round to it.
      const kept = Math.abs(share) <= 1 ? share : 2;
      if (kept > 1 && shares[i] !== kept) pastBound++;
      if (!(Math.abs(shares[i]) >= Math.abs(kept))) shares[i] = kept;
      if (kept <= 1) bins[Math.min(Math.floor(((share + 1) / 2) * length), length - 1)]++;
      largest = Math.max(largest, Math.abs(error * slope));
      squares += error * slope * error * slope;
      count++;
    }
  }
  const found = { shares, bins, largest, squares, count, pastBound, original };
  known.set(decoded, found);
  return found;
}

/** Bins of an earlier tau, which may differ in number, are left out. */
export function totalOf(all: Errors[]): Omit<Errors, "shares"> {
  const sum = (field: "squares" | "count" | "pastBound") =>
    all.reduce((total, each) => total + each[field], 0);
  const alike = all.filter(({ bins }) => bins.length === all[0].bins.length);
  return {
    bins: (all[0]?.bins ?? []).map((_, bin) => alike.reduce((n, { bins }) => n + bins[bin], 0)),
    largest: all.reduce((most, { largest }) => Math.max(most, largest), 0),
    squares: sum("squares"),
    count: sum("count"),
    pastBound: sum("pastBound"),
  };
}
