/** The page's side of its workers. */
import type { Answer, Tasks } from "./worker.js";

/** The build puts the worker's program here. */
declare const WORKER_SCRIPT: string;

const address = URL.createObjectURL(new Blob([WORKER_SCRIPT], { type: "text/javascript" }));
const MOST_WORKERS = 8;

/** The build puts nll.wasm in the page, in base64. It is compiled once, for all the workers. */
export const compiled = (() => {
  const text = atob(document.getElementById("wasm")!.textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return WebAssembly.compile(bytes);
})();

export class Helper {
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

/** Up to one worker a core. A worker keeps the tiles that it has done, so it gets their slices. */
export class Pool {
  readonly #holders = new Map<string, Helper>();

  constructor(
    private readonly prepare: (helper: Helper) => void,
    public helpers: Helper[] = [],
  ) {}

  /** Undefined until one is free. */
  helperFor(tile: string): Helper | undefined {
    const holder = this.#holders.get(tile);
    if (holder) return holder.isIdle ? holder : undefined;
    let helper = this.helpers.find(({ isIdle }) => isIdle);
    if (!helper && this.helpers.length < Math.min(navigator.hardwareConcurrency, MOST_WORKERS)) {
      this.helpers.push((helper = new Helper()));
      this.prepare(helper);
    }
    if (helper) this.#holders.set(tile, helper);
    return helper;
  }

  /** A task cannot be interrupted but by ending its worker. */
  abandonTasks(): void {
    for (const helper of this.helpers) if (!helper.isIdle) helper.close();
    this.helpers = this.helpers.filter(({ isIdle }) => isIdle);
    this.#holders.clear();
  }

  close(): void {
    for (const helper of this.helpers) helper.close();
  }
}
