/** The package's public types. */

export interface Arrays {
  /** 0 or 1. */
  bool: Uint8Array;
  uint8: Uint8Array;
  int8: Int8Array;
  uint16: Uint16Array;
  int16: Int16Array;
  uint32: Uint32Array;
  int32: Int32Array;
  uint64: BigUint64Array;
  int64: BigInt64Array;
  /** Widened, which is exact, because not every runtime has Float16Array. */
  float16: Float32Array;
  float32: Float32Array;
  float64: Float64Array;
}

export type Dtype = keyof Arrays;
export type Samples = Arrays[Dtype];

/** Row-major samples. Testing `dtype` narrows the type of `data`. */
export type Decoded = {
  [D in Dtype]: {
    dtype: D;
    data: Arrays[D];
    shape: number[];
    /** The same samples as they are stored, little-endian. */
    bytes: Uint8Array;
  };
}[Dtype];

export interface Page {
  dtype: Dtype;
  shape: number[];
  /** A letter for each axis: Y and X are the plane, C is channels, and the others count slices. */
  axes: string;
  /** The largest error of any sample: one number, or one for each channel. */
  tau: number[];
  /** Channels that have no error, whatever `tau` says. */
  exactChannels: number[];
  nodata: number | bigint | null;
  /**
   * Only if the page was coded so: each error is at most this share of the sample's own size, or
   * `pointwiseTau` where that is looser. `tau` holds all the same.
   */
  pointwise?: number;
  pointwiseTau?: number[];
}

export interface Info {
  formatVersion: number;
  fileBytes: number;
  modelName: string;
  modelHash: string;
  effort: number;
  /** Only the Python package decodes such a file. */
  layered: boolean;
  /** Made with `nll encode --archive`. If it was stored whole, it has no pages. */
  archived: boolean;
  pages: Page[];
}

/** `[start, stop]` for each axis of a page. Null, and axes left out at the end, are whole. */
export type Region = readonly (readonly [number, number] | null)[];

/** A header is held to these before any sample is allocated. The defaults are Python's. */
export interface Limits {
  maxPixels?: number;
  maxSamples?: number;
  maxChannels?: number;
  maxPages?: number;
  maxMetadataBytes?: number;
}

export interface Selection {
  /** From 0. Without it, pages of one shape and dtype are stacked on a new first axis. */
  page?: number;
  /** Only the tiles that it touches are read. In a file of several pages it needs `page`. */
  region?: Region;
}

/** Row-major samples, such as `decode` gives. */
export interface ArrayToEncode {
  data: Samples | Uint8ClampedArray;
  shape: readonly number[];
  /** Only `bool` and `float16` need it, since `data` has another type then. */
  dtype?: Dtype;
}

/** They mean what Python's do. */
export interface EncodeOptions {
  /** The largest error: one number, or one for each channel. The default, 0, is lossless. */
  tau?: number | readonly number[];
  /** The largest error as a share of each float's own size. With `tau`, the looser one holds. */
  pointwise?: number;
  /** Whether `tau` is a share of the range of the valid samples. */
  relative?: boolean;
  /** Whether coding the decoded samples again must change nothing. By default, true for floats. */
  stable?: boolean;
  /** 0 has no network. 1 is the default, and 2 and 3 are smaller and slower. */
  effort?: number;
  /** A letter for each axis, as in `Page`. Without it, a short trial chooses. */
  axes?: string;
  /** A value that samples keep if they have it, and never take if they do not. */
  nodata?: number | bigint | null;
  /** The name of a shipped model, or of one from `addModel`. */
  model?: string;
  limits?: Limits;
}

/** A file that is read as it is needed. `read` must return all that is asked for. */
export interface Source {
  size: number;
  read(offset: number, length: number): Uint8Array;
}

export type Input = ArrayBuffer | ArrayBufferView | Source;

/** As `NllResult` in nll.h. */
export type ErrorCode =
  | "format"
  | "damaged"
  | "unsupported"
  | "model"
  | "limit"
  | "memory"
  | "callback"
  | "argument"
  | "bound";

export class NllError extends Error {
  override readonly name = "NllError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
