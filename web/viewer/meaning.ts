/** What an array's numbers mean. nll_jax/viewing/description.py documents the fields. */
import type { Page } from "../src/types.js";

const LONGEST_REPEATED_UNITS = 10;

export interface Axis {
  name: string;
  units: string;
  labels: string[];
}

export interface Scale {
  units: string;
  slope: number;
  offset: number;
}

export interface Meaning {
  axes: Axis[];
  scales: Scale[];
  missing: number[];
  valid: [number | null, number | null];
  palette: number[][];
  colours: number[];
  isUpwards: boolean;
  isInverted: boolean;
  isGrey: boolean;
  window: [number, number] | null;
  attributes: [string, string][];
}

export function lengthOf(page: Pick<Page, "axes" | "shape">, axis: string): number {
  return page.shape[page.axes.indexOf(axis)] ?? 1;
}

/** Fills in what no header says, by the page alone. */
export function withDefaults(page: Page, stated: Partial<Meaning>): Meaning {
  const name = (letter: string) =>
    ({ X: "x", Y: "y", C: "Band" })[letter as "X" | "Y" | "C"] ?? `Slice ${letter}`;
  const axes = Array.from(page.axes, (letter) => ({ name: name(letter), units: "", labels: [] }));
  const isPicture = ["bool", "uint8"].includes(page.dtype);
  return {
    scales: [{ units: "", slope: 1, offset: 0 }],
    valid: [null, null],
    palette: [],
    colours: [0, 1, 2],
    isUpwards: false,
    isInverted: false,
    window: null,
    attributes: [],
    ...stated,
    isGrey: (stated.isGrey ?? !page.dtype.startsWith("float")) || isPicture,
    axes: stated.axes?.length ? stated.axes : axes,
    missing: [...(page.nodata === null ? [] : [Number(page.nodata)]), ...(stated.missing ?? [])],
  };
}

export function scaleOf({ scales }: Meaning, band: number): Scale {
  return scales[band] ?? scales[0];
}

/** Gives a test for the samples that are no measurement. */
export function missingTest({ missing, valid }: Pick<Meaning, "missing" | "valid">) {
  const [low, high] = [valid[0] ?? -Number.MAX_VALUE, valid[1] ?? Number.MAX_VALUE];
  const hasValues = missing.length > 0;
  return (value: number) =>
    !(value >= low && value <= high) || (hasValues && missing.includes(value));
}

export function withUnits(text: string, units: string): string {
  return !units || units === "1" ? text : `${text}${units.startsWith("°") ? "" : " "}${units}`;
}

/** Long units are stated once, since repeating them beside every number would crowd the page. */
export function unitsToRepeat(units: string): string {
  return units.length <= LONGEST_REPEATED_UNITS ? units : "";
}

/** Returns an index's coordinate or name, if it has one. */
export function labelOf({ labels, units }: Axis, index: number): string | undefined {
  return labels[index] ? withUnits(labels[index], units) : undefined;
}
