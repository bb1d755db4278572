/** The package's public types. */

export interface Arrays {
  /** Each sample is 0 or 1. */
  bool: Uint8Array;
  uint8: Uint8Array;
  int8: Int8Array;
  uint16: Uint16Array;
  int16: Int16Array;
  uint32: Uint32Array;
  int32: Int32Array;
  uint64: BigUint64Array;
  int64: BigInt64Array;
  /** The samples are widened, which is exact, because not every runtime has Float16Array. */
  float16: Float32Array;
  float32: Float32Array;
  float64: Float64Array;
}

export type Dtype = keyof Arrays;
export type Samples = Arrays[Dtype];

/** The samples are row-major. Testing `dtype` narrows the type of `data`. */
export type Decoded = {
  [D in Dtype]: {
    dtype: D;
    data: Arrays[D];
    shape: number[];
    /** These are the same samples as they are stored, little-endian. */
    bytes: Uint8Array;
  };
}[Dtype];

export interface Page {
  dtype: Dtype;
  shape: number[];
  /** Each axis has a letter: Y and X are the plane, C is channels, and the others count slices. */
  axes: string;
  /** No sample has a larger error. There is one number, or one for each channel. */
  tau: number[];
  /** These channels have no error, whatever `tau` says. */
  exactChannels: number[];
  nodata: number | bigint | null;
  /**
   * Only a page with a pointwise bound has this. Each error is at most this share of the sample's
   * own size, or `pointwiseTau` where that is looser. `tau` holds all the same.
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
  /** The file was made with `nll encode --archive`. If it was stored whole, it has no pages. */
  archived: boolean;
  pages: Page[];
}

/** A region has `[start, stop]` for each axis. An axis that is null or left out is taken whole. */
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
  /**
   * Pages count from 0. Without this, pages of one shape and dtype are stacked on a new first axis.
   */
  page?: number;
  /** Only the tiles that it touches are read. In a file of several pages it needs `page`. */
  region?: Region;
}

/** The samples are row-major, as `decode` gives them. */
export interface ArrayToEncode {
  data: Samples | Uint8ClampedArray;
  shape: readonly number[];
  /** Only `bool` and `float16` need it, since `data` has another type then. */
  dtype?: Dtype;
}

/** These options mean the same as those of Python's `encode`. */
export interface EncodeOptions {
  /** This is the largest error, or one for each channel. The default, 0, is lossless. */
  tau?: number | readonly number[];
  /** No float moves by more than this share of its own size, or by `tau` where that is looser. */
  pointwise?: number;
  /** If this is true, `tau` is a share of the range of the valid samples. */
  relative?: boolean;
  /**
   * If this is true, coding the decoded samples again changes none. It is the default for floats.
   */
  stable?: boolean;
  /** 0 has no network. 1 is the default, and 2 and 3 are smaller and slower. */
  effort?: number;
  /** Each axis has a letter, as in `Page`. Without this, a short trial chooses. */
  axes?: string;
  /** Samples that have this value keep it, and no other sample takes it. */
  nodata?: number | bigint | null;
  /** This names a shipped model, or one from `addModel`. */
  model?: string;
  limits?: Limits;
}

/** A source is a file that is read as it is needed. `read` must return all that is asked for. */
export interface Source {
  size: number;
  read(offset: number, length: number): Uint8Array;
}

export type Input = ArrayBuffer | ArrayBufferView | Source;

/** `NllResult` in nll.h gives the cause of each code. */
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
