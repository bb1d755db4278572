/** The controls and the facts beside the image. What comes from a file is only ever set as text. */
import { countOf, widthOf } from "../src/dtypes.js";
import type { Dtype, Info, Page } from "../src/types.js";
import type { Entry } from "./worker.js";

export function element<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
): HTMLElementTagNameMap[Tag] {
  return Object.assign(document.createElement(tag), properties);
}

export function brief(value: number, digits = 4): string {
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(digits)));
}

/** With the fewest digits that tell it from the dtype's other values. */
export function sampleText(value: number | bigint, dtype: Dtype): string {
  if (typeof value === "number" && (dtype === "float32" || dtype === "float16")) {
    for (let digits = 1; digits < 10; digits++) {
      const short = Number(value.toPrecision(digits));
      if (Math.fround(short) === value) return String(short);
    }
  }
  return String(value);
}

interface Scale {
  min: number;
  max: number;
  step: number | "any";
}

/** A slider with its number. A value that is not a whole one may be typed past the slider's ends. */
export class Slider {
  readonly row = make("div", { className: "slider" });
  readonly #range: HTMLInputElement;
  readonly #number: HTMLInputElement;

  constructor(label: string, scale: Scale, value: number, onchange: (value: number) => void) {
    this.#range = make("input", { type: "range", ariaLabel: `${label} slider` });
    this.#number = make("input", { type: "number", ariaLabel: label });
    this.row.append(make("span", { textContent: label }), this.#range, this.#number);
    this.set(value, scale);
    this.#range.oninput = () => {
      this.#number.value = brief(this.#range.valueAsNumber, 6);
      onchange(this.#range.valueAsNumber);
    };
    this.#number.oninput = () => {
      const typed = this.#number.valueAsNumber;
      if (!Number.isFinite(typed)) return;
      this.#range.valueAsNumber = typed;
      onchange(scale.step === "any" ? typed : this.#range.valueAsNumber);
    };
    if (scale.step !== "any")
      this.#number.onchange = () => (this.#number.value = this.#range.value);
  }

  set(value: number, scale: Scale): void {
    Object.assign(this.#range, scale, { value });
    Object.assign(this.#number, scale.step === "any" ? { step: "any" } : scale);
    this.#number.value = brief(value, 6);
  }
}

/** For an index, or nothing if there is no choice. */
export function indexSlider(
  label: string,
  length: number,
  value: number,
  onchange: (value: number) => void,
): HTMLElement[] {
  return length > 1
    ? [new Slider(label, { min: 0, max: length - 1, step: 1 }, value, onchange).row]
    : [];
}

function list(id: string, rows: [string, string][]): void {
  const items = document.createDocumentFragment();
  for (const [name, value] of rows) {
    items.append(make("dt", { textContent: name }), make("dd", { textContent: value }));
  }
  element(id).replaceChildren(items);
}

function boundText(tau: number[], exactChannels: number[] = []): string {
  if (tau.every((bound) => !bound)) return "0, lossless";
  const bounds = tau.slice(0, 8).map((bound) => `±${brief(bound, 6)}`);
  const exact = exactChannels.length ? `; band ${exactChannels.join(", ")} exact` : "";
  return bounds.join(", ") + (tau.length > 8 ? ", …" : "") + exact;
}

export function showFacts(info: Info, page: Page): void {
  const samples = info.pages.reduce((sum, { shape }) => sum + countOf(shape), 0);
  const raw = info.pages.reduce(
    (sum, { shape, dtype }) => sum + countOf(shape) * widthOf(dtype),
    0,
  );
  const rows: [string, string][] = [
    ["Bound", boundText(page.tau, page.exactChannels)],
    ["Size", `${info.fileBytes.toLocaleString("en")} bytes`],
    [
      "Rate",
      `${brief((8 * info.fileBytes) / samples, 3)} bits a sample, ${brief(raw / info.fileBytes, 3)} : 1`,
    ],
    ["Samples", `${page.shape.join(" × ")} ${page.dtype}, ${page.axes}`],
    [
      "Model",
      `${info.modelName ? `${info.modelName} (${info.modelHash})` : "None"}, effort ${info.effort}`,
    ],
  ];
  if (page.pointwise) {
    const looser = page.pointwiseTau?.some(Boolean) ? `, or ${boundText(page.pointwiseTau)}` : "";
    rows.splice(1, 0, ["Pointwise", `${brief(100 * page.pointwise, 6)}% of each value${looser}`]);
  }
  if (page.nodata !== null) rows.push(["No data", sampleText(page.nodata, page.dtype)]);
  list("facts", rows);
}

export function showMetadata(entries: Entry[]): void {
  element("about").hidden = !entries.length;
  list(
    "metadata",
    entries.map(({ name, size, text }) => [name, text ?? `${size.toLocaleString("en")} bytes`]),
  );
}

export function showProblem(text: string): void {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}
