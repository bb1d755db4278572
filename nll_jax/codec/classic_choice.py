"""Finding a classic record that beats the model, at almost no cost where none will.

There are three rounds, each dearer than the last and entered only if the one before came close:
an estimate from a few rows, quick DEFLATE, and then LZMA and WebP.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.engines.threads import run_all
from nll_jax.format import classic
from nll_jax.format.classic import Filter
from nll_jax.format.levels import sample_rows, to_levels

_SAMPLE_PIXELS = 2**12
_SAMPLE_SHARE = 32
# A string that recurs is a copy, and no accident of a smooth photograph, if it is short and has
# strong contrast, or else is long. Both lengths are in pixels.
_SHORT_STRING, _LONG_STRING = 8, 32
_STRONG_CONTRAST = 32
# The estimate treats each channel separately, while in drawn gradients one channel gives away the
# others.
_COLOUR_DISCOUNT = 0.7
_MOST_COLOURS_OF_A_MASK = 8
_DRAWN_REPETITION = 0.1
# Where the size to reach is this small, fixed costs decide, and the estimate leaves those out.
_SMALL_BYTES = 128
# An icon is searched harder. Larger tiles may be an array's chunks, and come by the thousand.
_ICON_PIXELS, _SMALL_ICON_BYTES = 2**12, 512
# WebP's exhaustive setting takes ten times as long again. At each effort, only tiles of fewer
# pixels than this get it.
_EXHAUSTIVE_PIXELS = {1: _ICON_PIXELS, 2: 2**15, 3: math.inf}
# Slow settings seldom make a record smaller than quick ones do by more than this factor.
_MOST_GAIN_OF_SLOW_SETTINGS = 1.2
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# LZMA and WebP take some 200 MB on the largest tile.
_MAX_WORKERS = 4


class _Estimate(NamedTuple):
    """An optimistic size in bytes, and the share of the detail that repeats other detail."""

    size: float
    repetition: float


class _Draft(NamedTuple):
    """The best quick record of a tile."""

    record: bytes
    prefix: bytes = b""
    neighbours: Filter = Filter.NONE


def records_smaller_than(tiles: Sequence[np.ndarray], size: int, effort: int) -> list[bytes] | None:
    """A record for each tile of samples (h, w, c), if together they can take under `size` bytes."""
    repetition = 1.0
    is_icon = tiles[0][..., 0].size < _ICON_PIXELS
    if size > (_SMALL_ICON_BYTES if is_icon else _SMALL_BYTES):
        estimates = [_estimate(tile) for tile in tiles]
        # At higher efforts a wasted try is nothing beside the model's time.
        if sum(estimate.size for estimate in estimates) > size * effort:
            return None
        repetition = max(estimate.repetition for estimate in estimates)
    drafts = run_all(_draft, tiles, _MAX_WORKERS)
    records = [draft.record for draft in drafts]
    # The stronger codecs gain little on DEFLATE in noise, and can take a third of it in graphics.
    shortfall = sum(map(len, records)) / max(size, 1)
    if shortfall < 1.1 + 2 * repetition:
        jobs = [
            (tile, draft, len(draft.record) / shortfall)
            for tile, draft in zip(tiles, drafts, strict=True)
        ]
        records = run_all(lambda job: _refine(*job, effort), jobs, _MAX_WORKERS)
    return records if sum(map(len, records)) < size else None


def looks_drawn(tile: np.ndarray) -> bool:
    """Whether a tile of samples (h, w, c) is flat, or repeats itself as no photograph does."""
    return _estimate(tile).repetition > _DRAWN_REPETITION


def _estimate(tile: np.ndarray) -> _Estimate:
    height, width, channels = tile.shape
    area = height * width
    least = _SAMPLE_PIXELS if area < _ICON_PIXELS else min(_SAMPLE_PIXELS, area // 4)
    pixels = max(least * 3 // max(3, channels), area // _SAMPLE_SHARE)
    rows = sample_rows(tile, pixels).reshape(-1, channels)
    colours = 1 + np.count_nonzero(np.diff(np.sort(_hash_columns(rows.T))))
    if colours <= _MOST_COLOURS_OF_A_MASK or len(rows) < 2 * _LONG_STRING:
        return _Estimate(0, 1)

    steps = np.diff(rows, axis=0, prepend=rows[:1])
    short = _hash_strings(_hash_columns(steps.T), 1, _SHORT_STRING)
    long = _hash_strings(short, _SHORT_STRING, _LONG_STRING)
    short = short[: len(long)]
    contrast = np.abs(np.diff(rows[:, channels // 2].astype(np.int32), prepend=0))
    strong = np.convolve(contrast, np.ones(_SHORT_STRING), "valid")[: len(long)] >= _STRONG_CONTRAST
    detailed = short != 0
    copied = detailed & (strong & _recurs(short) | _recurs(long))
    repetition = int(copied.sum()) / max(1, int(detailed.sum()))

    novel = np.flatnonzero(detailed & ~copied) + _SHORT_STRING // 2
    bits = min(_entropy(steps[novel]), _entropy(rows[novel])) * channels
    bits *= _COLOUR_DISCOUNT if 1 < channels <= 4 else 1
    if channels > 1 and colours <= classic.MAX_PALETTE_COLOURS:
        bits = min(bits, math.log2(colours))
    # More strings recur in the whole tile than in a few of its rows, hence the second factor.
    bits *= len(novel) / len(long) * (1 - repetition) ** 2
    return _Estimate(bits * area / 8, repetition)


def _recurs(keys: np.ndarray) -> np.ndarray:
    """True at all but one of the places of each key."""
    order = np.argsort(keys)
    recurs = np.zeros(len(keys), bool)
    recurs[order[1:]] = np.diff(keys[order]) == 0
    return recurs


def _hash_columns(columns: np.ndarray) -> np.ndarray:
    """One uint64 for each position of (columns, positions); 0 where every column is 0."""
    keys = np.zeros(columns.shape[1], np.uint64)
    for column in columns:
        keys = (keys + column) * _HASH_MULTIPLIER
        keys ^= keys >> np.uint64(29)
    return keys


def _hash_strings(keys: np.ndarray, length: int, wanted: int) -> np.ndarray:
    """From the keys of the strings of `length` at each place, those of a length 2**n times that."""
    while length < wanted:
        keys = keys[:-length] * _HASH_MULTIPLIER + keys[length:]
        keys ^= keys >> np.uint64(29)
        length *= 2
    return keys


def _entropy(values: np.ndarray) -> float:
    counts = np.bincount(values.ravel())
    shares = counts[counts > 0] / values.size
    return float(-(shares * np.log2(shares)).sum())


def _palette(levels: np.ndarray) -> tuple[bytes, np.ndarray] | None:
    """The prefix and the indices (h, w, 1) of a tile with few colours."""
    height, width, channels = levels.shape
    if channels * levels.itemsize > 8:
        return None
    pixels = levels.reshape(-1, channels)
    keys: np.ndarray = np.zeros(len(pixels), "u4" if channels * levels.itemsize <= 4 else "u8")
    for column in pixels.T:
        keys <<= 8 * levels.itemsize
        keys |= column
    changes = np.concatenate([[0], 1 + np.flatnonzero(keys[1:] != keys[:-1])])
    if len(np.unique(keys[changes[:: 1 + len(changes) // 4096]])) > classic.MAX_PALETTE_COLOURS:
        return None
    distinct, first = np.unique(keys[changes], return_index=True)
    if len(distinct) > classic.MAX_PALETTE_COLOURS:
        return None
    indices = np.searchsorted(distinct, keys).astype(np.uint8).reshape(height, width, 1)
    return classic.palette_prefix(pixels[changes[first]]), indices


def _draft(tile: np.ndarray) -> _Draft:
    levels = to_levels(tile)
    if (levels == levels[0, 0]).all():
        return _Draft(classic.constant_record(levels[0, 0]))
    drafts = []
    for prefix, plane in filter(None, [(b"", levels), _palette(levels)]):
        for neighbours in (Filter.NONE, Filter.ABOVE, Filter.LEFT, Filter.BOTH):
            record = classic.deflate_record(classic.to_stream(plane, neighbours), level=4)
            drafts.append(_Draft(prefix + record, prefix, neighbours))
        if len(prefix) + classic.packed_size(plane) < min(len(d.record) for d in drafts):
            drafts.append(_Draft(prefix + classic.packed_record(plane), prefix))
    return min(drafts, key=lambda draft: len(draft.record))


def _refine(tile: np.ndarray, draft: _Draft, goal: float, effort: int) -> bytes:
    """The best record from the stronger codecs, whose slow settings run only if `goal` is near."""
    if draft.record[0] in (classic.Method.CONSTANT, classic.Method.PACKED):
        return draft.record
    levels = to_levels(tile)
    prefix, plane = (_palette(levels) if draft.prefix else None) or (b"", levels)
    stream = classic.to_stream(plane, draft.neighbours)

    def webp(method: int, quality: int) -> list[bytes]:
        if classic.suits_webp(levels.shape, levels.dtype):
            return [classic.webp_record(levels, method, quality)]
        return [prefix + classic.webp_record(plane, method, quality)] if prefix else []

    quick = [draft.record, prefix + classic.lzma_record(stream), *webp(method=2, quality=40)]
    records = [min(quick, key=len)]
    if len(records[0]) < _MOST_GAIN_OF_SLOW_SETTINGS * goal:
        exhaustive = levels.shape[0] * levels.shape[1] < _EXHAUSTIVE_PIXELS[effort]
        records += webp(method=6, quality=100) if exhaustive else webp(method=5, quality=75)
        if draft.neighbours:
            records.append(prefix + classic.lzma_record(classic.to_stream(plane, Filter.NONE)))
        if len(draft.record) < _MOST_GAIN_OF_SLOW_SETTINGS * len(records[0]):
            records.append(prefix + classic.deflate_record(stream, level=9))
    return min(records, key=len)
