/** The controls and the facts beside the image. What comes from a file is only ever set as text. */
import type { Dtype } from "../src/types.js";

export function element<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function newElement<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
): HTMLElementTagNameMap[Tag] {
  return Object.assign(document.createElement(tag), properties);
}

export function numberText(value: number, digits = 4): string {
  if (Number.isSafeInteger(value)) return String(value);
  const short = Number(value.toPrecision(digits));
  return Math.abs(short) < 1e-4 || Math.abs(short) >= 1e15 ? short.toExponential() : String(short);
}

/** A number field is narrow, so a very small or large value gets an exponent and fewer digits. */
function fieldText(value: number): string {
  const text = numberText(value, 6);
  return text.length > 9 && !Number.isSafeInteger(value)
    ? Number(value.toPrecision(3)).toExponential()
    : text;
}

export function sizeText(bytes: number): string {
  const power = Math.min(Math.max(Math.floor(Math.log10(bytes * 1.0005) / 3), 0), 4);
  const unit = ["bytes", "kB", "MB", "GB", "TB"][power];
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${unit}`;
}

/** Uses the fewest digits that tell the value from the dtype's other values. */
export function sampleText(value: number | bigint, dtype: Dtype): string {
  if (typeof value === "number" && (dtype === "float32" || dtype === "float16")) {
    for (let digits = 1; digits < 10; digits++) {
      const short = Number(value.toPrecision(digits));
      if (Math.fround(short) === value) return String(short);
    }
  }
  return String(value);
}

interface SliderRange {
  min: number;
  max: number;
  step: number | "any";
}

/**
 * A slider with its number. A value that is not a whole one may be typed past the slider's ends.
 */
export class Slider {
  readonly row = newElement("div", { className: "slider" });
  readonly #range: HTMLInputElement;
  readonly #number: HTMLInputElement;
  readonly #note = newElement("small", {});

  constructor(label: string, reach: SliderRange, value: number, onchange: (value: number) => void) {
    this.#range = newElement("input", { type: "range", ariaLabel: `${label} slider` });
    this.#number = newElement("input", { type: "number", ariaLabel: label });
    this.row.append(
      newElement("span", { textContent: label }),
      this.#range,
      this.#number,
      this.#note,
    );
    this.set(value, reach);
    this.#range.oninput = () => {
      this.#number.value = fieldText(this.#range.valueAsNumber);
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

  /** Acts as if the user had moved the slider by so many steps. */
  step(count: number): void {
    this.#range.stepUp(count);
    this.#range.dispatchEvent(new Event("input"));
  }

  /** Says below the slider what its value stands for. */
  explain(text = ""): void {
    this.#note.textContent = text;
    this.#range.ariaValueText = text || null;
  }

  set(value: number, reach: SliderRange): void {
    Object.assign(this.#range, reach, { value });
    Object.assign(this.#number, reach.step === "any" ? { step: "any" } : reach);
    this.#number.value = fieldText(value);
  }
}

export function showRows(id: string, rows: [string, string][]): void {
  const items = document.createDocumentFragment();
  for (const [name, value] of rows) {
    items.append(newElement("dt", { textContent: name }), newElement("dd", { textContent: value }));
  }
  element(id).replaceChildren(items);
}

export function showProblem(text: string): void {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}
