/** The colour bars below the image, and the bars of a histogram. */
import { gradientOf, stripesFor, type MapName } from "./colours.js";
import { numberText, element, newElement } from "./panel.js";

/** Each tick has its place, as a share of the bar, and its text. */
type Ticks = [number, string][];

const PIXELS_A_TICK = 75;

/** Returns ticks at round values between the two ends. */
export function ticksOf([low, high]: [number, number], pixels: number): Ticks {
  const rough = (high - low) / Math.max(2.5, pixels / PIXELS_A_TICK);
  if (!(rough > 0 && rough < Infinity)) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough)! * power;
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 50);
  return Array.from({ length: count }, (_, i) => (first + i) * step).map((value) => [
    (value - low) / (high - low),
    numberText(Number(value.toPrecision(12)), 12).replace(/^-/, "−"),
  ]);
}

export function showBar(
  id: string,
  name: string,
  units: string,
  ticks: Ticks,
  gradient: string,
): void {
  const [title, bar, labels] = element(id).querySelectorAll<HTMLElement>(":scope > *");
  // Where there is little room, the name is cut and the units stay.
  const texts = [name, units && ` (${units})`];
  title.replaceChildren(...texts.map((textContent) => newElement("b", { textContent })));
  bar.style.background = gradient;
  labels.replaceChildren(
    ...ticks.map(([place, text]) => {
      const label = newElement("span", { textContent: text });
      label.style.left = `${100 * place}%`;
      // A label at an end stays within the bar.
      label.className = place < 0.04 ? "first" : place > 0.96 ? "last" : "";
      return label;
    }),
  );
}

export function showErrorBar(bound: string, units: string): void {
  const ticks: Ticks = [
    [0, `−${bound}`],
    [0.5, "0"],
    [1, `+${bound}`],
  ];
  showBar("error-bar", "Error", units, ticks, gradientOf("Diverging"));
}

export function showStripes(map: MapName): void {
  const [dark, light] = stripesFor(map);
  const stripes = `repeating-linear-gradient(135deg, ${light} 0 1.5px, ${dark} 0 5.6px)`;
  element("stripes").style.background = stripes;
}

/** `heights` are shares of the canvas's height. A bin that is not empty always shows. */
export function drawBins(
  canvas: HTMLCanvasElement,
  heights: number[],
  colourAt: (place: number) => string,
): CanvasRenderingContext2D {
  const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
  const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
  const [context, gap] = [canvas.getContext("2d")!, Number(width / heights.length > 5)];
  heights.forEach((share, bin) => {
    const [left, right] = [bin, bin + 1].map((at) => Math.round((at * width) / heights.length));
    context.fillStyle = colourAt(heights.length > 1 ? bin / (heights.length - 1) : 0.5);
    if (share) context.fillRect(left, height, right - left - gap, -Math.max(share * height, 1));
  });
  return context;
}
