/**
 * Controls the window, which is the range of values that the colour map spans, and draws the
 * histogram that sets it. All values here are in physical units.
 */
import type { Samples } from "../src/types.js";
import { MAP_NAMES, type MapName } from "./colours.js";
import { drawBins } from "./legend.js";
import { withUnits, type Meaning } from "./meaning.js";
import type { Appearance } from "./paint.js";
import { numberText, element, newElement, Slider } from "./panel.js";
import type { Patch } from "./patches.js";

type Ends = [number, number];

const [BINS, MOST_VALUES] = [128, 30_000];
/** A drag that starts within so many pixels of an end of the window moves that end. */
const GRIP_PIXELS = 10;
/** Each has a width and a level, in Hounsfield units. */
const CT_WINDOWS = { Soft: [400, 40], Lung: [1500, -600], Bone: [2000, 400], Brain: [80, 40] };

const histogram = element<HTMLCanvasElement>("histogram");
const maps = element<HTMLSelectElement>("map");
maps.append(...MAP_NAMES.map((name) => new Option(name)));

/** Returns some of the planes' valid samples, in rising order. */
function valuesOf(planes: Samples[][], { scales, isMissing }: Appearance): Float64Array {
  const count = planes.flat().reduce((sum, plane) => sum + plane.length, 0);
  // An odd step does not fall in with a plane's rows.
  const step = Math.floor(count / MOST_VALUES) | 1;
  const values: number[] = [];
  for (const bands of planes) {
    bands.forEach((plane, band) => {
      const { slope, offset } = scales[band];
      for (let i = 0; i < plane.length; i += step) {
        if (!isMissing(Number(plane[i]))) values.push(Number(plane[i]) * slope + offset);
      }
    });
  }
  return Float64Array.from(values).sort();
}

/** Returns the values between which all but the outer half per cent lie. */
function usualEnds(sorted: Float64Array): Ends {
  for (const cut of [Math.floor(sorted.length / 200), 0]) {
    const [low, high] = [sorted[cut], sorted[sorted.length - 1 - cut]];
    if (low < high) return [low, high];
  }
  const margin = Math.max(Math.abs(sorted[0]), 1);
  return [sorted[0] - margin, sorted[0] + margin];
}

export class Contrast {
  #window = { level: 0.5, width: 1 };
  /** Until the view is complete, the window follows the patches that have arrived. */
  #isAuto = true;
  #planes: Samples[][] = [];
  #values: Float64Array = new Float64Array();
  /** The histogram runs between these values. */
  #span: Ends = [0, 1];
  /** This end of the window stays while the other is dragged. */
  #anchor?: number;
  readonly #level = this.#slider("Level", "level");
  readonly #width = this.#slider("Window", "width");

  constructor(private readonly onchange: () => void) {
    maps.onchange = onchange;
    element("auto").onclick = () => this.auto();
    element("window").replaceChildren(this.#width.row, this.#level.row);
    element("presets").replaceChildren(
      ...Object.entries(CT_WINDOWS).map(([textContent, [width, level]]) =>
        newElement("button", {
          textContent,
          onclick: () => this.#choose([level - width / 2, level + width / 2]),
        }),
      ),
    );
    histogram.onpointerdown = (event) => this.#grip(event);
    histogram.onpointerup = histogram.onpointercancel = () => (this.#anchor = undefined);
    histogram.onpointermove = ({ offsetX }) => {
      const [anchor, value] = [this.#anchor, this.#valueAt(offsetX)];
      if (anchor === undefined || anchor === value) return;
      this.#choose([Math.min(anchor, value), Math.max(anchor, value)]);
    };
  }

  get map(): MapName {
    return maps.value as MapName;
  }

  get ends(): Ends {
    const { level, width } = this.#window;
    return [level - width / 2, level + width / 2];
  }

  /** Without `ends`, the window follows the samples. */
  start({ isGrey, scales }: Meaning, ends: Ends | null): void {
    maps.value = isGrey ? "Grey" : "Viridis";
    element("presets").hidden = scales[0].units !== "HU";
    this.#setWindow(ends ?? [0, 1]);
    this.#isAuto = !ends;
  }

  auto(): void {
    this.#isAuto = true;
    this.onchange();
  }

  nextMap(): void {
    maps.selectedIndex = (maps.selectedIndex + 1) % maps.length;
    this.onchange();
  }

  #slider(label: string, field: "level" | "width"): Slider {
    return new Slider(label, { min: 0, max: 1, step: "any" }, 0, (value) => {
      this.#window[field] = value;
      this.#isAuto = false;
      this.onchange();
    });
  }

  #choose(ends: Ends): void {
    this.#setWindow(ends);
    this.#isAuto = false;
    this.onchange();
  }

  #setWindow([low, high]: Ends): void {
    const width = Math.min(high - low, Number.MAX_VALUE / 4);
    this.#window = { level: low / 2 + high / 2, width };
    const reach = { min: low - width / 2, max: high + width / 2, step: "any" } as const;
    this.#level.set(this.#window.level, reach);
    this.#width.set(width, { min: width / 200, max: 2 * width, step: "any" });
  }

  #valueAt(x: number): number {
    const [low, high] = this.#span;
    return low + (x / histogram.clientWidth) * (high - low);
  }

  #grip({ pointerId, offsetX }: PointerEvent): void {
    const value = this.#valueAt(offsetX);
    const [near, far] = this.ends.sort((a, b) => Math.abs(a - value) - Math.abs(b - value));
    const isNear = Math.abs(near - value) <= this.#valueAt(GRIP_PIXELS) - this.#valueAt(0);
    this.#anchor = isNear ? far : value;
    histogram.setPointerCapture(pointerId);
  }

  /** Takes the samples in view, which may move the window. */
  follow(patches: Patch[], appearance: Appearance): void {
    const planes = patches.flatMap(({ original, decoded }) => {
      const shown = original ?? decoded;
      return shown ? [shown] : [];
    });
    const known = new Set(this.#planes);
    if (planes.length !== known.size || !planes.every((each) => known.has(each))) {
      [this.#planes, this.#values] = [planes, valuesOf(planes, appearance)];
    }
    if (this.#isAuto && this.#values.length) {
      this.#isAuto = planes.length < patches.filter(({ problem }) => !problem).length;
      // Changing the window repaints every patch, so it is not done at each arrival.
      const isDue = !this.#isAuto || planes.length >= 4 * known.size || planes.length % 16 === 1;
      if (isDue) this.#setWindow(usualEnds(this.#values));
    }
  }

  /** Heights go by the square root of the count, so that a background does not dwarf the rest. */
  drawHistogram(units: string): void {
    const [values, ends] = [this.#values, this.ends];
    if (this.#anchor === undefined) {
      // A few wild values must not squeeze all the others into one bin.
      const [low, high] = values.length ? usualEnds(values) : ends;
      const [least, most] = [values[0] ?? low, values.at(-1) ?? high];
      this.#span = [
        Math.min(Math.max(least, 2 * low - high), ...ends),
        Math.max(Math.min(most, 2 * high - low), ...ends),
      ];
    }
    const [low, high] = this.#span;
    // Whole numbers would leave some narrower bins empty, and fill others twice.
    const isWhole = values.length > 0 && values.every(Number.isInteger);
    const binWidth = isWhole ? Math.ceil((high - low) / BINS) : (high - low) / BINS;
    const counts = new Array<number>(Math.ceil((high - low) / binWidth) || 1).fill(0);
    for (const value of values) {
      const bin = Math.floor((value - low) / binWidth) || 0;
      counts[Math.min(Math.max(bin, 0), counts.length - 1)]++;
    }
    const most = Math.max(...counts, 1);
    const [from, to] = ends.map((end) => (end - low) / (high - low));
    const context = drawBins(
      histogram,
      counts.map((count) => Math.sqrt(count / most)),
      (place) => (place >= from && place <= to ? "#b9c4d0" : "#56606c"),
    );
    const [{ width, height }, thick] = [histogram, Math.round(2 * devicePixelRatio)];
    context.fillStyle = "#6cb6ff";
    for (const place of [from, to]) context.fillRect(place * (width - thick), 0, thick, height);
    element("lowest").textContent = withUnits(numberText(low).replace(/^-/, "−"), units);
    element("highest").textContent = withUnits(numberText(high).replace(/^-/, "−"), units);
  }
}
