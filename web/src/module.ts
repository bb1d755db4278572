/** An instance of nll.wasm: its memory, its callbacks and its errors. */
import { NllError, type ErrorCode, type Source } from "./types.js";

type Pointer = number;

/** These are the functions of nll.h and of native/wasm/binding.c. */
interface Calls {
  memory: WebAssembly.Memory;
  _initialize(): void;
  malloc(size: number): Pointer;
  free(memory: Pointer): void;
  nll_context_new(threads: number): Pointer;
  nll_context_add_model(context: Pointer, data: Pointer, size: number, error: Pointer): number;
  web_open(
    context: Pointer,
    user: number,
    size: bigint,
    limits: Pointer,
    file: Pointer,
    error: Pointer,
  ): number;
  nll_close(file: Pointer): void;
  nll_info(file: Pointer): Pointer;
  nll_page(file: Pointer, page: bigint): Pointer;
  nll_check(file: Pointer, error: Pointer): number;
  nll_decode(file: Pointer, out: Pointer, size: number, error: Pointer): number;
  nll_decode_page(
    file: Pointer,
    page: bigint,
    region: Pointer,
    out: Pointer,
    size: number,
    error: Pointer,
  ): number;
  nll_tile_at(file: Pointer, page: bigint, point: Pointer, tile: Pointer, error: Pointer): number;
  web_metadata(file: Pointer, error: Pointer): number;
  web_restore(file: Pointer, error: Pointer): number;
  /** native/wasm/binding.c names its arguments. */
  web_encode(...values: number[]): number;
  nll_free(bytes: Pointer): void;
}

/** The library may call these back during one call. */
export interface Callbacks {
  source?: Source;
  write?(bytes: Uint8Array): void;
  visit?(page: number, name: string, value: Uint8Array): void;
}

const CODES: ErrorCode[] = [
  "format",
  "damaged",
  "unsupported",
  "model",
  "limit",
  "memory",
  "callback",
  "argument",
  "bound",
];
const ERROR_BYTES = 256;
const MOST_BYTES = 2 ** 31 - 1;
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

export class Module {
  calls!: Calls;
  context: Pointer = 0;
  #callbacks: Callbacks = {};
  #thrown: unknown;

  static async create(wasm: BufferSource | WebAssembly.Module): Promise<Module> {
    const module = new Module();
    const compiled = wasm instanceof WebAssembly.Module ? wasm : await WebAssembly.compile(wasm);
    const instance = await WebAssembly.instantiate(compiled, module.#imports());
    module.calls = instance.exports as unknown as Calls;
    module.calls._initialize();
    module.context = module.calls.nll_context_new(1);
    return module;
  }

  #imports(): WebAssembly.Imports {
    // An exception may not unwind through C, which would leak what it holds.
    const guarded = (action: (callbacks: Callbacks) => void) => {
      try {
        action(this.#callbacks);
        return true;
      } catch (thrown) {
        this.#thrown = thrown;
        return false;
      }
    };
    const read = (_: number, offset: bigint, buffer: Pointer, size: number) =>
      guarded(({ source }) => {
        const bytes = source?.read(Number(offset), size);
        if (bytes?.length !== size) throw new Error(`${size} bytes were asked for`);
        this.bytes(buffer, size).set(bytes);
      });
    const write = (_: number, bytes: Pointer, size: number) =>
      guarded((callbacks) => callbacks.write?.(this.bytes(bytes, size).slice()));
    const visit = (_: number, page: bigint, name: Pointer, n: number, at: Pointer, size: number) =>
      guarded((callbacks) =>
        callbacks.visit?.(
          Number(page),
          utf8.decode(this.bytes(name, n)),
          this.bytes(at, size).slice(),
        ),
      );
    return { nll: { read, write, visit }, env: { emscripten_notify_memory_growth() {} } };
  }

  /** The view lasts only until the next call, when the memory may move. */
  bytes(start: Pointer, size: number): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.calls.memory.buffer, start, size);
  }

  fields(start: Pointer): DataView {
    return new DataView(this.calls.memory.buffer, start);
  }

  text(start: Pointer): string {
    const rest = new Uint8Array(this.calls.memory.buffer, start);
    return utf8.decode(rest.subarray(0, rest.indexOf(0)));
  }

  /** Lends `size` bytes to `use`. */
  borrow<T>(size: number, use: (memory: Pointer) => T): T {
    const memory = size <= MOST_BYTES ? this.calls.malloc(size) : 0;
    if (!memory) {
      throw new NllError(
        "memory",
        `${size} bytes do not fit in WebAssembly's memory; work on a part of the array`,
      );
    }
    try {
      return use(memory);
    } finally {
      this.calls.free(memory);
    }
  }

  /** Lends an array of uint64_t. */
  withNumbers<T>(numbers: readonly number[], use: (memory: Pointer) => T): T {
    return this.borrow(8 * numbers.length, (memory) => {
      new BigUint64Array(this.calls.memory.buffer, memory).set(numbers.map(BigInt));
      return use(memory);
    });
  }

  /** Lends a copy of each of `contents`. An undefined one is the null pointer. */
  withCopies<T>(contents: (Uint8Array | undefined)[], use: (copies: Pointer[]) => T): T {
    if (!contents.length) return use([]);
    const [first, ...rest] = contents;
    const next = (copy: Pointer) => this.withCopies(rest, (others) => use([copy, ...others]));
    if (!first) return next(0);
    return this.borrow(first.length, (copy) => {
      this.bytes(copy, first.length).set(first);
      return next(copy);
    });
  }

  /** The call is given an `NllError` to fill, which is thrown if the call fails. */
  callOrThrow(callbacks: Callbacks, call: (error: Pointer) => number): void {
    const outer = this.#callbacks;
    this.borrow(ERROR_BYTES, (error) => {
      this.#callbacks = callbacks;
      const result = call(error);
      this.#callbacks = outer;
      if (!result) return;
      const code = CODES[result - 1];
      const options = code === "callback" ? { cause: this.#thrown } : undefined;
      throw new NllError(code, this.text(error + 4), options);
    });
  }

  addModel(model: Uint8Array): void {
    this.withCopies([model], ([copy]) => {
      this.callOrThrow({}, (error) =>
        this.calls.nll_context_add_model(this.context, copy, model.length, error),
      );
    });
  }
}
