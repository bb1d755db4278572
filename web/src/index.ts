/** Encodes and decodes .nll files. docs/reference/web.md is the manual. */
import { encodeArray } from "./encode.js";
import { bytesOf, NllFile } from "./file.js";
import { Module } from "./module.js";
import type {
  ArrayToEncode,
  Decoded,
  EncodeOptions,
  Info,
  Input,
  Limits,
  Selection,
} from "./types.js";

export type { NllFile };
export { NllError } from "./types.js";
export type * from "./types.js";

let loading: Promise<Module> | undefined;

async function load(wasm: URL | string | BufferSource | WebAssembly.Module): Promise<Module> {
  if (wasm instanceof URL && wasm.protocol === "file:") {
    // The name is not a literal, so that a bundler for browsers does not look for it.
    const name = "node:fs/promises";
    const files = (await import(/* @vite-ignore */ /* webpackIgnore: true */ name)) as {
      readFile(url: URL): Promise<BufferSource>;
    };
    return Module.create(await files.readFile(wasm));
  }
  if (wasm instanceof URL || typeof wasm === "string") {
    const response = await fetch(wasm);
    if (!response.ok) throw new Error(`${response.url} gave status ${response.status}`);
    return Module.create(await response.arrayBuffer());
  }
  return Module.create(wasm);
}

function start(wasm: Parameters<typeof load>[0]): Promise<Module> {
  loading = load(wasm);
  // The next call tries again.
  loading.catch(() => (loading = undefined));
  return loading;
}

function loaded(): Promise<Module> {
  return loading ?? start(new URL("./nll.wasm", import.meta.url));
}

/** Call this first if `nll.wasm` is not served beside this module. Otherwise it is not needed. */
export async function init(wasm: URL | string | BufferSource | WebAssembly.Module): Promise<void> {
  await start(wasm);
}

/** Adds a predictive model of your own, from a file that `nll export` wrote. */
export async function addModel(model: ArrayBuffer | ArrayBufferView): Promise<void> {
  (await loaded()).addModel(bytesOf(model));
}

/** Reads and checks the header, for several reads from one file. Close it afterwards. */
export async function open(input: Input, options: { limits?: Limits } = {}): Promise<NllFile> {
  return new NllFile(await loaded(), input, options.limits);
}

/** Reads and checks the header alone, so the start of a file is enough. */
export async function info(input: Input, options: { limits?: Limits } = {}): Promise<Info> {
  const file = await open(input, options);
  file.close();
  return file.info;
}

/** Gives the right samples, or rejects with an `NllError`. It works on the calling thread. */
export async function decode(
  input: Input,
  options: Selection & { limits?: Limits } = {},
): Promise<Decoded> {
  const file = await open(input, options);
  try {
    return file.decode(options);
  } finally {
    file.close();
  }
}

/** Gives a file of format 3, with no sample past its bound. It works on the calling thread. */
export async function encode(
  array: ArrayToEncode,
  options: EncodeOptions = {},
): Promise<Uint8Array<ArrayBuffer>> {
  return encodeArray(await loaded(), array, options);
}
