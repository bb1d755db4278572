/** From a patch's samples to colours. */
import type { Samples } from "../src/types.js";
import type { Box, Patch } from "./patches.js";

export type Mode = "decoded" | "original" | "error";

export interface Look {
  mode: Mode;
  /** The values that show as black and as white. */
  black: number;
  white: number;
  nodata: number | bigint | null;
  /** For each band that is shown. */
  taus: number[];
  /** Where this share of a sample's size is more than its tau, that is its bound. */
  shares: number[];
}

interface Painted {
  canvas: HTMLCanvasElement;
  /** Only in the error map. */
  largestError: number;
  pastBound: number;
}

// As in the legend of page.css.
const [BELOW, NONE, ABOVE, PAST] = [
  [33, 102, 172],
  [247, 247, 247],
  [178, 24, 43],
  [0, 200, 0],
];

/** Exact where it matters: 64-bit integers are subtracted before they are rounded. */
export function errorOf(decoded: number | bigint, original: number | bigint): number {
  if (typeof decoded === "bigint" && typeof original === "bigint")
    return Number(decoded - original);
  const [a, b] = [Number(decoded), Number(original)];
  if (a === b || (Number.isNaN(a) && Number.isNaN(b))) return 0;
  return Number.isNaN(a - b) ? Infinity : a - b;
}

function paintValues(planes: Samples[], look: Look, pixels: Uint8ClampedArray): void {
  const { black, nodata } = look;
  const gain = 255 / (look.white - black);
  for (let colour = 0; colour < 3; colour++) {
    const plane = planes[colour % planes.length];
    for (let i = 0; i < plane.length; i++) {
      const value = Number(plane[i]);
      pixels[4 * i + colour] = (value - black) * gain;
      // A pixel is clear only if it is missing in every band.
      if (plane[i] !== nodata && !Number.isNaN(value)) pixels[4 * i + 3] = 255;
    }
  }
}

/** Each pixel shows the band whose error is the largest share of its bound. */
function paintErrors(
  decoded: Samples[],
  original: Samples[],
  { taus, shares }: Look,
  pixels: Uint8ClampedArray,
) {
  let [largestError, pastBound] = [0, 0];
  for (let i = 0; i < decoded[0].length; i++) {
    let share = 0;
    for (let band = 0; band < decoded.length; band++) {
      const error = errorOf(decoded[band][i], original[band][i]);
      largestError = Math.max(largestError, Math.abs(error));
      const size = Math.abs(Number(original[band][i]));
      const bound = Math.max(taus[band], Number.isFinite(size) ? shares[band] * size : 0);
      if (Math.abs(error) > Math.abs(share) * bound) share = error / bound;
    }
    const size = Math.abs(share);
    const end = share < 0 ? BELOW : ABOVE;
    pastBound += Number(size > 1);
    for (let colour = 0; colour < 3; colour++) {
      pixels[4 * i + colour] =
        size > 1 ? PAST[colour] : NONE[colour] + size * (end[colour] - NONE[colour]);
    }
    pixels[4 * i + 3] = 255;
  }
  return { largestError, pastBound };
}

type Pictures = WeakMap<Patch, Painted & { look: string; original?: Samples[] }>;
/** Apart, since both may be in view. */
const [valuePictures, errorPictures]: Pictures[] = [new WeakMap(), new WeakMap()];

/** Undefined until the samples that this look needs have arrived. */
function paint(patch: Patch, look: Look): Painted | undefined {
  const { decoded, original } = patch;
  const shown = look.mode === "original" ? original : decoded;
  if (!shown || (look.mode === "error" && !original)) return undefined;
  const painted = look.mode === "error" ? errorPictures : valuePictures;
  const key = look.mode === "error" ? "" : [look.mode, look.black, look.white].join();
  const last = painted.get(patch);
  if (last?.look === key && (last.original === original || look.mode === "decoded")) return last;

  const image = new ImageData(patch.width, patch.height);
  let errors = { largestError: 0, pastBound: 0 };
  if (look.mode === "error" && original) errors = paintErrors(shown, original, look, image.data);
  else paintValues(shown, look, image.data);
  const canvas = last?.canvas ?? document.createElement("canvas");
  [canvas.width, canvas.height] = [patch.width, patch.height];
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  const result = { canvas, ...errors, look: key, original };
  painted.set(patch, result);
  return result;
}

export function clear(canvas: HTMLCanvasElement): void {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
}

/** Draws `view` on the canvas, from this share of its width to its right edge. */
export function draw(canvas: HTMLCanvasElement, patches: Patch[], view: Box, look: Look, from = 0) {
  const scale = canvas.width / view.width;
  const context = canvas.getContext("2d")!;
  context.imageSmoothingEnabled = scale < 1;
  context.beginPath();
  context.rect(Math.round(from * canvas.width), 0, canvas.width, canvas.height);
  context.clip();
  let [largestError, pastBound] = [0, 0];
  for (const patch of patches) {
    // Whole pixels, so that no seam shows between patches.
    const [left, right] = [0, patch.width].map((x) =>
      Math.round((patch.left + x - view.left) * scale),
    );
    const [top, bottom] = [0, patch.height].map((y) =>
      Math.round((patch.top + y - view.top) * scale),
    );
    const box = [left, top, right - left, Math.max(bottom - top, 1)] as const;
    const painted = paint(patch, look);
    context.fillStyle = patch.problem ? "#7a2020" : "#2c3138";
    if (painted) context.drawImage(painted.canvas, ...box);
    else context.fillRect(...box);
    largestError = Math.max(largestError, painted?.largestError ?? 0);
    pastBound += painted?.pastBound ?? 0;
  }
  return { largestError, pastBound };
}

/** The values between which all but the outer half per cent of the patches' valid samples lie. */
export function usualRange(patches: Patch[], nodata: Look["nodata"]): [number, number] | undefined {
  const planes = patches.flatMap((patch) => patch.decoded ?? []);
  // An odd step does not fall in with a plane's rows.
  const step = Math.floor(planes.reduce((sum, plane) => sum + plane.length, 0) / 100_000) | 1;
  const values: number[] = [];
  for (const plane of planes) {
    for (let i = 0; i < plane.length; i += step) {
      if (plane[i] !== nodata && Number.isFinite(Number(plane[i]))) values.push(Number(plane[i]));
    }
  }
  if (!values.length) return undefined;
  const sorted = Float64Array.from(values).sort();
  for (const cut of [Math.floor(sorted.length / 200), 0]) {
    const [low, high] = [sorted[cut], sorted[sorted.length - 1 - cut]];
    if (low < high) return [low, high];
  }
  const margin = Math.max(Math.abs(sorted[0]), 1);
  return [sorted[0] - margin, sorted[0] + margin];
}
