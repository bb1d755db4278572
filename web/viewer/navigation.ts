/** The controls that choose a page, a slice and the bands. */
import type { Page } from "../src/types.js";
import { labelOf, lengthOf, type Axis, type Meaning } from "./meaning.js";
import { element, newElement, Slider } from "./panel.js";
import type { Patches, Slice } from "./patches.js";

const isColour = element<HTMLInputElement>("colour");

/** Returns one slider for an axis's index, or none if the axis leaves no choice. */
function indexSliders(axis: Axis, length: number, first: number, choose: (at: number) => void) {
  if (length < 2) return [];
  const slider = new Slider(axis.name, { min: 0, max: length - 1, step: 1 }, first, (index) => {
    slider.explain(labelOf(axis, index));
    choose(index);
  });
  slider.explain(labelOf(axis, first));
  return [slider];
}

export class Navigation {
  /** The axis that varies fastest comes first. */
  #slices: Slider[] = [];
  readonly #stepPage: (count: number) => void;

  constructor(
    { pages, names }: Patches,
    first: number,
    showPage: (page: number) => void,
    private readonly onchange: () => void,
  ) {
    if (!names.length) {
      const axis = { name: "Page", units: "", labels: [] };
      const sliders = indexSliders(axis, pages.length, first, showPage);
      element("pages").replaceChildren(...sliders.map(({ row }) => row));
      this.#stepPage = (count) => sliders[0]?.step(count);
      return;
    }
    const list = newElement("select", { ariaLabel: "Variable" });
    for (const name of names) list.add(new Option(name));
    list.selectedIndex = first;
    list.onchange = () => showPage(list.selectedIndex);
    element("pages").replaceChildren(list);
    this.#stepPage = (count) => {
      list.selectedIndex = (list.selectedIndex + count + names.length) % names.length;
      showPage(list.selectedIndex);
    };
  }

  stepPage(count: number): void {
    this.#stepPage(count);
  }

  /** A file whose pages have no slices steps through its pages. */
  stepSlice(count: number, rank = 0): void {
    if (rank === this.#slices.length && element("pages").querySelector("input")) {
      this.stepPage(count);
    } else this.#slices[rank]?.step(count);
  }

  /** The controls change `slice` in place. If it has no bands yet, it gets the usual ones. */
  offer(page: Page, { axes, colours }: Meaning, slice: Slice): void {
    const sliders = axes.flatMap((axis, at) => {
      const length = "YXC".includes(page.axes[at]) ? 1 : page.shape[at];
      return indexSliders(axis, length, slice.position[at], (index) => {
        slice.position[at] = index;
        this.onchange();
      });
    });
    this.#slices = sliders.toReversed();
    element("slices").replaceChildren(...sliders.map(({ row }) => row));

    const channels = lengthOf(page, "C");
    const offerBands = () => {
      const names = isColour.checked ? ["Red", "Green", "Blue"] : ["Band"];
      if (slice.bands.length !== names.length) slice.bands = isColour.checked ? [...colours] : [0];
      const axis = axes[page.axes.indexOf("C")];
      const bands = names.flatMap((name, index) =>
        indexSliders({ ...axis, name }, channels, slice.bands[index], (band) => {
          slice.bands[index] = band;
          this.onchange();
        }),
      );
      // A photograph's bands are red, green and blue as they stand.
      const isPlain =
        isColour.checked && channels === 3 && page.dtype === "uint8" && !axis.labels.length;
      element("bands").replaceChildren(...(isPlain ? [] : bands).map(({ row }) => row));
      this.onchange();
    };
    element("colour-choice").hidden = channels < 3;
    if (!slice.bands.length) isColour.checked = channels === 3 || channels === 4;
    isColour.onchange = offerBands;
    offerBands();
  }
}
