/** The controls and the facts beside the image. What comes from a file is only ever set as text. */
import type { Dtype } from "../src/types.js";

export function element<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
): HTMLElementTagNameMap[Tag] {
  return Object.assign(document.createElement(tag), properties);
}

export function brief(value: number, digits = 4): string {
  if (Number.isSafeInteger(value)) return String(value);
  const short = Number(value.toPrecision(digits));
  return Math.abs(short) < 1e-4 || Math.abs(short) >= 1e15 ? short.toExponential() : String(short);
}

export function sizeText(bytes: number): string {
  const power = Math.min(Math.max(Math.floor(Math.log10(bytes * 1.0005) / 3), 0), 4);
  const unit = ["bytes", "kB", "MB", "GB", "TB"][power];
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${unit}`;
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

interface Reach {
  min: number;
  max: number;
  step: number | "any";
}

/** A slider with its number. A value that is not a whole one may be typed past the slider's ends. */
export class Slider {
  readonly row = make("div", { className: "slider" });
  readonly #range: HTMLInputElement;
  readonly #number: HTMLInputElement;
  readonly #note = make("small", {});

  constructor(label: string, reach: Reach, value: number, onchange: (value: number) => void) {
    this.#range = make("input", { type: "range", ariaLabel: `${label} slider` });
    this.#number = make("input", { type: "number", ariaLabel: label });
    this.row.append(make("span", { textContent: label }), this.#range, this.#number, this.#note);
    this.set(value, reach);
    this.#range.oninput = () => {
      this.#number.value = brief(this.#range.valueAsNumber, 6);
      onchange(this.#range.valueAsNumber);
    };
    this.#number.oninput = () => {
      const typed = this.#number.valueAsNumber;
      if (!Number.isFinite(typed)) return;
      this.#range.valueAsNumber = typed;
      onchange(reach.step === "any" ? typed : this.#range.valueAsNumber);
    };
    if (reach.step !== "any")
      this.#number.onchange = () => (this.#number.value = this.#range.value);
  }

  /** As if the user had moved it by so many steps. */
  step(count: number): void {
    this.#range.stepUp(count);
    this.#range.dispatchEvent(new Event("input"));
  }

  /** Says below the slider what its value stands for. */
  explain(text = ""): void {
    this.#note.textContent = text;
    this.#range.ariaValueText = text || null;
  }

  set(value: number, reach: Reach): void {
    Object.assign(this.#range, reach, { value });
    Object.assign(this.#number, reach.step === "any" ? { step: "any" } : reach);
    this.#number.value = brief(value, 6);
  }
}

export function showRows(id: string, rows: [string, string][]): void {
  const items = document.createDocumentFragment();
  for (const [name, value] of rows) {
    items.append(make("dt", { textContent: name }), make("dd", { textContent: value }));
  }
  element(id).replaceChildren(items);
}

export function showProblem(text: string): void {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}
