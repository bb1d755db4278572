/** The patches of a source that is not yet encoded: first at effort 0, then at the chosen one. */
import { countOf, widthOf } from "../src/dtypes.js";
import type { Cost, ArrayOutline } from "./blocks.js";
import { BoundChoice, type Setting } from "./choice.js";
import { compiledWasm, TaskWorker, Pool } from "./pool.js";
import { withDefaults, type Meaning } from "./meaning.js";
import { numberText, element, sizeText } from "./panel.js";
import { Patches, type PageDetails, type Patch } from "./patches.js";
import { addressOf, ask } from "./server.js";

/** Refining waits until the slider has rested for so long. */
const REST_MILLISECONDS = 200;

interface Source {
  arrays: ArrayOutline[];
  first: number;
  size: number;
  hasOwnBounds: boolean;
}

/** This is how far a patch has come with one setting. An effort is -1 until there is one. */
interface Progress {
  askedEffort: number;
  effort: number;
  costs: Cost[];
}

export class Trials extends Patches {
  readonly hasOriginal = true;
  readonly choice: BoundChoice;
  /** This worker does nothing slow, so a first result never waits for a refined one. */
  readonly #quickWorker = new TaskWorker();
  readonly #refiners = new Pool(() => {});
  readonly #refinedTiles = new Set<string>();
  readonly #meanings = new Map<number, Meaning>();
  #progress = new WeakMap<Patch, Progress>();
  #setting?: Setting;
  #inView: Patch[] = [];
  #restTimer?: ReturnType<typeof setTimeout>;

  private constructor(
    readonly source: Source,
    private readonly wasm: WebAssembly.Module,
  ) {
    const names = source.arrays.map(({ name, title }) => (title ? `${name}: ${title}` : name));
    const pages = source.arrays.map((array) => ({ ...array, tau: [0] }));
    super(pages, source.arrays.every(({ name }) => name) ? names : []);
    this.choice = new BoundChoice(source.arrays, source.hasOwnBounds, () => this.onchange());
  }

  static async open(): Promise<Trials> {
    return new Trials(await ask<Source>("source"), await compiledWasm);
  }

  close(): void {
    this.#quickWorker.close();
    this.#refiners.close();
  }

  async about(page: number): Promise<PageDetails> {
    const { shape, block, dtype } = this.source.arrays[page];
    const meaning = withDefaults(this.pages[page], await ask<Meaning>("meaning", { page }));
    this.#meanings.set(page, meaning);
    const edges = shape.map((length, axis) =>
      Array.from({ length: Math.ceil(length / block[axis]) + 1 }, (_, i) =>
        Math.min(i * block[axis], length),
      ),
    );
    const facts: [string, string][] = [
      ["Source", sizeText(this.source.size)],
      ["Samples", `${shape.join(" × ")} ${dtype}`],
      ["Axes", meaning.axes.map(({ name }) => name).join(", ")],
    ];
    return { edges, meaning, facts };
  }

  #adopt(setting: Setting): void {
    this.#setting = setting;
    this.#progress = new WeakMap();
    this.#refiners.abandonTasks();
    this.#refinedTiles.clear();
    for (const patch of this.kept.values()) patch.problem = undefined;
    clearTimeout(this.#restTimer);
    this.#restTimer = setTimeout(() => {
      this.#restTimer = undefined;
      this.onchange();
    }, REST_MILLISECONDS);
  }

  #progressOf(patch: Patch): Progress {
    const progress = this.#progress.get(patch) ?? { askedEffort: -1, effort: -1, costs: [] };
    this.#progress.set(patch, progress);
    return progress;
  }

  async #run(worker: TaskWorker, patch: Patch, setting: Setting, effort: number): Promise<void> {
    const [progress, { page, taus }] = [this.#progressOf(patch), setting];
    const { missing, valid } = this.#meanings.get(page)!;
    progress.askedEffort = effort;
    try {
      const found = await worker.ask("trial", this.wasm, {
        address: addressOf("samples", { page }),
        array: this.source.arrays[page],
        exact: { missing, valid },
        regions: patch.regions,
        taus,
        effort,
      });
      // While the slider moves, a result that is one step behind is better than none.
      if (setting === this.#setting || this.#progressOf(patch).effort < 0) {
        patch.original ??= found.original;
        patch.decoded = found.decoded;
        patch.bounds = patch.bands.map((band) => ({ tau: taus[band], share: 0 }));
      }
      Object.assign(progress, { effort, costs: found.costs });
      if (effort && setting === this.#setting) this.#refinedTiles.add(patch.tile);
    } catch (problem) {
      if (setting === this.#setting) patch.problem = (problem as Error).message;
    }
    // The next block is encoded while this one is drawn.
    this.fetch(this.#inView);
    this.onchange();
  }

  fetch(inView: Patch[]) {
    this.#inView = inView;
    const page = inView[0]?.page;
    if (page === undefined) return { progress: "nothing in view", isDone: true };
    const setting = this.choice.settingFor(page, this.#meanings.get(page)!);
    if (!setting) return { progress: "reading", isDone: !this.choice.isWaiting };
    if (setting !== this.#setting) this.#adopt(setting);
    const patches = inView.filter(({ problem }) => !problem);
    const below = (effort: number) => patches.filter((p) => this.#progressOf(p).effort < effort);
    const [unseen, unrefined] = [below(0).length, below(setting.effort).length];
    for (const patch of patches) {
      const { askedEffort, effort } = this.#progressOf(patch);
      if (askedEffort > effort || effort === setting.effort) continue;
      const mayRefine = this.#refinedTiles.has(patch.tile) || !(unseen || this.#restTimer);
      const refiner = mayRefine ? this.#refiners.workerFor(patch.tile) : undefined;
      if (refiner) void this.#run(refiner, patch, setting, setting.effort);
      else if (effort < 0 && this.#quickWorker.isIdle)
        void this.#run(this.#quickWorker, patch, setting, 0);
    }
    this.#showEstimate(patches, setting, unrefined > 0);
    const refining = `effort 0; refining at effort ${setting.effort}, ${unrefined} to go`;
    return {
      progress: unseen ? `encoding ${unseen}` : unrefined ? refining : `effort ${setting.effort}`,
      isDone: !unrefined && !this.choice.isWaiting,
    };
  }

  /** The blocks in view stand for the whole array. Efforts are not mixed. */
  #showEstimate(patches: Patch[], { page, effort }: Setting, isRough: boolean): void {
    const found = patches.map((patch) => this.#progressOf(patch));
    element("estimate").classList.toggle("rough", isRough);
    if (!found.length || found.some((each) => each.effort !== (isRough ? 0 : effort))) return;
    const costs = [...new Map(found.flatMap((p) => p.costs).map((c) => [c.corner, c])).values()];
    const [bytes, samples] = (["bytes", "samples"] as const).map((field) =>
      costs.reduce((sum, cost) => sum + cost[field], 0),
    );
    const { shape, dtype } = this.pages[page];
    const [count, rate] = [countOf(shape), bytes / samples];
    const share = Number(((100 * samples) / count).toPrecision(2));
    element("size").textContent =
      `About ${sizeText(rate * count)}, ${numberText(widthOf(dtype) / rate, 3)} : 1`;
    element("basis").textContent =
      `${numberText(8 * rate, 3)} bits a sample at effort ${found[0].effort}, ` +
      `estimated from ${share}% of this array's ${sizeText(count * widthOf(dtype))}.`;
  }
}
