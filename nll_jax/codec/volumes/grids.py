"""Fixed grids that keep a bound exactly, in the samples' own dtype.

A grid depends on the dtype and the bound, never on the samples. Its points round to themselves,
and so does anything between a value and its point. That is what makes coding stable.
"""

import dataclasses
import functools
import math
from fractions import Fraction

import numpy as np

from nll_jax.format.code_maps import CodeMap, Run, Runs, Steps, from_ranks, to_ranks

# A float grid's step is cut to this many bits, which costs under 0.002 bits a sample.
_STEP_BITS = 11


@dataclasses.dataclass(frozen=True)
class IntegerGrid:
    """Every (2 * tau + 1)th integer, through `anchor`."""

    dtype: np.dtype
    tau: int  # Below 2**62.
    anchor: int

    @property
    def _step(self) -> int:
        return 2 * self.tau + 1

    @property
    def _shift(self) -> int:
        """What makes rank plus shift a multiple of the step at the bottom of each bin."""
        return (self.tau - int(to_ranks(np.array([self.anchor], self.dtype))[0])) % self._step

    def round(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's point, held within the dtype, and the point's number."""
        ranks = to_ranks(samples).astype(np.uint64)
        whole, rest = np.divmod(ranks, self._step)
        carry, place = np.divmod(rest + self._shift, self._step)
        down = np.minimum(np.maximum(place, self.tau) - self.tau, ranks)
        up = np.minimum(
            self.tau - np.minimum(place, self.tau), 256**self.dtype.itemsize - 1 - ranks
        )
        return from_ranks(ranks + up - down, self.dtype), whole + carry

    def code_map(self, first: int, last: int) -> CodeMap:
        return Steps(first * self._step - self._shift + self.tau, self._step)


class FloatGrid:
    """Points that the dtype holds exactly, at most 2 * tau apart or with no value between.

    Near zero they are the multiples of one step. Where floats become too coarse for that step, each
    power of two starts a piece whose step is an odd number of its own floats' spacing. No point is
    ever rounded, so a sample's error is at most half a step in exact arithmetic.
    """

    def __init__(self, dtype: np.dtype, tau: float) -> None:
        self.dtype, info = dtype, np.finfo(dtype)
        self._largest = float(info.max)
        tau = min(tau, self._largest / 2)
        # The spacing of the coarsest floats in the first piece, as a power of two.
        unit = max(math.frexp(tau)[1] + 1 - _STEP_BITS, info.minexp - info.nmant)
        reach = Fraction(tau) / Fraction(2) ** unit
        units = max(math.floor(2 * reach), 1)
        pieces = [(0.0, math.ldexp(units, unit), -(-(2 << info.nmant) // units))]
        for octave in range(1, info.maxexp - info.nmant - unit):
            units = 2 * (math.floor(reach) >> octave) + 1
            start, step = (
                math.ldexp(1, unit + octave + info.nmant),
                math.ldexp(units, unit + octave),
            )
            pieces.append((start, step, -(-(1 << info.nmant) // units)))
        starts, steps, counts = zip(*pieces, strict=True)
        self._starts, self._steps = np.array(starts), np.array(steps)
        self._ends = np.array([*starts[1:], self._largest])
        # The number of each piece's first point; below 2**63, as the number of floats is.
        self._firsts = np.cumsum([0, *counts[:-1]], dtype=np.int64)

    def round(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each finite sample's point, and the point's signed number."""
        sizes = np.abs(samples, dtype=np.float64)
        low, high = np.searchsorted(self._starts, [sizes.min(), sizes.max()], "right") - 1
        piece = low if low == high else np.searchsorted(self._starts, sizes, "right") - 1
        start, step = self._starts[piece], self._steps[piece]
        with np.errstate(over="ignore", under="ignore"):
            offsets = sizes - start
            steps = np.rint(offsets / step)
            if self.dtype.itemsize == 8:
                # Only here can the quotient's own rounding cross a half. This difference is exact.
                excess = 2 * (offsets - np.minimum(steps * step, self._largest))
                steps += (excess > step).astype(np.int8) - (excess < -step)
            points = np.minimum(start + steps * step, self._ends[piece])
            numbers = self._firsts[piece] + steps.astype(np.int64)
            # Adding zero turns -0 into 0.
            points = (np.copysign(points, samples) + 0.0).astype(self.dtype)
        return points, np.where(samples < 0, -numbers, numbers)

    def has_step_within(self, tau: float, largest: float) -> bool:
        """Whether no two points up to the size `largest` are more than 2 * tau apart."""
        return bool(self._steps[self._starts <= largest].max() <= 2 * tau)

    def code_map(self, first: int, last: int) -> CodeMap:
        runs = []
        while first <= last:
            piece = int(np.searchsorted(self._firsts, abs(first), "right")) - 1
            own, step = int(self._firsts[piece]), float(self._steps[piece])
            size = min(float(self._starts[piece]) + (abs(first) - own) * step, self._largest)
            if first < 0 and piece:
                end = -own
            else:
                end = int(self._firsts[piece + 1]) - 1 if piece + 1 < len(self._firsts) else last
            runs.append(Run(min(end, last) - first + 1, math.copysign(size, first), step))
            first += runs[-1].length
        return Runs(tuple(runs))


Grid = IntegerGrid | FloatGrid


float_grid = functools.lru_cache(maxsize=32)(FloatGrid)


def grid_for(dtype: np.dtype, tau: float, nodata: float | None) -> Grid:
    """For a positive `tau`. Integers' points include `nodata`, or else 0."""
    if dtype.kind == "f":
        return float_grid(dtype, tau)
    return IntegerGrid(dtype, min(int(tau), 2**62 - 1), int(nodata or 0))


def neighbour(value: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """The next value of the dtype."""
    if value.dtype.kind == "f":
        with np.errstate(under="ignore"):
            return np.nextafter(value, towards)
    return value + (towards > value).astype(value.dtype) - (towards < value).astype(value.dtype)
