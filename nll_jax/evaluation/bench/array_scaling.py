"""What small chunks of an array cost, and what a second core gives on a large one."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from nll_jax.evaluation.array_measure import measure_array
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.bench.cores import pinned
from nll_jax.evaluation.bench.scaling import mosaic
from nll_jax.evaluation.bench.timing import Spread, timed
from nll_jax.evaluation.codecs import Model, Setting, SetUp

CHUNK_SIDE, CHUNKS_DOWN, CHUNKS_ACROSS = 64, 25, 40
LARGE_SIDE = 8000


@dataclasses.dataclass(frozen=True)
class TimeRatio:
    what: str
    encode: Spread
    decode: Spread


def _plane_like(array: Array, bound: float, height: int, width: int) -> np.ndarray:
    """A mosaic of the array's first plane, with enough noise that no two rows are the same."""
    axes = array.axes or "YX".rjust(array.samples.ndim, "Z")[-array.samples.ndim :]
    first = np.atleast_2d(array.samples[tuple(slice(None) if a in "YX" else 0 for a in axes)])
    plane, rng = mosaic(first, height, width), np.random.default_rng(0)
    for row in plane:
        valid = array.valid(row)
        if plane.dtype.kind == "f":
            row[valid] += bound * rng.random(width, np.float32)[valid]
        else:
            row[valid] ^= rng.integers(0, 2, width, np.bool_)[valid]
    return plane


def _checked(model: Model, plane: np.ndarray, like: Array, bound: float) -> SetUp:
    return measure_array(model, Array(plane, "YX", like.nodata), Setting(bound))[1]


def _seconds(set_ups: Sequence[SetUp], cores: int) -> tuple[float, float]:
    with pinned(cores):
        files, encoding = timed(lambda: [set_up.encode() for set_up in set_ups])
        calls = [functools.partial(s.decode, f) for s, f in zip(set_ups, files, strict=True)]
        return encoding, timed(lambda: [call() for call in calls])[1]


def _ratio(what: str, rounds: Sequence[Sequence[tuple[float, float]]]) -> TimeRatio:
    ratios = np.array([np.divide(first, second) for first, second in rounds])
    return TimeRatio(what, *(Spread.of(column.tolist()) for column in ratios.T))


def time_chunks(model: Model, array: Array, bound: float, repeats: int) -> TimeRatio:
    """Codes the squares of a mosaic in a call each, as Zarr would, and the whole mosaic."""
    plane = _plane_like(array, bound, CHUNKS_DOWN * CHUNK_SIDE, CHUNKS_ACROSS * CHUNK_SIDE)
    chunks = [
        _checked(model, chunk.copy(), array, bound)
        for band in np.vsplit(plane, CHUNKS_DOWN)
        for chunk in np.hsplit(band, CHUNKS_ACROSS)
    ]
    whole = [_checked(model, plane, array, bound)]
    what = f"{len(chunks)} chunks of {CHUNK_SIDE}x{CHUNK_SIDE} over one array, on one core"
    return _ratio(what, [(_seconds(chunks, 1), _seconds(whole, 1)) for _ in range(repeats)])


def time_second_core(model: Model, array: Array, bound: float, repeats: int) -> TimeRatio:
    plane = _plane_like(array, bound, LARGE_SIDE, LARGE_SIDE)
    whole = [_checked(model, plane, array, bound)]
    what = f"One core over two, on {math.prod(plane.shape) / 1e6:.3g} million samples"
    return _ratio(what, [(_seconds(whole, 1), _seconds(whole, 2)) for _ in range(repeats)])
