"""Writes JPEG-LS at any precision, with whichever binding of CharLS this Python has.

pyjpegls has no wheel for Python 3.14 and later. imagecodecs takes a precision only in its releases
for Python 3.12 and later, and cannot interleave channels by line.
"""

import sys

import imagecodecs
import numpy as np

from nll_jax.extras import require

BY_PLANE, BY_LINE, BY_SAMPLE = range(3)
_USES_PYJPEGLS = sys.version_info < (3, 14)


def version(extra: str) -> str:
    """Names the library, or raises an NllError that says to install `extra`."""
    if _USES_PYJPEGLS:
        return f"CharLS in pyjpegls {require('jpeg_ls', extra).__version__}"
    return imagecodecs.jpegls_version()


def encode(samples: np.ndarray, precision: int, error: int, interleaving: int, extra: str) -> bytes:
    """A stream of unsigned samples of (height, width) or (height, width, channels).

    From Python 3.14 on, `BY_LINE` gives `BY_SAMPLE`, which readers decode to the same array.
    """
    height, width, channels = np.atleast_3d(samples).shape
    is_planar = channels > 1 and interleaving == BY_PLANE
    samples = np.moveaxis(samples, 2, 0) if is_planar else samples
    samples = np.ascontiguousarray(samples, "<u2" if precision > 8 else "u1")
    if _USES_PYJPEGLS:
        write = require("jpeg_ls", extra).encode_buffer
        return bytes(
            write(samples.tobytes(), height, width, channels, precision, error, interleaving)
        )
    options = {"bitspersample": precision, "planar": is_planar}
    return bytes(imagecodecs.jpegls_encode(samples, error, **options))
