"""Palette images are coded as colours; the palette is kept to turn them back into indices.

PALETTE holds the entries in the page's dtype (little-endian) and channel count. Where several
entries have one colour, PALETTE_RANKS says which of them each pixel used: the page's height and
width (two little-endian uint32), then a deflated uint16 a pixel.
"""

import dataclasses
import struct
import zlib

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.format.document import Page

_SIZE = struct.Struct("<II")


def _keys(colours: np.ndarray) -> np.ndarray:
    """One integer for each colour of up to four channels, (..., channels) -> (...)."""
    bits = 8 * colours.dtype.itemsize
    keys = np.zeros(colours.shape[:-1], np.uint32 if bits == 8 else np.uint64)
    for channel in range(colours.shape[-1]):
        keys <<= bits
        keys |= colours[..., channel]
    return keys


def _pack_ranks(ranks: np.ndarray) -> bytes:
    return _SIZE.pack(*ranks.shape) + zlib.compress(ranks.astype("<u2").tobytes(), 9)


def _unpack_ranks(page: Page) -> np.ndarray:
    data = page.metadata[meta.PALETTE_RANKS]
    height, width = page.samples.shape[:2]
    if _SIZE.unpack_from(data) != (height, width):
        raise DamagedFileError("the palette's metadata is for an image of another size")
    raw = zlib.decompressobj().decompress(data[_SIZE.size :], 2 * height * width)
    return np.frombuffer(raw, "<u2").reshape(height, width)


def expand(indices: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, dict[str, bytes]]:
    """The colours of `indices` (h, w) in `entries` (n, channels), and the metadata to undo it."""
    if indices.max() >= len(entries):
        raise DamagedFileError(
            f"a pixel uses entry {indices.max()} of a {len(entries)}-entry palette"
        )
    metadata = {meta.PALETTE: entries.astype(entries.dtype.newbyteorder("<")).tobytes()}
    keys = _keys(entries)
    order = np.argsort(keys, kind="stable")
    rank_of_entry = np.empty(len(entries), np.uint16)
    rank_of_entry[order] = np.arange(len(entries)) - np.searchsorted(keys[order], keys[order])
    if rank_of_entry.any() and (ranks := rank_of_entry[indices]).any():
        metadata[meta.PALETTE_RANKS] = _pack_ranks(ranks)
    return entries[indices], metadata


def entries_of(page: Page) -> np.ndarray:
    """The page's palette, (n, channels)."""
    dtype = page.samples.dtype
    entries = np.frombuffer(page.metadata[meta.PALETTE], dtype.newbyteorder("<")).astype(dtype)
    return entries.reshape(-1, meta.channel_count(page.samples))


def indices_of(page: Page) -> np.ndarray | None:
    """The indices (h, w), or None if the page has no palette or a colour that is not in it."""
    if meta.PALETTE not in page.metadata:
        return None
    entry_keys = _keys(entries_of(page))
    order = np.argsort(entry_keys, kind="stable")
    sorted_keys = entry_keys[order]
    ranks = _unpack_ranks(page) if meta.PALETTE_RANKS in page.metadata else None
    indices = np.empty(page.samples.shape[:2], np.uint8 if len(order) <= 256 else np.uint16)
    # The image is searched a band at a time, because the search makes eight bytes a pixel.
    for top in range(0, len(indices), 256):
        rows = slice(top, top + 256)
        keys = _keys(page.samples[rows])
        places = np.searchsorted(sorted_keys, keys).clip(max=len(order) - 1)
        if (sorted_keys[places] != keys).any():
            return None
        if ranks is not None:
            twins = (places + ranks[rows]).clip(max=len(order) - 1)
            places = np.where(sorted_keys[twins] == keys, twins, places)
        indices[rows] = order[places]
    return indices


def crop_ranks(whole: Page, window: tuple[slice, slice]) -> Page:
    """`whole`, with its PALETTE_RANKS, if any, cut down to a window of it."""
    if meta.PALETTE_RANKS not in whole.metadata:
        return whole
    ranks = _pack_ranks(_unpack_ranks(whole)[window])
    return dataclasses.replace(whole, metadata={**whole.metadata, meta.PALETTE_RANKS: ranks})
