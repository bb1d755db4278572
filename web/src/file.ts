/** An open .nll file. */
import { countOf, decoded, widthOf } from "./dtypes.js";
import type { Callbacks, Module } from "./module.js";
import { readInfo, readNumbers } from "./structs.js";
import { NllError } from "./types.js";
import type { Decoded, Dtype, Info, Input, Limits, Page, Selection, Source } from "./types.js";

export const MAX_AXES = 8;
const LIMITS = ["maxPixels", "maxSamples", "maxChannels", "maxPages", "maxMetadataBytes"] as const;

export function bytesOf(input: ArrayBuffer | ArrayBufferView): Uint8Array {
  if (ArrayBuffer.isView(input)) {
    return new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  }
  if (typeof input?.byteLength === "number") return new Uint8Array(input);
  throw new NllError("argument", "expected bytes, such as a Uint8Array or an ArrayBuffer");
}

function sourceOf(input: Input): Source {
  if (typeof input === "object" && input !== null && "read" in input) return input;
  const bytes = bytesOf(input);
  return { size: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

export function checkedInteger(value: number, least: number, what: string): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new NllError("argument", `${what} must be a whole number from ${least}, not ${value}`);
}

export function limitsOf(limits: Limits): number[] {
  const unknown = Object.keys(limits).find((key) => !LIMITS.some((name) => name === key));
  if (unknown)
    throw new NllError("argument", `there is no limit ${unknown}; use ${LIMITS.join(", ")}`);
  return LIMITS.map((name) =>
    limits[name] === undefined ? 0 : checkedInteger(limits[name], 1, name),
  );
}

function padded(numbers: readonly number[]): number[] {
  return Array.from({ length: MAX_AXES }, (_, axis) => numbers[axis] ?? 0);
}

/** Its methods block until they are done, so in a page, use it in a worker. */
export class NllFile {
  readonly info: Info;
  readonly #module: Module;
  readonly #source: Source;
  #file = 0;

  /** @internal */
  constructor(module: Module, input: Input, limits: Limits = {}) {
    this.#module = module;
    const source = (this.#source = sourceOf(input));
    const size = BigInt(checkedInteger(source.size, 0, "a source's size"));
    module.withNumbers([0, ...limitsOf(limits)], (result) => {
      module.callOrThrow({ source }, (error) =>
        module.calls.web_open(module.context, 0, size, result + 8, result, error),
      );
      this.#file = module.fields(result).getUint32(0, true);
    });
    this.info = readInfo(module, this.#file);
  }

  #callOrThrow(call: (error: number) => number, callbacks: Callbacks = {}): void {
    if (!this.#file) throw new NllError("argument", "the file is closed");
    this.#module.callOrThrow({ source: this.#source, ...callbacks }, call);
  }

  #page(number: number): Page {
    const { pages } = this.info;
    if (checkedInteger(number, 0, "the page") < pages.length) return pages[number];
    const count = pages.length ? `has ${pages.length}, counted from 0` : "was archived whole";
    throw new NllError("argument", `there is no page ${number}: the file ${count}`);
  }

  #fill(
    dtype: Dtype,
    shape: number[],
    call: (out: number, size: number, error: number) => number,
  ): Decoded {
    const size = countOf(shape) * widthOf(dtype);
    return this.#module.borrow(size, (out) => {
      this.#callOrThrow((error) => call(out, size, error));
      return decoded(dtype, shape, this.#module.bytes(out, size).slice());
    });
  }

  #decodeAll(): Decoded {
    const { pages } = this.info;
    const { dtype, shape } = this.#page(0);
    if (pages.some((page) => page.dtype !== dtype || page.shape.join() !== shape.join())) {
      throw new NllError("argument", "the pages differ in shape or dtype; choose one with `page`");
    }
    return this.#fill(dtype, pages.length > 1 ? [pages.length, ...shape] : [...shape], (...rest) =>
      this.#module.calls.nll_decode(this.#file, ...rest),
    );
  }

  /** Returns the right samples, or throws an `NllError`. */
  decode({ page, region }: Selection = {}): Decoded {
    if (page === undefined && !region) return this.#decodeAll();
    if (page === undefined && this.info.pages.length > 1) {
      throw new NllError("argument", "the file has several pages, so a region needs `page`");
    }
    const { dtype, shape: full } = this.#page(page ?? 0);
    if (region && region.length > full.length) {
      throw new NllError("argument", `the region has more than the page's ${full.length} axes`);
    }
    const start = full.map((_, axis) =>
      region?.[axis] ? checkedInteger(region[axis][0], 0, "a start") : 0,
    );
    const shape = full.map((length, axis) => {
      const stop = region?.[axis] ? checkedInteger(region[axis][1], start[axis], "a stop") : length;
      if (stop <= length) return stop - start[axis];
      throw new NllError("argument", `the region stops at ${stop}, in an axis of ${length}`);
    });
    return this.#module.withNumbers([...padded(start), ...padded(shape)], (box) =>
      this.#fill(dtype, shape, (...rest) =>
        this.#module.calls.nll_decode_page(this.#file, BigInt(page ?? 0), box, ...rest),
      ),
    );
  }

  /** Returns the largest region that is decoded together with the sample at `point`. */
  tileAt(point: readonly number[], page = 0): [number, number][] {
    const module = this.#module;
    const { shape } = this.#page(page);
    const place = padded(point.map((index) => checkedInteger(index, 0, "an index")));
    return module.withNumbers([...place, ...place], (tile) => {
      module.withNumbers(place, (at) =>
        this.#callOrThrow((error) =>
          module.calls.nll_tile_at(this.#file, BigInt(page), at, tile, error),
        ),
      );
      const box = readNumbers(module, tile, 2 * MAX_AXES);
      return shape.map((_, axis) => [box[axis], box[axis] + box[MAX_AXES + axis]]);
    });
  }

  /** Returns each page's named byte strings. */
  metadata(): Map<string, Uint8Array>[] {
    const pages = this.info.pages.map(() => new Map<string, Uint8Array>());
    this.#callOrThrow((error) => this.#module.calls.web_metadata(this.#file, error), {
      visit: (page, name, value) => pages[page].set(name, value),
    });
    return pages;
  }

  /** Checks the length, and the checksum of every stored byte. It decodes no sample. */
  check(): void {
    this.#callOrThrow((error) => this.#module.calls.nll_check(this.#file, error));
  }

  /**
   * Returns the pieces of the file that was archived, unless it would have to be compressed anew.
   */
  restore(): Uint8Array[] {
    const pieces: Uint8Array[] = [];
    this.#callOrThrow((error) => this.#module.calls.web_restore(this.#file, error), {
      write: (bytes) => pieces.push(bytes),
    });
    return pieces;
  }

  /** Frees its memory, which the garbage collector cannot. */
  close(): void {
    this.#module.calls.nll_close(this.#file);
    this.#file = 0;
  }
}
