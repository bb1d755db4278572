"""Finding a classic record that beats the model, at almost no cost where none will.

There are three rounds, each dearer than the last and entered only if the one before came close:
an estimate from a few rows, quick DEFLATE, and then LZMA and WebP.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.codec import classic
from nll_jax.codec.classic import Filter
from nll_jax.codec.levels import sample_rows, to_levels
from nll_jax.codec.scheduler import run_all

_SAMPLE_PIXELS = 2**12
_SAMPLE_SHARE = 32
# The length of a string of samples which is unlikely to recur by chance in a photograph.
_MATCH_SAMPLES = 9
# Below this many bytes to beat, fixed costs decide, and the estimate knows nothing of those.
_SMALL_BYTES = 512
_SMALL_PIXELS = 2**14
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# LZMA and WebP take some 200 MB on the largest tile.
_MAX_WORKERS = 4


class _Estimate(NamedTuple):
    """A hopeful size in bytes, and the share of the detail that repeats other detail."""

    size: float
    repetition: float


class _Draft(NamedTuple):
    """The best quick record of a tile."""

    record: bytes
    prefix: bytes = b""
    neighbours: Filter = Filter.NONE


def beat(tiles: Sequence[np.ndarray], size: int, effort: int) -> list[bytes] | None:
    """A record for each tile of samples (h, w, c), if together they can take under `size` bytes."""
    repetition = 1.0
    if size > _SMALL_BYTES:
        estimates = [_estimate(tile) for tile in tiles]
        if sum(estimate.size for estimate in estimates) > size:
            return None
        repetition = max(estimate.repetition for estimate in estimates)
    drafts = run_all(_draft, tiles, _MAX_WORKERS)
    records = [draft.record for draft in drafts]
    # The stronger codecs gain little on DEFLATE in noise, and can take a third of it in graphics.
    if sum(map(len, records)) < size * (1.1 + 2 * repetition):
        jobs = list(zip(tiles, drafts, strict=True))
        records = run_all(lambda job: _refine(*job, effort), jobs, _MAX_WORKERS)
    return records if sum(map(len, records)) < size else None


def _estimate(tile: np.ndarray) -> _Estimate:
    height, width, channels = tile.shape
    pixels = max(_SAMPLE_PIXELS * 3 // max(3, channels), height * width // _SAMPLE_SHARE)
    rows = sample_rows(tile, pixels).reshape(-1, channels)
    steps = np.diff(rows, axis=0, prepend=rows[:1])
    keys = _hash_columns(steps.T)
    span = min(-(-_MATCH_SAMPLES // channels), len(keys))
    strings = _hash_columns(np.lib.stride_tricks.sliding_window_view(keys, span).T)
    _, first = np.unique(strings, return_index=True)
    repetition = max(0.0, 1 - len(first) / max(1, np.count_nonzero(strings)))

    # Only the first occurrence of a string costs bits. More of them recur in the whole tile than
    # in a few rows, hence the second discount.
    novel = first + span // 2
    bits = min(_entropy(steps[novel]), _entropy(rows[novel])) * channels
    if channels > 1:
        ordered = np.sort(_hash_columns(rows.T))
        colours = 1 + np.count_nonzero(np.diff(ordered))
        if colours <= classic.MAX_PALETTE_COLOURS:
            bits = min(bits, 0.7 * math.log2(colours))
    bits *= len(first) / len(strings) * (1 - repetition) ** 2
    return _Estimate(bits * height * width / 8, repetition)


def _hash_columns(columns: np.ndarray) -> np.ndarray:
    """One uint64 for each position of (columns, positions); 0 where every column is 0."""
    keys = np.zeros(columns.shape[1], np.uint64)
    for column in columns:
        keys = (keys + column) * _HASH_MULTIPLIER
        keys ^= keys >> np.uint64(29)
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
    keys = np.zeros(len(pixels), np.uint32 if channels * levels.itemsize <= 4 else np.uint64)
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


def _refine(tile: np.ndarray, draft: _Draft, effort: int) -> bytes:
    if draft.record[0] in (classic.Method.CONSTANT, classic.Method.PACKED):
        return draft.record
    levels = to_levels(tile)
    prefix, plane = (_palette(levels) if draft.prefix else None) or (b"", levels)
    records = [draft.record]
    for neighbours in dict.fromkeys([draft.neighbours, Filter.NONE]):
        stream = classic.to_stream(plane, neighbours)
        records.append(prefix + classic.deflate_record(stream, level=9))
        records.append(prefix + classic.lzma_record(stream))
    # WebP's exhaustive setting takes ten times as long.
    exhaustive = effort > 2 or levels.shape[0] * levels.shape[1] <= _SMALL_PIXELS
    webp = functools.partial(
        classic.webp_record, method=6 if exhaustive else 5, quality=100 if exhaustive else 75
    )
    if classic.suits_webp(levels.shape, levels.dtype):
        records.append(webp(levels))
    elif prefix:
        records.append(prefix + webp(plane))
    return min(records, key=len)
