"""Estimates the noise of a field, as the part of it that no smooth surface explains.

A difference of high order along both axes of a plane removes any smooth signal, and leaves white
noise with a known gain. Where there is noise, the estimates of two orders agree. Where there is
only signal, the higher order gives much less.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_LOWER_ORDER, _HIGHER_ORDER = 4, 6
_LEAST_AGREEMENT = 0.8
# The median of the absolute value of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745
_FEWEST_DIFFERENCES, _FEWEST_ROWS = 200, 48
# Rounding to a step adds noise of 0.29 steps. What is not well above that is only the rounding.
_LEAST_STEPS_OF_INTEGERS, _LEAST_STEPS_OF_FLOATS = 0.38, 4


class Noise(NamedTuple):
    """A standard deviation in stored units, or else why there is none."""

    deviation: float | None
    why_none: str | None = None


def _differences(planes: np.ndarray, order: int) -> np.ndarray:
    """The absolute differences of (count, rows, columns), scaled to keep white noise's size."""
    axes = [axis for axis in (1, 2) if planes.shape[axis] > 2 * _HIGHER_ORDER]
    for axis in axes:
        planes = np.diff(planes, order, axis) / math.sqrt(math.comb(2 * order, order))
    return np.abs(planes[np.isfinite(planes)]) if axes else np.empty(0)


def _without_flat_areas(planes: np.ndarray) -> np.ndarray:
    """A background, a mask or a saturated patch has no noise, and says nothing of the rest's."""
    is_flat = np.zeros(planes.shape, bool)
    is_equal = planes[..., 1:] == planes[..., :-1]
    runs = is_equal[..., :-4]
    for shift in range(1, 5):
        runs = runs & is_equal[..., shift : shift - 4 or None]
    if planes.shape[1] > 2 * _HIGHER_ORDER:
        # Weak noise in integers repeats a value along a row, but seldom in three rows at once.
        is_stacked = (planes[:, :-2] == planes[:, 1:-1]) & (planes[:, :-2] == planes[:, 2:])
        runs = runs[:, :-2] & runs[:, 1:-1] & runs[:, 2:] & is_stacked[..., : runs.shape[2]]
    is_flat[:, : runs.shape[1], : runs.shape[2]] = runs
    return np.where(is_flat, np.nan, planes)


def estimate(stacks: Iterable[np.ndarray], dtype: np.dtype, most: int = 2**18) -> Noise:
    """The noise of `stacks`, which are float64 (count, rows, columns) with NaN where missing.

    Only the middle rows of some planes of each stack are read, about `most` samples in all.
    """
    stacks = list(stacks)
    found: dict[int, list[np.ndarray]] = {_LOWER_ORDER: [], _HIGHER_ORDER: []}
    largest = 0.0
    for planes in stacks:
        room = max(1, most // len(stacks))
        planes = planes[:: -(-planes.size // room)]
        spare = planes.shape[1] - max(_FEWEST_ROWS, room // planes.shape[2])
        planes = planes[:, max(0, spare // 2) : planes.shape[1] - max(0, spare // 2)]
        largest = max(largest, float(np.abs(planes[np.isfinite(planes)]).max(initial=0)))
        with np.errstate(all="ignore"):
            planes = _without_flat_areas(planes) if planes.shape[2] > _HIGHER_ORDER else planes
            for order, each in found.items():
                each.append(_differences(planes, order))
    lower, higher = (np.concatenate(each) for each in found.values())
    if len(higher) < _FEWEST_DIFFERENCES:
        return Noise(None, "too little of it varies from sample to sample")
    rough, deviation = (float(np.median(each)) / _MEDIAN_DEVIATION for each in (lower, higher))
    is_float = dtype.kind == "f"
    step = largest * float(np.finfo(dtype).eps) / 2 if is_float else 1
    if deviation <= step * (_LEAST_STEPS_OF_FLOATS if is_float else _LEAST_STEPS_OF_INTEGERS):
        return Noise(None, "it is smooth down to the rounding of its samples")
    if deviation < _LEAST_AGREEMENT * rough:
        return Noise(None, "its finest detail is smooth (which noise can be too, as in CT)")
    return Noise(deviation if is_float else math.sqrt(deviation**2 - 1 / 12))
