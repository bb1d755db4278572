"""Samples of every dtype as unsigned levels, which is all that tiles hold."""

import numpy as np

_SIGN_BIT = np.uint16(0x8000)


def level_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype of the levels, which is uint8 or uint16."""
    return np.dtype(f"u{dtype.itemsize}")


def top_level(dtype: np.dtype) -> int:
    """The largest level of a dtype."""
    return 1 if dtype.kind == "b" else 256**dtype.itemsize - 1


def zero_level(dtype: np.dtype) -> int:
    """The level of the sample value 0."""
    return int(_SIGN_BIT) if dtype.kind == "i" else 0


def to_levels(samples: np.ndarray) -> np.ndarray:
    """A contiguous array of levels in native byte order. It may share memory with `samples`."""
    if samples.dtype.kind == "b":
        # Pillow's bilevel images hold 255 for true.
        samples = samples.view(np.uint8) != 0
    levels = np.ascontiguousarray(samples, dtype=level_dtype(samples.dtype))
    return levels ^ _SIGN_BIT if samples.dtype.kind == "i" else levels


def from_levels(levels: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `to_levels`."""
    return (levels ^ _SIGN_BIT if dtype.kind == "i" else levels).astype(dtype, copy=False)


def sample_rows(samples: np.ndarray, pixels: int) -> np.ndarray:
    """The levels of about `pixels` pixels, as evenly spread bands of four whole rows.

    Args:
        samples: (height, width, channels).

    Returns:
        (bands, rows, width, channels).
    """
    (height, width, _), band = samples.shape, 4
    bands = max(2, pixels // (band * width))
    if bands * band >= height:
        return to_levels(samples)[None]
    tops = (2 * np.arange(bands) + 1) * (height - band) // (2 * bands)
    return to_levels(samples[tops[:, None] + np.arange(band)])
