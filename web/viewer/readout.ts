/** What the page says of one sample, and of the errors in view. */
import type { Page, Samples } from "../src/types.js";
import { ERROR_TABLE } from "./colours.js";
import { errorOf, errorsOf, totalOf } from "./errors.js";
import { drawBins, showErrorBar } from "./legend.js";
import { labelOf, unitsToRepeat, withUnits, type Meaning } from "./meaning.js";
import type { Appearance } from "./paint.js";
import { numberText, element, sampleText } from "./panel.js";
import type { Patch } from "./patches.js";

/** Returns the units of the bands that are shown, if they all have the same. */
export function unitsOf({ scales }: Appearance): string {
  return scales.every(({ units }) => units === scales[0].units) ? scales[0].units : "";
}

export function valueText(
  [x, y]: number[],
  patches: Patch[],
  page: Page,
  meaning: Meaning,
  appearance: Appearance,
): string {
  const patch = patches.find(
    ({ top, left, height, width }) => y >= top && y < top + height && x >= left && x < left + width,
  );
  if (!patch?.decoded) return "";
  const at = (y - patch.top) * patch.width + x - patch.left;
  const place = Object.entries({ X: x, Y: y }).flatMap(([letter, index]) => {
    const axis = meaning.axes[page.axes.indexOf(letter)];
    return axis ? `${axis.name} ${labelOf(axis, index) ?? index}` : [];
  });
  const text = (planes: Samples[], isFirst: boolean) => {
    const values = planes.map((plane, band) => {
      const [stored, { slope, offset, units }] = [plane[at], appearance.scales[band]];
      const [value, own] = [Number(stored), sampleText(stored, page.dtype)];
      if (appearance.isMissing(value)) return Number.isFinite(value) ? `no data (${own})` : own;
      const physical = slope === 1 && !offset ? own : numberText(value * slope + offset, 7);
      return withUnits(physical, isFirst ? units : unitsToRepeat(units));
    });
    return values.join(", ");
  };
  const parts = [place.join(", "), `value ${text(patch.decoded, true)}`];
  if (patch.original) {
    const errors = patch.original.map((plane, band) => {
      const { slope, units } = appearance.scales[band];
      const error = errorOf(patch.decoded![band][at], plane[at]) * slope;
      return withUnits(numberText(error, 3), unitsToRepeat(units));
    });
    parts.push(`original ${text(patch.original, false)}`, `error ${errors.join(", ")}`);
  }
  return parts.join(" · ");
}

/** Draws the error's colour bar, its histogram, and its figures. */
export function showErrors(patches: Patch[], appearance: Appearance): void {
  const [slopes, units] = [appearance.scales.map(({ slope }) => slope), unitsOf(appearance)];
  const all = patches.flatMap((patch) => errorsOf(patch, slopes, appearance.isMissing) ?? []);
  if (!all.length) return;
  const { bins, largest, squares, count, pastBound } = totalOf(all);
  const bounds = patches.find(({ bounds }) => bounds)!.bounds!;
  const taus = new Set(bounds.map(({ tau }, band) => numberText(tau * Math.abs(slopes[band]))));
  const isOne = taus.size === 1 && !bounds.some(({ share }) => share);
  const bound = isOne ? withUnits([...taus][0], unitsToRepeat(units)) : "bound";
  showErrorBar(isOne ? [...taus][0] : "bound", isOne ? units : "");
  element("below").textContent = `−${bound}`;
  element("above").textContent = `+${bound}`;
  const most = Math.max(...bins, 1);
  drawBins(
    element<HTMLCanvasElement>("error-histogram"),
    bins.map((each) => each / most),
    (place) => {
      const at = 3 * Math.round(place * (ERROR_TABLE.length / 3 - 1));
      return `rgb(${ERROR_TABLE.subarray(at, at + 3).join()})`;
    },
  );
  const rmse = withUnits(numberText(Math.sqrt(squares / (count || 1)), 3), unitsToRepeat(units));
  element("errors").textContent =
    `Largest error in these tiles: ${withUnits(numberText(largest), units)}. RMSE: ${rmse}.` +
    (pastBound ? ` Green marks the ${pastBound} pixels past the bound. Is this its original?` : "");
}
