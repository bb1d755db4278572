/** One open file: which part of it is shown, and how. */
import type { Page } from "../src/types.js";
import { Camera } from "./camera.js";
import { clear, draw, errorOf, usualRange, type Look, type Mode } from "./paint.js";
import {
  brief,
  element,
  indexSlider,
  sampleText,
  showFacts,
  showMetadata,
  showProblem,
  Slider,
} from "./panel.js";
import { lengthOf, type Patch, type Patches, type Slice } from "./patches.js";

const canvas = element<HTMLCanvasElement>("image");
const modes = element<HTMLFormElement>("modes");
const isColour = element<HTMLInputElement>("colour");

export class Display {
  readonly #camera = new Camera(canvas, () => this.redraw());
  #slice?: Slice;
  #wantedPage = 0;
  #isInverted = false;
  #window = { level: 0.5, width: 1 };
  /** Until the view is complete, the window follows the patches that have arrived. */
  #autoFrom: number | undefined = 0;
  #frame = 0;
  #isClosed = false;
  readonly #level = this.#windowSlider("Level", "level");
  readonly #width = this.#windowSlider("Window", "width");

  constructor(readonly patches: Patches) {
    patches.onchange = modes.onchange = () => this.redraw();
    element("fit").onclick = () => this.#camera.fit();
    element("actual").onclick = () => this.#camera.zoomTo(1);
    element("auto").onclick = () => this.#autoWindow();
    isColour.onchange = () => this.#chooseBands();
    element("window").replaceChildren(this.#width.row, this.#level.row);
    element("pages").replaceChildren(
      ...indexSlider("Page", patches.info.pages.length, 0, (page) => void this.#showPage(page)),
    );
    void this.#showPage(0);
  }

  close(): void {
    this.#isClosed = true;
    this.patches.close();
  }

  get #page(): Page {
    return this.patches.info.pages[this.#slice?.page ?? 0];
  }

  #windowSlider(label: string, field: "level" | "width"): Slider {
    return new Slider(label, { min: 0, max: 1, step: "any" }, 0, (value) => {
      this.#window[field] = value;
      this.#autoFrom = undefined;
      this.redraw();
    });
  }

  #setWindow([low, high]: [number, number]): void {
    const width = Math.min(high - low, Number.MAX_VALUE / 4);
    this.#window = { level: low / 2 + high / 2, width };
    this.#level.set(this.#window.level, {
      min: low - width / 2,
      max: high + width / 2,
      step: "any",
    });
    this.#width.set(width, { min: width / 200, max: 2 * width, step: "any" });
  }

  #autoWindow(): void {
    this.#autoFrom = 0;
    this.redraw();
  }

  async #showPage(number: number): Promise<void> {
    const [helper] = this.patches.helpers;
    this.#wantedPage = number;
    this.redraw();
    const edges = await helper.ask("edges", number);
    if (number !== this.#wantedPage) return;
    const entries = await helper
      .ask("metadata", number)
      .catch(({ message }: Error) => [{ name: "Unreadable", size: 0, text: message }]);
    if (number !== this.#wantedPage) return;

    const [last, page] = [this.#slice, this.patches.info.pages[number]];
    const kind = ({ dtype, axes, shape }: Page) => [dtype, axes, shape].join();
    const isAlike = last && kind(this.#page) === kind(page);
    const note = (name: string) => entries.find((entry) => entry.name === name)?.text;
    this.#slice = isAlike
      ? { ...last, page: number, edges }
      : { page: number, edges, position: page.shape.map(() => 0), bands: [] };
    this.#isInverted = note("colour") === "min-is-white";
    showFacts(this.patches.info, page);
    showMetadata(entries);
    if (!isAlike) this.#offerChoices(this.#slice, Number(note("maximum")) || 255);
    this.redraw();
  }

  #offerChoices({ position }: Slice, maximum: number): void {
    const page = this.#page;
    const sliders = Array.from(page.axes).flatMap((letter, axis) =>
      indexSlider(`Slice ${letter}`, "YXC".includes(letter) ? 1 : page.shape[axis], 0, (index) => {
        position[axis] = index;
        this.redraw();
      }),
    );
    element("slices").replaceChildren(...sliders);
    const channels = lengthOf(page, "C");
    element("colour-choice").hidden = channels < 3;
    isColour.checked = channels === 3 || channels === 4;
    this.#chooseBands();
    this.#camera.show(lengthOf(page, "X"), lengthOf(page, "Y"));
    const isPicture = page.dtype === "bool" || (page.dtype === "uint8" && channels <= 4);
    this.#autoFrom = isPicture ? undefined : 0;
    this.#setWindow([0, page.dtype === "bool" ? 1 : maximum]);
  }

  #chooseBands(): void {
    const labels = isColour.checked ? ["Red", "Green", "Blue"] : ["Band"];
    const bands = labels.map((_, index) => index);
    const sliders = labels.flatMap((label, index) =>
      indexSlider(label, lengthOf(this.#page, "C"), index, (band) => {
        bands[index] = band;
        this.redraw();
      }),
    );
    element("bands").replaceChildren(...sliders);
    if (this.#slice) this.#slice.bands = bands;
    this.redraw();
  }

  redraw(): void {
    if (this.#isClosed) return;
    canvas.ariaBusy = "true";
    if (this.#frame) return;
    this.#frame = requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#slice && !this.#isClosed) this.#draw(this.#slice);
    });
  }

  #look({ bands }: Slice, mode: Mode): Look {
    const { exactChannels, nodata, pointwise = 0 } = this.#page;
    const tau = this.#page.pointwiseTau ?? this.#page.tau;
    const { level, width } = this.#window;
    const reach = this.#isInverted ? -width / 2 : width / 2;
    return {
      mode,
      black: level - reach,
      white: level + reach,
      nodata,
      taus: bands.map((band) => (exactChannels.includes(band) ? 0 : (tau[band] ?? tau[0]))),
      shares: bands.map((band) => (exactChannels.includes(band) ? 0 : pointwise)),
    };
  }

  #draw(slice: Slice): void {
    const { view, zoom } = this.#camera;
    const patches = this.patches.inView(slice, view);
    const isDone = (patch: Patch) =>
      patch.problem ?? (patch.decoded && (patch.original ?? !this.patches.hasOriginal));
    const waiting = patches.filter((patch) => !isDone(patch)).length;
    const arrived = patches.filter((patch) => patch.decoded).length;
    if (this.#autoFrom !== undefined && arrived !== this.#autoFrom) {
      const range = usualRange(patches, this.#page.nodata);
      if (range) this.#setWindow(range);
      this.#autoFrom = !range ? 0 : arrived < patches.length ? arrived : undefined;
    }

    const choice = (new FormData(modes).get("mode") ?? "decoded") as Mode | "split";
    const look = this.#look(slice, choice === "split" ? "error" : choice);
    clear(canvas);
    if (choice === "split") draw(canvas, patches, view, { ...look, mode: "decoded" });
    const { largestError, pastBound } = draw(
      canvas,
      patches,
      view,
      look,
      choice === "split" ? 0.5 : 0,
    );

    const problem = patches.find((patch) => patch.problem)?.problem;
    if (problem) showProblem(problem);
    this.#showErrors(look, largestError, pastBound);
    this.#showValue(patches);
    const progress = waiting ? `decoding ${waiting}` : `${this.patches.decodedTiles.size} decoded`;
    element("progress").textContent = `Zoom ${brief(100 * zoom, 3)}% · tiles: ${progress}`;
    canvas.ariaBusy = String(waiting > 0 || slice.page !== this.#wantedPage);
  }

  #showErrors({ mode, taus, shares }: Look, largest: number, pastBound: number): void {
    const bound = new Set(taus).size > 1 || shares.some(Boolean) ? "bound" : brief(taus[0]);
    element("legend").hidden = mode !== "error";
    element("below").textContent = `−${bound}`;
    element("above").textContent = `+${bound}`;
    element("errors").textContent =
      `Largest error in these tiles: ${brief(largest)}.` +
      (pastBound
        ? ` Green marks the ${pastBound} pixels past the bound. Is this its original?`
        : "");
  }

  #showValue(patches: Patch[]): void {
    const [x, y] = this.#camera.toImage(this.#camera.pointer ?? [NaN, NaN]).map(Math.floor);
    const patch = patches.find(
      ({ top, left, height, width }) =>
        y >= top && y < top + height && x >= left && x < left + width,
    );
    const parts = [];
    if (patch?.decoded) {
      const at = (y - patch.top) * patch.width + x - patch.left;
      const text = (values: (number | bigint)[]) =>
        values.map((value) => sampleText(value, this.#page.dtype)).join(", ");
      const values = patch.decoded.map((plane) => plane[at]);
      const originals = patch.original?.map((plane) => plane[at]);
      parts.push(`x ${x}, y ${y}`, `value ${text(values)}`);
      if (originals) {
        const errors = values.map((value, band) => brief(errorOf(value, originals[band])));
        parts.push(`original ${text(originals)}`, `error ${errors.join(", ")}`);
      }
    }
    element("value").textContent = parts.join(" · ");
  }
}
