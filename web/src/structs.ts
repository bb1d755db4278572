/** Reads the structs of nll.h. native/wasm/binding.c asserts their layout. */
import { DTYPES, samplesOf, widthOf } from "./dtypes.js";
import type { Module } from "./module.js";
import type { Info, Page } from "./types.js";

export function readNumbers(module: Module, start: number, count: number): number[] {
  return Array.from(new BigUint64Array(module.calls.memory.buffer, start, count), Number);
}

function readPage(module: Module, start: number): Page {
  const fields = module.fields(start);
  const word = (place: number) => fields.getUint32(place, true);
  const dtype = DTYPES[word(96)];
  const axes = module.text(start + 108);
  const nodata = samplesOf(dtype, module.bytes(start + 72, widthOf(dtype)).slice())[0];
  const taus = (place: number) =>
    Array.from(new Float64Array(fields.buffer, word(place), word(88)));
  const pointwise = fields.getFloat64(120, true);
  return {
    dtype,
    axes,
    shape: readNumbers(module, start, axes.length),
    tau: taus(80),
    exactChannels: readNumbers(module, word(84), word(92)),
    nodata: fields.getUint8(117) ? nodata : null,
    ...(pointwise ? { pointwise, pointwiseTau: taus(128) } : {}),
  };
}

export function readInfo(module: Module, file: number): Info {
  const start = module.calls.nll_info(file);
  const fields = module.fields(start);
  const [fileBytes, pages] = readNumbers(module, start, 2);
  return {
    formatVersion: fields.getUint32(24, true),
    fileBytes,
    modelName: module.text(fields.getUint32(16, true)),
    // A file of effort 0 names no model.
    modelHash: fields.getUint32(28, true)
      ? fields.getUint32(20, true).toString(16).padStart(8, "0")
      : "",
    effort: fields.getUint32(28, true),
    layered: Boolean(fields.getUint8(32)),
    archived: Boolean(fields.getUint8(33)),
    pages: Array.from({ length: pages }, (_, page) =>
      readPage(module, module.calls.nll_page(file, BigInt(page))),
    ),
  };
}
