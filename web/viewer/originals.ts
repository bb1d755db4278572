/** Reads the original that a file is compared with: .npy, binary PGM or PPM, or PNG. */
import { convertIndexedToRgb, decode as decodePng } from "fast-png";

import { countOf, DTYPES, samplesOf, widthOf } from "../src/dtypes.js";
import type { Decoded, Dtype, Page, Samples, Source } from "../src/types.js";
import type { Region } from "./patches.js";
import { fromBytes } from "./sources.js";

/** This describes an uncompressed array in a file. Its strides count samples. */
export interface StoredArray {
  source: Source;
  offset: number;
  dtype: Dtype;
  isBigEndian: boolean;
  shape: number[];
  strides: number[];
}

const USE_THE_COMMAND = "`nll view FILE ORIGINAL` reads every format that `nll encode` does";

function rowMajor(shape: readonly number[]): number[] {
  return shape.map((_, axis) => countOf(shape.slice(axis + 1)));
}

/** The samples must be little-endian and row-major. */
export function inMemory({ bytes, dtype, shape }: Pick<Decoded, "bytes" | "dtype" | "shape">) {
  const strides = rowMajor(shape);
  return { source: fromBytes(bytes), offset: 0, dtype, isBigEndian: false, shape, strides };
}

function textAt(source: Source, offset: number, length: number): string {
  const bytes = source.read(offset, Math.min(length, source.size - offset));
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
}

function readNpy(source: Source, offset: number, start: string): StoredArray {
  const lead = start[6] === "\x01" ? 10 : 12;
  const length = start.charCodeAt(8) + 256 * start.charCodeAt(9);
  const header = textAt(source, offset + lead, length);
  const [, order, kind, bytes] = /'descr': *'([<>|])([biuf])(\d)'/.exec(header) ?? [];
  const bits = String(8 * Number(bytes));
  const dtype = DTYPES.find((name) => name[0] === kind && (kind === "b" || name.endsWith(bits)));
  const shape = /'shape': *\(([^)]*)\)/.exec(header)?.[1].match(/\d+/g)?.map(Number);
  if (!dtype || !shape) throw new Error("it is not an array of real numbers");
  const isFortran = /'fortran_order': *True/.test(header);
  const strides = isFortran ? rowMajor(shape.toReversed()).reverse() : rowMajor(shape);
  return {
    source,
    offset: offset + lead + length,
    dtype,
    isBigEndian: order === ">",
    shape,
    strides,
  };
}

function readNetpbm(source: Source, offset: number): StoredArray {
  const gap = /(?:\s|#[^\r\n]*[\r\n])+/.source;
  const pattern = new RegExp(`^P([56])${gap}(\\d+)${gap}(\\d+)${gap}(\\d+)\\s`);
  const header = pattern.exec(textAt(source, offset, 1 << 14));
  if (!header) throw new Error("its header is malformed");
  const [, kind, width, height, maximum] = header.map(Number);
  const shape = [height, width, kind === 6 ? 3 : 1];
  const dtype = maximum > 255 ? "uint16" : "uint8";
  offset += header[0].length;
  return { source, offset, dtype, isBigEndian: true, shape, strides: rowMajor(shape) };
}

function readPng(source: Source): StoredArray {
  const image = decodePng(source.read(0, source.size), { checkCrc: true });
  const isIndexed = source.read(25, 1)[0] === 3;
  if (image.depth < 8 && (!isIndexed || source.read(28, 1)[0])) {
    throw new Error(`it has fewer than 8 bits; ${USE_THE_COMMAND}`);
  }
  const data = isIndexed ? convertIndexedToRgb(image) : image.data;
  const shape = [image.height, image.width, data.length / (image.height * image.width)];
  const bytes = new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  return inMemory({ bytes, dtype: image.depth === 16 ? "uint16" : "uint8", shape });
}

/** A .npy or netpbm file may hold several arrays, one after the other. */
function readArrays(source: Source): StoredArray[] {
  const arrays: StoredArray[] = [];
  for (let offset = 0; offset < source.size;) {
    const start = textAt(source, offset, 12);
    if (!offset && start.startsWith("\x89PNG")) return [readPng(source)];
    if (start.startsWith("\x93NUMPY")) arrays.push(readNpy(source, offset, start));
    else if (/^P[56]/.test(start)) arrays.push(readNetpbm(source, offset));
    else break;
    const last = arrays[arrays.length - 1];
    offset = last.offset + countOf(last.shape) * widthOf(last.dtype);
    if (offset > source.size) throw new Error("it is cut short");
  }
  if (arrays.length) return arrays;
  throw new Error(`this page reads PNG, PGM, PPM and .npy originals; ${USE_THE_COMMAND}`);
}

/** Returns the same array in `shape`, if that differs only by axes of length 1. */
function reshaped(array: StoredArray, shape: number[]): StoredArray | undefined {
  const long = (lengths: number[]) => lengths.filter((length) => length > 1).join();
  if (long(array.shape) !== long(shape)) return undefined;
  const strides = array.strides.filter((_, axis) => array.shape[axis] > 1);
  return { ...array, shape, strides: shape.map((length) => (length > 1 ? strides.shift()! : 0)) };
}

/** Returns an array for each of `pages`. */
export function readOriginal(source: Source, pages: Page[]): StoredArray[] {
  let arrays = readArrays(source);
  const [first] = arrays;
  if (arrays.length === 1 && pages.length > 1 && first.shape[0] === pages.length) {
    arrays = pages.map((_, page) => ({
      ...first,
      offset: first.offset + page * first.strides[0] * widthOf(first.dtype),
      shape: first.shape.slice(1),
      strides: first.strides.slice(1),
    }));
  }
  if (arrays.length !== pages.length) {
    throw new Error(`it has ${arrays.length} pages, and the file has ${pages.length}`);
  }
  return arrays.map((array, page) => {
    const { shape } = pages[page];
    const fitted = reshaped(array, shape);
    if (fitted) return fitted;
    throw new Error(`it is ${array.shape.join(" × ")}, and the file is ${shape.join(" × ")}`);
  });
}

/** Returns a region's samples row by row. It must be one sample thick in all axes but Y and X. */
export function readPlane(array: StoredArray, region: Region, axes: string): Samples {
  const [y, x] = [axes.indexOf("Y"), axes.indexOf("X")];
  const { strides, isBigEndian } = array;
  const width = widthOf(array.dtype);
  const side = (axis: number) => (axis < 0 ? 1 : region[axis][1] - region[axis][0]);
  const [rows, columns, down, across] = [side(y), side(x), strides[y] ?? 0, strides[x]];
  const first = region.reduce((sum, [start], axis) => sum + start * strides[axis], 0);
  const span = (rows - 1) * down + (columns - 1) * across + 1;
  const from = array.source.read(array.offset + first * width, span * width);
  const bytes = new Uint8Array(rows * columns * width);
  for (let row = 0, to = 0; row < rows; row++) {
    if (across === 1 && !isBigEndian) {
      bytes.set(from.subarray(row * down * width, (row * down + columns) * width), to);
      to += columns * width;
      continue;
    }
    for (let column = 0; column < columns; column++) {
      const at = (row * down + column * across) * width;
      for (let i = 0; i < width; i++) bytes[to++] = from[at + (isBigEndian ? width - 1 - i : i)];
    }
  }
  return samplesOf(array.dtype, bytes);
}
