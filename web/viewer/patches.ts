/** Keeps what is or was in view. A patch is one tile's share of a slice. */
import type { Page, Samples } from "../src/types.js";
import type { Meaning } from "./meaning.js";

/** Patches that are out of view are forgotten past this many samples. */
const KEPT_SAMPLES = 2 ** 26;
/** A tile may be longer than a canvas can be. */
const MOST_SIDE = 8192;

export interface Box {
  top: number;
  left: number;
  height: number;
  width: number;
}

export type Region = [number, number][];

/** A slice says which plane of the file is shown. */
export interface Slice {
  page: number;
  /** The page's tiles start and end at these places along each axis. */
  edges: number[][];
  /** Each axis has an index. Those of Y, X and C are not used. */
  position: number[];
  bands: number[];
}

/** A sample's bound is `tau` in stored units, or `share` of its own size if that is more. */
export interface Bound {
  tau: number;
  share: number;
}

export interface Patch extends Box {
  /** This key is the same for all the patches that one tile gives. */
  tile: string;
  page: number;
  /** Each of these has one entry for each band that is shown. */
  bands: number[];
  regions: Region[];
  decoded?: Samples[];
  bounds?: Bound[];
  original?: Samples[];
  problem?: string;
}

export interface PageDetails {
  edges: number[][];
  meaning: Meaning;
  facts: [string, string][];
  /** This stored value is white in a picture. */
  maximum?: number;
}

/** Returns the spans between `edges` that overlap `from` to `to`, cut into lengths of `most`. */
function spans(edges: number[], from: number, to: number, most = MOST_SIDE): [number, number][] {
  const found: [number, number][] = [];
  for (let i = 1; i < edges.length && edges[i - 1] < to; i++) {
    for (let start = edges[i - 1]; start < Math.min(edges[i], to); start += most) {
      const stop = Math.min(start + most, edges[i]);
      if (stop > from) found.push([start, stop]);
    }
  }
  return found;
}

export abstract class Patches {
  /** This is called when a patch has arrived. */
  onchange = () => {};
  protected readonly kept = new Map<string, Patch>();

  /** `names` has one for each page, or is empty if they go by their numbers. */
  constructor(
    readonly pages: Page[],
    readonly names: string[],
  ) {}

  abstract get hasOriginal(): boolean;
  abstract about(page: number): Promise<PageDetails>;
  /** Asks for what these patches lack, and says how far that is and whether all has arrived. */
  abstract fetch(patches: Patch[]): { progress: string; isDone: boolean };
  abstract close(): void;

  /** Returns the patches of a view, nearest its middle first. */
  inView(slice: Slice, view: Box): Patch[] {
    const { axes } = this.pages[slice.page];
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
    this.#forget(patches.length);
    return patches.sort((a, b) => distance(a) - distance(b));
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
      ([start], axis) => spans(slice.edges[axis], start, start + 1, Infinity)[0][0],
    );
    const patch = this.kept.get(key) ?? {
      page: slice.page,
      tile: `${slice.page}:${place.join()}`,
      bands: [...slice.bands],
      regions,
      top: rows[0],
      left: columns[0],
      height: rows[1] - rows[0],
      width: columns[1] - columns[0],
    };
    // A map keeps its order, so the least recently seen come first.
    this.kept.delete(key);
    this.kept.set(key, patch);
    return patch;
  }

  #forget(inView: number): void {
    const size = (patch: Patch) => patch.height * patch.width * patch.regions.length;
    let samples = 0;
    for (const patch of this.kept.values()) samples += size(patch);
    for (const [key, patch] of this.kept) {
      if (samples <= KEPT_SAMPLES || this.kept.size <= inView) break;
      samples -= size(patch);
      this.kept.delete(key);
    }
  }
}
