/** What a worker does: it answers for a .nll file or for its original, or it tries a bound. */
import { NllFile } from "../src/file.js";
import { Module } from "../src/module.js";
import type { Page, Samples } from "../src/types.js";
import { tryPatch, type Task } from "./blocks.js";
import { inMemory, readOriginal, readPlane, type StoredArray } from "./originals.js";
import type { Region } from "./patches.js";
import { sourceAt, type FileOrAddress } from "./sources.js";

/** Metadata is shown up to this many bytes. */
const SHOWN_BYTES = 2000;

interface Entry {
  name: string;
  size: number;
  /** This is absent if the value is not text. */
  text?: string;
}

let module: Module | undefined;
let file: NllFile;
let entries: Map<string, Uint8Array>[] | undefined;
let original: StoredArray[] | undefined;

function describe([name, value]: [string, Uint8Array]): Entry {
  const entry = { name, size: value.length };
  try {
    const decoder = new TextDecoder("utf-8", { fatal: true });
    const text = decoder.decode(value.subarray(0, SHOWN_BYTES), { stream: true });
    return /[^\P{Cc}\t\r\n]/u.test(text)
      ? entry
      : { ...entry, text: value.length > SHOWN_BYTES ? `${text}…` : text };
  } catch {
    return entry;
  }
}

const tasks = {
  async open(wasm: WebAssembly.Module, place: FileOrAddress, models: FileOrAddress[]) {
    module = await Module.create(wasm);
    for (const model of models.map(sourceAt)) module.addModel(model.read(0, model.size));
    file = new NllFile(module, sourceAt(place));
    return file.info;
  },

  openOriginal(place: FileOrAddress, pages: Page[]) {
    original = readOriginal(sourceAt(place), pages);
  },

  metadata(page: number): Entry[] {
    entries ??= file.metadata();
    return Array.from(entries[page], describe);
  },

  /** Returns, for each axis, where its tiles start and where it ends. */
  edges(page: number): number[][] {
    const { shape } = file.info.pages[page];
    return shape.map((length, axis) => {
      const edges = [0];
      for (const point = shape.map(() => 0); point[axis] < length; edges.push(point[axis])) {
        point[axis] = file.tileAt(point, page)[axis][1];
      }
      return edges;
    });
  },

  /** Each region is one sample thick in all axes but Y and X. Its samples come row by row. */
  planes(page: number, regions: Region[], axes: string): Samples[] {
    return regions.map((region) => {
      if (original) return readPlane(original[page], region, axes);
      const found = file.decode({ page, region });
      if (axes.indexOf("Y") < axes.indexOf("X")) return found.data;
      const whole = found.shape.map((length): [number, number] => [0, length]);
      return readPlane(inMemory(found), whole, axes);
    });
  },

  async trial(wasm: WebAssembly.Module, task: Task) {
    return tryPatch((module ??= await Module.create(wasm)), task);
  },
};

export type Tasks = typeof tasks;
export type Answer = { result: unknown } | { problem: string };

async function answer(name: keyof Tasks, values: unknown[]): Promise<Answer> {
  try {
    return { result: await (tasks[name] as (...values: unknown[]) => unknown)(...values) };
  } catch (thrown) {
    const { message, cause } = thrown as Error;
    return { problem: cause instanceof Error ? `${message}: ${cause.message}` : message };
  }
}

onmessage = async ({ data: [name, values] }: MessageEvent<[keyof Tasks, unknown[]]>) =>
  postMessage(await answer(name, values));
