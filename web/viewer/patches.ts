/** Decodes what is in view, in workers, and keeps it. A patch is one tile's share of a slice. */
import type { Info, Page, Samples } from "../src/types.js";
import { Helper } from "./helper.js";
import type { Place } from "./sources.js";

/** The build puts nll.wasm here, in base64. */
declare const WASM: string;

const wasm = Uint8Array.from(atob(WASM), (letter) => letter.charCodeAt(0));
const MOST_WORKERS = 8;
/** Patches that are out of view are forgotten past this many samples. */
const KEPT_SAMPLES = 2 ** 26;

export interface Box {
  top: number;
  left: number;
  height: number;
  width: number;
}

/** Which plane of the file is shown. */
export interface Slice {
  page: number;
  /** Of the page's tiles, along each axis. */
  edges: number[][];
  /** An index for each axis. Those of Y, X and C are not used. */
  position: number[];
  bands: number[];
}

export interface Patch extends Box {
  /** The same for all the patches that one tile gives. */
  tile: string;
  regions: [number, number][][];
  page: number;
  /** A plane for each band. */
  decoded?: Samples[];
  original?: Samples[];
  problem?: string;
  isAsked?: boolean;
  isOriginalAsked?: boolean;
}

export function lengthOf(page: Page, axis: string): number {
  return page.shape[page.axes.indexOf(axis)] ?? 1;
}

/** The pieces between `edges` that reach into `from` to `to`. */
function spans(edges: number[], from: number, to: number): [number, number][] {
  const found: [number, number][] = [];
  for (let i = 1; i < edges.length && edges[i - 1] < to; i++) {
    if (edges[i] > from) found.push([edges[i - 1], edges[i]]);
  }
  return found;
}

export class Patches {
  /** Called when a patch has arrived. */
  onchange = () => {};
  readonly decodedTiles = new Set<string>();
  readonly #kept = new Map<string, Patch>();
  /** A worker keeps the tiles that it has decoded, so their other slices go to it. */
  readonly #holders = new Map<string, Helper>();
  #original?: Helper;

  private constructor(
    readonly info: Info,
    readonly helpers: Helper[],
    private readonly startHelper: () => Helper,
  ) {}

  static async open(place: Place, models: Place[]): Promise<Patches> {
    const first = new Helper();
    const startHelper = () => {
      const helper = new Helper();
      // If this fails, so do its tasks, which say so.
      helper.ask("open", wasm, place, models).catch(() => undefined);
      return helper;
    };
    try {
      return new Patches(await first.ask("open", wasm, place, models), [first], startHelper);
    } catch (problem) {
      first.close();
      throw problem;
    }
  }

  get hasOriginal(): boolean {
    return Boolean(this.#original);
  }

  async compareWith(place: Place): Promise<void> {
    const helper = new Helper();
    try {
      await helper.ask("openOriginal", place, this.info.pages);
    } catch (problem) {
      helper.close();
      throw problem;
    }
    this.#original?.close();
    this.#original = helper;
    for (const patch of this.#kept.values()) patch.original = patch.isOriginalAsked = undefined;
  }

  close(): void {
    for (const helper of [...this.helpers, this.#original]) helper?.close();
  }

  /** The patches of a view, nearest its middle first. It asks for those that have not arrived. */
  inView(slice: Slice, view: Box): Patch[] {
    const { axes } = this.info.pages[slice.page];
    const [y, x] = [axes.indexOf("Y"), axes.indexOf("X")];
    const patches = spans(slice.edges[y] ?? [0, 1], view.top, view.top + view.height).flatMap(
      (rows) =>
        spans(slice.edges[x], view.left, view.left + view.width).map((columns) =>
          this.#patch(slice, axes, rows, columns),
        ),
    );
    const distance = (box: Box) =>
      Math.hypot(
        box.top + box.height / 2 - view.top - view.height / 2,
        box.left + box.width / 2 - view.left - view.width / 2,
      );
    patches.sort((a, b) => distance(a) - distance(b));
    for (const patch of patches) this.#fetch(patch, y, x);
    this.#forget(patches.length);
    return patches;
  }

  #patch(slice: Slice, axes: string, rows: [number, number], columns: [number, number]): Patch {
    const regions = slice.bands.map((band) =>
      Array.from(axes, (letter, axis): [number, number] => {
        const index = letter === "C" ? band : slice.position[axis];
        return letter === "Y" ? rows : letter === "X" ? columns : [index, index + 1];
      }),
    );
    const key = JSON.stringify([slice.page, regions]);
    const place = regions[0].map(
      ([start], axis) => spans(slice.edges[axis], start, start + 1)[0][0],
    );
    const patch = this.#kept.get(key) ?? {
      page: slice.page,
      tile: `${slice.page}:${place.join()}`,
      regions,
      top: rows[0],
      left: columns[0],
      height: rows[1] - rows[0],
      width: columns[1] - columns[0],
    };
    // A map keeps its order, so the least recently seen come first.
    this.#kept.delete(key);
    this.#kept.set(key, patch);
    return patch;
  }

  #helperFor(patch: Patch): Helper | undefined {
    const holder = this.#holders.get(patch.tile);
    if (holder) return holder.isIdle ? holder : undefined;
    let helper = this.helpers.find(({ isIdle }) => isIdle);
    if (!helper && this.helpers.length < Math.min(navigator.hardwareConcurrency, MOST_WORKERS)) {
      this.helpers.push((helper = this.startHelper()));
    }
    if (helper) this.#holders.set(patch.tile, helper);
    return helper;
  }

  /** Nothing is queued, so a patch that leaves the view before a worker is free is never decoded. */
  #fetch(patch: Patch, y: number, x: number): void {
    const ask = (helper: Helper, arrived: (planes: Samples[]) => void, whose = "") =>
      void helper
        .ask("planes", patch.page, patch.regions, y, x)
        .then(arrived, (problem: Error) => (patch.problem = whose + problem.message))
        .then(() => this.onchange());
    const helper = patch.isAsked ? undefined : this.#helperFor(patch);
    if (helper) {
      patch.isAsked = true;
      ask(helper, (planes) => {
        patch.decoded = planes;
        this.decodedTiles.add(patch.tile);
      });
    }
    if (!patch.isOriginalAsked && this.#original?.isIdle) {
      patch.isOriginalAsked = true;
      ask(this.#original, (planes) => (patch.original = planes), "the original: ");
    }
  }

  #forget(inView: number): void {
    const size = (patch: Patch) => patch.height * patch.width * patch.regions.length;
    let samples = 0;
    for (const patch of this.#kept.values()) samples += size(patch);
    for (const [key, patch] of this.#kept) {
      if (samples <= KEPT_SAMPLES || this.#kept.size <= inView) break;
      samples -= size(patch);
      this.#kept.delete(key);
    }
  }
}
