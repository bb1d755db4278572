/** The patches of a .nll file, which workers decode as they come into view. */
import { countOf, widthOf } from "../src/dtypes.js";
import type { Info, Page } from "../src/types.js";
import { compiledWasm, TaskWorker, Pool } from "./pool.js";
import { withDefaults, scaleOf, withUnits, type Meaning } from "./meaning.js";
import { numberText, sampleText } from "./panel.js";
import { Patches, type PageDetails, type Bound, type Patch } from "./patches.js";
import { ask } from "./server.js";
import type { FileOrAddress } from "./sources.js";

function boundText(taus: number[], meaning: Meaning, exactChannels: number[] = []): string {
  if (taus.every((tau) => !tau)) return "0, lossless";
  const bands = Array.from({ length: Math.max(taus.length, meaning.scales.length) }, (_, i) => i);
  const texts = bands.map((band) => {
    const { slope, units } = scaleOf(meaning, band);
    return withUnits(`±${numberText((taus[band] ?? taus[0]) * Math.abs(slope), 6)}`, units);
  });
  const shown = new Set(texts).size > 1 ? texts : texts.slice(0, 1);
  const exact = exactChannels.length ? `; band ${exactChannels.join(", ")} exact` : "";
  return shown.slice(0, 8).join(", ") + (shown.length > 8 ? ", …" : "") + exact;
}

function factsOf(info: Info, page: Page, meaning: Meaning): [string, string][] {
  const sum = (each: (page: Page) => number) => info.pages.reduce((n, page) => n + each(page), 0);
  const samples = sum(({ shape }) => countOf(shape));
  const ratio = sum(({ shape, dtype }) => countOf(shape) * widthOf(dtype)) / info.fileBytes;
  const model = info.modelName ? `${info.modelName} (${info.modelHash})` : "None";
  const rows: [string, string][] = [
    ["Bound", boundText(page.tau, meaning, page.exactChannels)],
    ["Size", `${info.fileBytes.toLocaleString("en")} bytes`],
    [
      "Rate",
      `${numberText((8 * info.fileBytes) / samples, 3)} bits a sample, ${numberText(ratio, 3)} : 1`,
    ],
    ["Samples", `${page.shape.join(" × ")} ${page.dtype}, ${page.axes}`],
    ["Model", `${model}, effort ${info.effort}`],
  ];
  if (page.pointwise) {
    const { pointwiseTau = [] } = page;
    const looser = pointwiseTau.some(Boolean) ? `, or ${boundText(pointwiseTau, meaning)}` : "";
    rows.splice(1, 0, [
      "Pointwise",
      `${numberText(100 * page.pointwise, 6)}% of each value${looser}`,
    ]);
  }
  if (page.nodata !== null) rows.push(["No data", sampleText(page.nodata, page.dtype)]);
  return rows;
}

function boundOf(page: Page, band: number): Bound {
  const taus = page.pointwiseTau ?? page.tau;
  return page.exactChannels.includes(band)
    ? { tau: 0, share: 0 }
    : { tau: taus[band] ?? taus[0], share: page.pointwise ?? 0 };
}

export class Decoding extends Patches {
  readonly #decodedTiles = new Set<string>();
  readonly #asked = new WeakSet<Patch>();
  #originalAsked = new WeakSet<Patch>();
  #original?: TaskWorker;

  private constructor(
    readonly info: Info,
    private readonly pool: Pool,
    private readonly namesFromServer: string[] | undefined,
  ) {
    super(info.pages, namesFromServer?.every(Boolean) ? namesFromServer : []);
  }

  /** If `isDescribed` is true, the server knows what the source's headers say of each page. */
  static async open(
    place: FileOrAddress,
    models: FileOrAddress[],
    isDescribed: boolean,
  ): Promise<Decoding> {
    const wasm = await compiledWasm;
    const names = isDescribed ? await ask<string[]>("names") : undefined;
    const first = new TaskWorker();
    // If this fails, so do the worker's tasks, which say so.
    const prepare = (worker: TaskWorker) =>
      void worker.ask("open", wasm, place, models).catch(() => {});
    try {
      const info = await first.ask("open", wasm, place, models);
      return new Decoding(info, new Pool(prepare, [first]), names);
    } catch (problem) {
      first.close();
      throw problem;
    }
  }

  get hasOriginal(): boolean {
    return Boolean(this.#original);
  }

  async compareWith(place: FileOrAddress): Promise<void> {
    const worker = new TaskWorker();
    try {
      await worker.ask("openOriginal", place, this.pages);
    } catch (problem) {
      worker.close();
      throw problem;
    }
    this.#original?.close();
    this.#original = worker;
    this.#originalAsked = new WeakSet();
    for (const patch of this.kept.values()) patch.original = undefined;
  }

  close(): void {
    this.pool.close();
    this.#original?.close();
  }

  async about(number: number): Promise<PageDetails> {
    const [[worker], page] = [this.pool.workers, this.pages[number]];
    const edges = await worker.ask("edges", number);
    const entries = await worker
      .ask("metadata", number)
      .catch(({ message }: Error) => [{ name: "Unreadable", size: 0, text: message }]);
    const note = (name: string) => entries.find((entry) => entry.name === name)?.text;
    const attributes = entries.map(({ name, size, text }): [string, string] => [
      name,
      text ?? `${size.toLocaleString("en")} bytes`,
    ]);
    const stated: Partial<Meaning> = this.namesFromServer
      ? await ask<Meaning>("meaning", { page: number }).catch(({ message }: Error) => ({
          attributes: [["Unreadable", message] as [string, string]],
        }))
      : { isInverted: note("colour") === "min-is-white", attributes };
    const meaning = withDefaults(page, stated);
    const maximum = Number(note("maximum")) || undefined;
    return { edges, meaning, maximum, facts: factsOf(this.info, page, meaning) };
  }

  /**
   * Nothing is queued, so a patch that leaves the view before a worker is free is never decoded.
   */
  fetch(patches: Patch[]) {
    for (const patch of patches) {
      const page = this.pages[patch.page];
      const planes = (worker: TaskWorker, whose: string) =>
        worker
          .ask("planes", patch.page, patch.regions, page.axes)
          .catch((problem: Error) => void (patch.problem = whose + problem.message))
          .finally(() => this.onchange());
      const worker = this.#asked.has(patch) ? undefined : this.pool.workerFor(patch.tile);
      if (worker) {
        this.#asked.add(patch);
        patch.bounds = patch.bands.map((band) => boundOf(page, band));
        void planes(worker, "").then((found) => {
          patch.decoded = found;
          if (found) this.#decodedTiles.add(patch.tile);
        });
      }
      if (!this.#originalAsked.has(patch) && this.#original?.isIdle) {
        this.#originalAsked.add(patch);
        void planes(this.#original, "the original: ").then((found) => (patch.original = found));
      }
    }
    const waiting = patches.filter(
      (patch) => !(patch.problem ?? (patch.decoded && (patch.original ?? !this.hasOriginal))),
    ).length;
    const progress = waiting ? `decoding ${waiting}` : `${this.#decodedTiles.size} decoded`;
    return { progress: `tiles: ${progress}`, isDone: !waiting };
  }
}
