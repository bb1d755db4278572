/** One open file: which part of it is shown, and how. */
import type { Page } from "../src/types.js";
import { Camera } from "./camera.js";
import { gradientOf } from "./colours.js";
import { Contrast } from "./contrast.js";
import { showBar, showStripes, ticksOf } from "./legend.js";
import { lengthOf, missingTest, scaleOf, unitsToRepeat, type Meaning } from "./meaning.js";
import { Modes } from "./modes.js";
import { Navigation } from "./navigation.js";
import { draw, type Layer, type Appearance } from "./paint.js";
import { numberText, element, showProblem, showRows } from "./panel.js";
import type { PageDetails, Patches, Slice } from "./patches.js";
import { showErrors, unitsOf, valueText } from "./readout.js";

const canvas = element<HTMLCanvasElement>("image");
const isUpwards = element<HTMLInputElement>("upwards");

/** A picture's window is its type's range. Null leaves the window to the samples. */
function firstWindow(page: Page, { meaning, maximum }: PageDetails): [number, number] | null {
  const isPlain = meaning.scales.every(
    ({ slope, offset, units }) => slope === 1 && !offset && !units,
  );
  if (page.dtype === "bool") return [0, 1];
  const isPicture = page.dtype === "uint8" && lengthOf(page, "C") <= 4 && isPlain;
  return meaning.window ?? (isPicture ? [0, maximum ?? 255] : null);
}

export class Display {
  readonly camera = new Camera(canvas, () => this.redraw());
  readonly contrast = new Contrast(() => this.redraw());
  readonly modes = new Modes(() => this.redraw());
  readonly navigation: Navigation;
  #shown?: { slice: Slice; meaning: Meaning };
  #wantedPage = 0;
  #frame = 0;
  #isClosed = false;

  constructor(
    readonly patches: Patches,
    first: number,
  ) {
    const redraw = (patches.onchange = isUpwards.onchange = () => this.redraw());
    const showPage = (page: number) =>
      void this.#showPage(page).catch(({ message }: Error) => showProblem(message));
    element("fit").onclick = () => this.camera.fit();
    element("actual").onclick = () => this.camera.zoomTo(1);
    this.navigation = new Navigation(patches, first, showPage, redraw);
    showPage(first);
  }

  close(): void {
    this.#isClosed = true;
    this.patches.close();
  }

  async #showPage(number: number): Promise<void> {
    this.#wantedPage = number;
    this.redraw();
    const about = await this.patches.about(number);
    if (number !== this.#wantedPage || this.#isClosed) return;

    const [{ edges, meaning }, { pages, names }] = [about, this.patches];
    const [last, page] = [this.#shown?.slice, pages[number]];
    const isAlike = (...fields: (keyof Page)[]) =>
      last && fields.every((field) => String(pages[last.page][field]) === String(page[field]));
    // The ends of a volume are mostly empty.
    const position = page.shape.map((length, at) => (page.axes[at] === "Z" ? length >> 1 : 0));
    const slice = isAlike("axes", "shape")
      ? { ...last!, page: number, edges }
      : { page: number, edges, position, bands: [] };
    this.#shown = { slice, meaning };
    showRows("facts", about.facts);
    showRows("metadata", meaning.attributes);
    element("about").hidden = !meaning.attributes.length;
    this.navigation.offer(page, meaning, slice);
    this.camera.show(lengthOf(page, "X"), lengthOf(page, "Y"));
    // Numbered pages are a stack, with one window. Named ones are different quantities.
    if (names.length || !isAlike("axes", "shape", "dtype")) {
      isUpwards.checked = meaning.isUpwards;
      this.contrast.start(meaning, firstWindow(page, about));
    }
    this.redraw();
  }

  redraw(): void {
    if (this.#isClosed) return;
    canvas.ariaBusy = "true";
    if (this.#frame) return;
    this.#frame = requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#shown && !this.#isClosed) this.#draw(this.#shown.slice, this.#shown.meaning);
    });
  }

  #appearance({ bands }: Slice, meaning: Meaning): Appearance {
    const { ends, map } = this.contrast;
    return {
      ends: meaning.isInverted ? [ends[1], ends[0]] : ends,
      map: bands.length > 1 || meaning.palette.length ? "Grey" : map,
      palette: meaning.palette,
      scales: bands.map((band) => scaleOf(meaning, band)),
      isMissing: missingTest(meaning),
      isUpwards: isUpwards.checked,
    };
  }

  #showLegend(slice: Slice, meaning: Meaning, appearance: Appearance, layers: Layer[]): void {
    const [page, units] = [this.patches.pages[slice.page], unitsOf(appearance)];
    const hasMap = slice.bands.length === 1 && !meaning.palette.length;
    element("map-choice").hidden = !hasMap;
    element("contrast").hidden = meaning.palette.length > 0;
    element("value-bar").hidden = !hasMap || layers.every((layer) => layer === "error");
    element("error-bar").hidden = !layers.includes("error");
    const mayLack = page.dtype.startsWith("float") || meaning.missing.length > 0;
    element("missing").hidden = !mayLack && meaning.valid.every((end) => end === null);
    showStripes(appearance.map);
    const name = this.patches.names[slice.page] ?? "Value";
    showBar(
      "value-bar",
      name,
      units,
      ticksOf(this.contrast.ends, element("value-bar").clientWidth),
      gradientOf(appearance.map, meaning.isInverted),
    );
    this.contrast.drawHistogram(unitsToRepeat(units));
  }

  #draw(slice: Slice, meaning: Meaning): void {
    const [page, { view, zoom, probe }] = [this.patches.pages[slice.page], this.camera];
    // The camera's y runs down the screen, whichever way the rows do.
    const rows = lengthOf(page, "Y");
    if (isUpwards.checked) view.top = rows - view.top - view.height;
    const patches = this.patches.inView(slice, view);
    const { progress, isDone } = this.patches.fetch(patches);
    this.contrast.follow(patches, this.#appearance(slice, meaning));

    const [appearance, layers] = [
      this.#appearance(slice, meaning),
      this.modes.show(this.patches.hasOriginal),
    ];
    draw(canvas, patches, view, appearance, layers, this.modes.divide);
    element("error").hidden = !this.patches.hasOriginal;
    this.#showLegend(slice, meaning, appearance, layers);
    showErrors(patches, appearance);
    const problem = patches.find((patch) => patch.problem)?.problem;
    if (problem) showProblem(problem);
    const place = probe && [probe[0], isUpwards.checked ? rows - probe[1] : probe[1]];
    element("value").textContent = place
      ? valueText(place.map(Math.floor), patches, page, meaning, appearance)
      : "";
    element("progress").textContent = `Zoom ${numberText(100 * zoom, 3)}% · ${progress}`;
    const hasMoved = canvas.height !== Math.round(canvas.clientHeight * devicePixelRatio);
    canvas.ariaBusy = String(
      !isDone || hasMoved || !!this.#frame || slice.page !== this.#wantedPage,
    );
  }
}
