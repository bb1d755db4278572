/** Turns a patch's samples into colours on the canvas. */
import type { Samples } from "../src/types.js";
import { ERROR_TABLE, PAST_BOUND, stripesFor, tableOf, type MapName } from "./colours.js";
import { errorsOf } from "./errors.js";
import type { Scale } from "./meaning.js";
import type { Box, Patch } from "./patches.js";

export type Layer = "decoded" | "original" | "error";

export interface Appearance {
  /** The colour map starts and ends at these physical values. */
  ends: [number, number];
  map: MapName;
  /** If it has entries, it takes the place of the map. */
  palette: number[][];
  /** Each band that is shown has a scale. */
  scales: Scale[];
  isMissing: (value: number) => boolean;
  isUpwards: boolean;
}

/** Missing samples are left clear. Of three bands, all must be missing for that. */
function paintValues(planes: Samples[], appearance: Appearance, pixels: Uint8ClampedArray): void {
  const { ends, palette, isMissing } = appearance;
  const table = tableOf(appearance.map);
  planes.forEach((plane, band) => {
    const { slope, offset } = appearance.scales[band];
    const [start, gain] = [(ends[0] - offset) / slope, (255 * slope) / (ends[1] - ends[0])];
    for (let i = 0; i < plane.length; i++) {
      const value = Number(plane[i]);
      if (isMissing(value)) continue;
      pixels[4 * i + 3] = 255;
      if (planes.length > 1) pixels[4 * i + band] = (value - start) * gain;
      else if (palette.length) pixels.set(palette[value] ?? [0, 0, 0], 4 * i);
      else {
        const at = 3 * Math.round(Math.min(Math.max((value - start) * gain || 0, 0), 255));
        for (let colour = 0; colour < 3; colour++) pixels[4 * i + colour] = table[at + colour];
      }
    }
  });
}

function paintErrors(shares: Float32Array, pixels: Uint8ClampedArray): void {
  const middle = (ERROR_TABLE.length / 3 - 1) / 2;
  for (let i = 0; i < shares.length; i++) {
    if (Number.isNaN(shares[i])) continue;
    const at = 3 * Math.round((shares[i] + 1) * middle);
    for (let colour = 0; colour < 3; colour++) {
      pixels[4 * i + colour] = shares[i] > 1 ? PAST_BOUND[colour] : ERROR_TABLE[at + colour];
    }
    pixels[4 * i + 3] = 255;
  }
}

/** Painted pictures are looked up by the planes or the shares that they show. */
const pictures = new WeakMap<object, { canvas: HTMLCanvasElement; key: string }>();

/** Returns undefined until the samples that this layer needs have arrived. */
function paint(patch: Patch, layer: Layer, appearance: Appearance): HTMLCanvasElement | undefined {
  const slopes = appearance.scales.map(({ slope }) => slope);
  const shown =
    layer === "error" ? errorsOf(patch, slopes, appearance.isMissing)?.shares : patch[layer];
  if (!shown) return undefined;
  const key =
    layer === "error" ? "" : [appearance.map, appearance.ends, appearance.palette.length].join();
  const last = pictures.get(shown);
  if (last?.key === key) return last.canvas;

  const image = new ImageData(patch.width, patch.height);
  if (Array.isArray(shown)) paintValues(shown, appearance, image.data);
  else paintErrors(shown, image.data);
  const canvas = last?.canvas ?? document.createElement("canvas");
  [canvas.width, canvas.height] = [patch.width, patch.height];
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  // Stripes are slow to draw, and most pictures would hide them.
  let at = 3;
  for (const pixels = image.data; at < pixels.length && pixels[at] === 255;) at += 4;
  canvas.dataset.hasGaps = at < image.data.length ? "yes" : "";
  pictures.set(shown, { canvas, key });
  return canvas;
}

function stripes(context: CanvasRenderingContext2D, map: MapName): CanvasPattern {
  const side = 2 * Math.round(4 * devicePixelRatio);
  const tile = new OffscreenCanvas(side, side);
  const pen = tile.getContext("2d")!;
  const colours = stripesFor(map);
  for (let i = 0; i < side * side; i++) {
    const [x, y] = [i % side, Math.floor(i / side)];
    pen.fillStyle = colours[Number((x + y) % side < side / 4)];
    pen.fillRect(x, y, 1, 1);
  }
  return context.createPattern(tile, "repeat")!;
}

/**
 * Draws `view` with one layer on each side of `divide`, which is a share of the canvas's width.
 * If `isUpwards` is set, the view's top lies at the bottom.
 */
export function draw(
  canvas: HTMLCanvasElement,
  patches: Patch[],
  view: Box,
  appearance: Appearance,
  layers: Layer[],
  divide: number,
): void {
  const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
  const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
  const [scale, context] = [width / view.width, canvas.getContext("2d")!];
  const missing = stripes(context, appearance.map);
  context.imageSmoothingEnabled = scale < 1;
  if (appearance.isUpwards) {
    context.setTransform(1, 0, 0, -1, 0, height);
    missing.setTransform({ d: -1 });
  }
  const edges = layers.length > 1 ? [0, Math.round(divide * width), width] : [0, width];
  layers.forEach((layer, side) => {
    context.save();
    context.beginPath();
    context.rect(edges[side], 0, edges[side + 1] - edges[side], height);
    context.clip();
    for (const patch of patches) {
      // The edges are rounded to whole pixels, so that no seam shows between patches.
      const [left, right] = [0, patch.width].map((x) =>
        Math.round((patch.left + x - view.left) * scale),
      );
      const [top, bottom] = [0, patch.height].map((y) =>
        Math.round((patch.top + y - view.top) * scale),
      );
      const box = [left, top, right - left, Math.max(bottom - top, 1)] as const;
      const picture =
        patch.problem && layer !== "decoded" ? undefined : paint(patch, layer, appearance);
      context.fillStyle = picture ? missing : patch.problem ? "#7a2020" : "#2c3138";
      if (!picture || picture.dataset.hasGaps) context.fillRect(...box);
      if (picture) context.drawImage(picture, ...box);
    }
    context.restore();
  });
}
