/** The page's side of one worker. */
import type { Answer, Tasks } from "./worker.js";

/** The build puts the worker's program here. */
declare const WORKER_SCRIPT: string;

const address = URL.createObjectURL(new Blob([WORKER_SCRIPT], { type: "text/javascript" }));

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
