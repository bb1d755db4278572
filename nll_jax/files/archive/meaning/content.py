"""Tells from their values that samples are classes, flags or coordinates.

A measurement's values have an order that means something: neighbours that differ mostly differ by
little. Classes lie in patches whose values jump, flags change a bit at a time, and coordinates rise
evenly. Only some windows of an array are read, unless most of it is one value.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from nll_jax.files.io.mapping import blocks

_WINDOW_SIDE, _LINE_LENGTH = 64, 2**12
# Reading stops at this many neighbours that differ, and this many windows that have some.
_ENOUGH_CHANGES, _ENOUGH_WINDOWS, _MOST_WINDOWS = 2**12, 6, 64
# An axis this short may list unlike things, such as a flux, its error and its mask.
_SHORT_AXIS = 16
_FEW_VALUES, _SOME_VALUES, _MANY_VALUES = 16, 32, 64
_LEAST_RAMP, _LEAST_PART = 8, 2**9
# In these formats the axes X, Y and Z are those of space, whose slices are all of one kind.
_VOLUMES = ("dcm", "nii", "mrc")
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


def guess(samples: np.ndarray, axes: str | None, nodata: float | None, origin: str) -> str | None:
    """Why one channel of a source in the format `origin` seems to hold no measurement, or None."""
    if axes and "Y" in axes and min(samples.shape[axes.index(a)] for a in "YX") > _SHORT_AXIS:
        plane = [axes.index("Y"), axes.index("X")]
    else:
        long = [axis for axis, length in enumerate(samples.shape) if length > _SHORT_AXIS]
        plane = long[-2:] or sorted(np.argsort(samples.shape, kind="stable")[-2:].tolist())
    planes = np.moveaxis(samples, plane, range(-len(plane), 0))
    planes = planes if len(plane) == 2 else planes[..., None, :]
    # A dose may well fall steadily, and no DICOM image holds coordinates.
    if why := of_planes(planes, nodata, is_part=False, has_coordinates=origin != "dcm"):
        return why
    letters = [letter for axis, letter in enumerate(axes or "") if axis not in plane]
    for axis, length in enumerate(planes.shape[:-2]):
        is_space = origin in _VOLUMES and letters[axis : axis + 1] in (["X"], ["Y"], ["Z"])
        for index in range(length) if 1 < length <= _SHORT_AXIS and not is_space else ():
            if why := of_planes(planes[(slice(None),) * axis + (index,)], nodata, is_part=True):
                return f"in its slice {index}, {why}"
    return None


def _windows(planes: np.ndarray) -> Iterator[np.ndarray]:
    """All of an array's last two axes in small pieces, of which any first few are spread evenly."""
    *stack, height, width = planes.shape
    rows = min(height, _WINDOW_SIDE)
    columns = min(width, _LINE_LENGTH // rows)
    grid = (*stack, -(-height // rows), -(-width // columns))
    count = math.prod(grid)
    steps = itertools.count(max(1, int(count * _GOLDEN_SECTION)))
    step = next(each for each in steps if math.gcd(each, count) == 1)
    for turn in range(count):
        *place, row, column = np.unravel_index((count // 2 + turn * step) % count, grid)
        top, left = min(row * rows, height - rows), min(column * columns, width - columns)
        yield planes[(*place, slice(top, top + rows), slice(left, left + columns))]


def _sampled_windows(planes: np.ndarray, nodata: float | None, enough: int) -> np.ndarray | None:
    """Windows that are not flat, as float64 (windows, rows, columns) with NaN where missing."""
    found, changes = [], 0
    for window in _windows(planes):
        if not (window != window[0, 0]).any():
            continue
        with np.errstate(invalid="ignore"):
            values = window.astype(np.float64)
        is_missing = ~np.isfinite(values) | (window == nodata if nodata is not None else False)
        if is_missing.all():
            continue
        values[is_missing] = np.nan
        found.append(values)
        changes += 2 * int(np.count_nonzero(values[:, 1:] > values[:, :-1]))
        if len(found) >= _MOST_WINDOWS or (changes >= _ENOUGH_CHANGES and len(found) >= enough):
            break
    return np.stack(found) if found else None


def of_planes(
    planes: np.ndarray, nodata: float | None, is_part: bool, has_coordinates: bool = True
) -> str | None:
    sample = _sampled_windows(planes, nodata, 2 if is_part else _ENOUGH_WINDOWS)
    is_line = planes.shape[-2] == 1 or planes.shape[-1] == 1
    # A picture of 8 or 16 bits may well be a gradient.
    has_coordinates &= planes.itemsize > 2 or (is_line and planes.itemsize > 1)
    if has_coordinates and (
        _is_stepped(planes) if sample is None else _is_ramp(sample, is_line and planes.ndim == 2)
    ):
        return "its values rise or fall steadily, as coordinates do"
    if sample is None:
        return None
    # A line or a scrap of a measurement may have few values, but as floats they are seldom all
    # whole.
    is_whole_floats = planes.dtype.kind == "f" and not (sample % 1 > 0).any()
    if is_part and (is_line or planes.size < _LEAST_PART) and not is_whole_floats:
        return None
    with np.errstate(all="ignore"):
        return _Values(sample, planes).guess(is_part, is_line)


def _is_stepped(planes: np.ndarray) -> bool:
    """Whether planes that are each one value differ, as those of a cube of wavelengths do."""
    corners = planes[..., 0, 0]
    return bool(corners.size > 1 and np.isfinite(corners).all() and corners.min() < corners.max())


def _is_ramp(sample: np.ndarray, is_one_line: bool) -> bool:
    for axis in (1, 2):
        with np.errstate(over="ignore"):
            steps = np.diff(np.where(sample == 0, np.nan, sample), axis=axis)
        steps = steps[np.isfinite(steps)]
        if sample.shape[axis] < _LEAST_RAMP or len(steps) < _LEAST_RAMP - 2:
            continue
        steps = steps * np.sign(np.median(steps))
        # A longitude wraps around.
        steps = steps[~((steps > -361) & (steps < -300) & (np.median(steps) < 30))]
        low, high = np.quantile(steps, [0.05, 0.95])
        if is_one_line and high > 0 and steps.min() >= 0:
            return True
        if steps.min() > 0 and high <= 8 * low:
            return True
    return False


class _Values:
    """The distinct values of a sample, and the pairs of neighbours that have them."""

    def __init__(self, sample: np.ndarray, planes: np.ndarray) -> None:
        self._sampled_windows, self._planes, is_valid = sample, planes, ~np.isnan(sample)
        self._values, found, self._counts = np.unique(
            sample[is_valid], return_inverse=True, return_counts=True
        )
        ranks = np.full(sample.shape, -1, np.int32)
        ranks[is_valid] = found
        first = np.concatenate([ranks[:, :, 1:].ravel(), ranks[:, 1:].ravel()])
        second = np.concatenate([ranks[:, :, :-1].ravel(), ranks[:, :-1].ravel()])
        is_pair = (first >= 0) & (second >= 0)
        self._first, self._second = first[is_pair], second[is_pair]
        self._jumps = np.abs(self._first - self._second)

    def guess(self, is_part: bool, is_line: bool) -> str | None:
        values, counts = self._values, self._counts
        is_wide = self._planes.dtype.kind != "f" and self._planes.itemsize > 2
        is_dense = _MANY_VALUES < len(values) > np.ptp(values) / 2
        if is_line and is_wide and is_dense and self._jumps.any() and self._disorder() > 0.75:
            return "it lists whole numbers in no order, as indices do"
        # The edge of a volume may have a few samples of a measurement, each with its own value.
        repeats = counts.sum() - (counts.max() if is_part or len(values) > _FEW_VALUES else 0)
        if repeats < (8 if is_part else 3) * len(values) or not self._jumps.any():
            return None
        same, next_to, further = self._neighbours()
        patchiness = np.average(same, weights=self._weights())
        if len(values) <= _FEW_VALUES and patchiness < 0.5 and self._is_a_bell():
            return None
        if self._has_at_most(_FEW_VALUES):
            return f"it has few values ({self._count_in_all}), as classes do"
        if (values != np.round(values)).any():
            return None
        is_patch = (same > 0.3) & (same > 3 * next_to) & (further >= next_to)
        has_patches = np.average(is_patch, weights=self._weights()) > 0.6
        if has_patches or (patchiness > 0.75 and self._has_at_most(_SOME_VALUES)):
            return None if self._is_enlarged() else "it lies in patches of one value, as labels do"
        if self._disorder() > 0.75 and self._has_at_most(_MANY_VALUES):
            return "its values have no order, as classes have none"
        return "its values change bit by bit, as flags do" if self._are_flags() else None

    def _has_at_most(self, count: int) -> bool:
        """Whether the array has about `count` values or fewer.

        The windows may have missed a dark image's few bright spots, so the whole array is counted.
        They may have missed rare classes too, so that count may be twice as high.
        """
        return len(self._values) <= count and self._count_in_all <= 2 * count

    @functools.cached_property
    def _count_in_all(self) -> int:
        found = np.empty(0, self._planes.dtype)
        for span in blocks(self._planes.shape):
            line = self._planes[span].ravel()
            found = np.union1d(found, line[np.r_[True, line[1:] != line[:-1]]])
            if len(found) > 2 * _MANY_VALUES:
                break
        return len(found)

    def _weights(self) -> np.ndarray:
        """Each value's vote. The commonest is the background, and no large area outvotes others."""
        weights = np.sqrt(self._counts)
        weights[self._counts.argmax()] = 0
        return weights

    def _neighbours(self) -> np.ndarray:
        """For each value, the shares of its neighbours that are equal, one rank off, or further."""
        kinds, size = np.minimum(self._jumps, 2), 3 * len(self._values)
        counts = sum(
            np.bincount(3 * r + kinds, minlength=size) for r in (self._first, self._second)
        )
        counts = np.reshape(counts, (-1, 3)).T
        return counts / np.maximum(counts.sum(axis=0), 1)

    def _disorder(self) -> float:
        """The mean jump between unequal neighbours, over that among values drawn at random."""
        return float(self._jumps[self._jumps > 0].mean() / ((len(self._values) + 1) / 3))

    def _is_a_bell(self) -> bool:
        """Whether the histogram is that of faint noise: evenly spaced, with one peak and tails."""
        is_common = self._counts > self._counts.max() / 50
        values, counts = self._values[is_common], self._counts[is_common]
        if len(values) < 5 or np.ptp(gaps := np.diff(values)) > gaps.min() / 2:
            return False
        peak = counts.argmax()
        has_one_peak = (np.diff(counts[: peak + 1]) > 0).all() and (
            np.diff(counts[peak:]) < 0
        ).all()
        return bool(has_one_peak and peak and counts[-1] < counts[peak] / 3)

    def _is_enlarged(self) -> bool:
        """Whether the array is a measurement whose rows and columns have been repeated."""
        ranks, steps, spans = np.searchsorted(self._values, self._sampled_windows), [], []
        for window in ranks:
            rows = window[np.r_[True, (window[1:] != window[:-1]).any(axis=1)]]
            small = rows[:, np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)]]
            if 3 * small.size > window.size:
                return False
            steps += [np.abs(np.diff(small, axis=axis)).ravel() for axis in (0, 1)]
            spans.append(np.count_nonzero(np.diff(small, axis=1)) / small.size)
        jumps = np.concatenate(steps)
        is_varied = len(self._values) > _MANY_VALUES and np.mean(spans) > 0.6
        return bool(is_varied and jumps.mean() < len(self._values) / 6)

    def _are_flags(self) -> bool:
        """A large step of a measurement changes about half of the bits below its highest."""
        if np.abs(self._values).max() >= 2**63:
            return False
        codes = self._values.astype(np.int64)
        codes //= np.gcd.reduce(codes)
        first, second = codes[self._first], codes[self._second]
        is_large = np.abs(first - second) >= 8
        if np.count_nonzero(is_large) < max(64, np.count_nonzero(self._jumps) / 4):
            return False
        first, second = first[is_large][:_LINE_LENGTH], second[is_large][:_LINE_LENGTH]
        # The sign of an integer is one flag, however many bits it fills here.
        changed = first ^ second
        changed = np.where(changed < 0, changed & 0x7FFF, changed)
        flipped = np.unpackbits(changed.view(np.uint8)).sum()
        return bool(flipped < 0.47 * np.log2(2.0 * np.abs(first - second)).sum())
