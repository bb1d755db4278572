/** What is shown on each side of the wipe, and where that stands. */
import type { Layer } from "./paint.js";
import { element } from "./panel.js";

const LAYERS = {
  decoded: ["decoded"],
  original: ["original"],
  wipe: ["original", "decoded"],
  error: ["error"],
  split: ["decoded", "error"],
} satisfies Record<string, Layer[]>;
const TITLES = { decoded: "Result", original: "Original", error: "Error" };

export type Mode = keyof typeof LAYERS;

const form = element<HTMLFormElement>("modes");
const choices = form.elements.namedItem("mode") as RadioNodeList;
const handle = element("wipe");

export class Modes {
  /** The wipe stands at this share of the canvas's width. */
  divide = 0.5;
  #isSwapped = false;

  constructor(private readonly onchange: () => void) {
    form.onchange = () => this.choose(choices.value as Mode);
    handle.onpointerdown = ({ pointerId }) => handle.setPointerCapture(pointerId);
    handle.onpointermove = ({ pointerId, clientX }) => {
      const { left, width } = element("image").getBoundingClientRect();
      if (handle.hasPointerCapture(pointerId)) this.#moveTo((clientX - left) / width);
    };
    handle.onkeydown = (event) => {
      const by = { ArrowLeft: -0.05, ArrowRight: 0.05, Home: -1, End: 1 }[event.key];
      if (by === undefined) return;
      event.preventDefault();
      this.#moveTo(this.divide + by);
    };
  }

  #moveTo(divide: number): void {
    this.divide = Math.min(Math.max(divide, 0), 1);
    this.onchange();
  }

  choose(mode: Mode): void {
    choices.value = mode;
    this.#isSwapped = false;
    this.onchange();
  }

  /** The original and the result change places. */
  flip(): void {
    if (choices.value !== "wipe") {
      return this.choose(choices.value === "original" ? "decoded" : "original");
    }
    this.#isSwapped = !this.#isSwapped;
    this.onchange();
  }

  /** Brings the controls up to date, and gives the layers from left to right. */
  show(hasOriginal: boolean): Layer[] {
    const chosen: Layer[] = LAYERS[hasOriginal ? (choices.value as Mode) : "decoded"];
    const layers = this.#isSwapped ? chosen.toReversed() : chosen;
    form.hidden = element("left").hidden = !hasOriginal;
    handle.hidden = element("right").hidden = layers.length < 2;
    handle.style.left = `${100 * this.divide}%`;
    handle.ariaValueNow = String(Math.round(100 * this.divide));
    element("left").textContent = TITLES[layers[0]];
    element("right").textContent = TITLES[layers.at(-1)!];
    return layers;
  }
}
