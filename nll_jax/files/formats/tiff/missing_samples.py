"""Samples that a TIFF leaves out, which tifffile would give as 0."""

import imagecodecs
import numpy as np
import tifffile

from nll_jax.engines.threads import core_limit
from nll_jax.files import nodata
from nll_jax.files.formats.tiff.compression import LERC
from nll_jax.files.formats.tiff.ifd import Tag


def read_samples(page: tifffile.TiffPage, tags: list[Tag], data: bytes) -> np.ndarray:
    """The page's array, unsqueezed, with what GDAL gives for the missing samples."""
    assert page.dtype is not None
    # This fills the tiles of a sparse file. tifffile's own reading rejects the lowest float32.
    if (fill := nodata.from_tags(tags, page.dtype)) is not None:
        page.nodata = fill
    samples = page.asarray(squeeze=False, maxworkers=core_limit())
    if page.compression == LERC and samples.dtype.kind == "f":
        _restore_nan(samples, page, data)
    return samples


def _restore_nan(samples: np.ndarray, page: tifffile.TiffPage, data: bytes) -> None:
    """LERC holds NaN as a mask: one for all channels, or one for each."""
    for index, (at, size) in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True)):
        if not (at and size):
            continue
        values, masks = imagecodecs.lerc_decode(data[at : at + size], masks=True)
        if masks is None:
            continue
        plane, depth, top, left, _ = page.decode(None, index)[1]
        height, width = masks.shape[-2:]
        piece = samples[plane, depth, top : top + height, left : left + width]
        within = np.s_[: piece.shape[0], : piece.shape[1]]
        if masks.ndim == 3:
            # Such channels lie one after another, and tifffile takes them to be interleaved.
            piece[...] = np.moveaxis(values, 0, -1)[within]
        valid = np.moveaxis(masks.reshape(-1, height, width), 0, -1)
        np.copyto(piece, np.nan, where=~valid[within])
