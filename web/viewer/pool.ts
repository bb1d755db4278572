/** Starts the page's workers, and gives them tasks. worker.ts is the program that they run. */
import type { Answer, Tasks } from "./worker.js";

/** The build puts the worker's program here. */
declare const WORKER_SCRIPT: string;

const address = URL.createObjectURL(new Blob([WORKER_SCRIPT], { type: "text/javascript" }));
const MOST_WORKERS = 8;

/** The build puts nll.wasm in the page, in base64. It is compiled once, for all the workers. */
export const compiledWasm = (() => {
  const text = atob(document.getElementById("wasm")!.textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return WebAssembly.compile(bytes);
})();

export class TaskWorker {
  readonly #worker = new Worker(address);
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  get isIdle(): boolean {
    return !this.#waiting;
  }

  /** Tasks run in the order in which they are asked for. */
  ask<Name extends keyof Tasks>(
    name: Name,
    ...values: Parameters<Tasks[Name]>
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    const run = () =>
      new Promise<never>((resolve, reject) => {
        this.#worker.onmessage = ({ data }: MessageEvent<Answer>) =>
          "result" in data ? resolve(data.result as never) : reject(new Error(data.problem));
        this.#worker.onerror = (event) => reject(new Error(event.message));
        this.#worker.postMessage([name, values]);
      });
    this.#waiting++;
    const result = this.#last.then(run).finally(() => this.#waiting--);
    this.#last = result.catch(() => undefined);
    return result;
  }

  close(): void {
    this.#worker.terminate();
  }
}

/**
 * A pool has up to one worker for each core. A worker keeps the tiles that it has done, so it is
 * also given their other slices.
 */
export class Pool {
  readonly #workerOfTile = new Map<string, TaskWorker>();

  constructor(
    private readonly prepare: (worker: TaskWorker) => void,
    public workers: TaskWorker[] = [],
  ) {}

  /** Returns undefined until a worker is free. */
  workerFor(tile: string): TaskWorker | undefined {
    const holder = this.#workerOfTile.get(tile);
    if (holder) return holder.isIdle ? holder : undefined;
    let worker = this.workers.find(({ isIdle }) => isIdle);
    if (!worker && this.workers.length < Math.min(navigator.hardwareConcurrency, MOST_WORKERS)) {
      this.workers.push((worker = new TaskWorker()));
      this.prepare(worker);
    }
    if (worker) this.#workerOfTile.set(tile, worker);
    return worker;
  }

  /** A task cannot be interrupted but by ending its worker. */
  abandonTasks(): void {
    for (const worker of this.workers) if (!worker.isIdle) worker.close();
    this.workers = this.workers.filter(({ isIdle }) => isIdle);
    this.#workerOfTile.clear();
  }

  close(): void {
    for (const worker of this.workers) worker.close();
  }
}
