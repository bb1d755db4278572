"""The encoder's search for the structure in exact samples: a common step, or a scale and offset."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nll_jax.format.code_maps import CodeMap, Run, Runs, Steps, to_ranks

MODEL_CODES = 2**16
# Beyond this many interquartile ranges of the distinct values, a value is a fill or an outlier.
_FENCE = 16
# A sample that was scaled and offset in its own dtype is off by a few of its spacings.
_SLACK = 4


class Lattice(NamedTuple):
    """Samples as whole numbers that rise with them.

    Attributes:
        numbers: int64 or uint64.
        code_map: Gives the map whose codes 0, 1, ... stand for the numbers from a first to a last.
            It may be a little off, where corrections can make up for it.
    """

    numbers: np.ndarray
    code_map: Callable[[int, int], CodeMap]


def distinct_numbers(numbers: np.ndarray) -> np.ndarray:
    """Sorted."""
    low = numbers.min()
    if int(numbers.max()) - int(low) >= MODEL_CODES:
        return np.unique(numbers)
    is_used = np.zeros(MODEL_CODES, bool)
    is_used[numbers - low] = True
    return np.flatnonzero(is_used).astype(numbers.dtype) + low


def bulk(distinct: np.ndarray) -> np.ndarray:
    """Sorted distinct values, less those far from the rest.

    A fill is one value however many samples have it, so it cannot widen the quartiles.
    """
    if len(distinct) < 5:
        return distinct
    quarter = len(distinct) // 4
    # As Python numbers, which neither overflow nor round 64-bit integers.
    low, high = distinct[quarter].item(), distinct[-1 - quarter].item()
    reach = _FENCE * (high - low)
    low, high = max(low - reach, distinct[0].item()), min(high + reach, distinct[-1].item())
    return distinct[(distinct >= low) & (distinct <= high)]


def rank_lattice(samples: np.ndarray, distinct: np.ndarray) -> Lattice:
    """Ranks, counted in their common step. It is exact for the `distinct` values."""
    known = to_ranks(distinct)
    lowest = known.min()
    stride = max(int(np.gcd.reduce(known - lowest)), 1)
    numbers = ((to_ranks(samples) - lowest) // stride).astype(np.uint64)
    return Lattice(numbers, lambda first, _: Steps(int(lowest) + first * stride, stride))


def scaled_lattice(samples: np.ndarray, distinct: np.ndarray) -> Lattice | None:
    """Floats that are an offset plus a multiple of a scale, if the `distinct` ones all are."""
    values = distinct.astype(np.float64)
    if len(values) < 2 or np.abs(values).max() > 2.0**1000:
        return None
    with np.errstate(all="ignore"):
        fit = _whole_numbers(values) or _scale_and_offset(values, distinct.dtype)
        if fit is None:
            return None
        offset, scale = fit
        numbers = np.rint((samples.astype(np.float64) - offset) / scale).astype(np.int64)
    return Lattice(
        numbers, lambda first, last: Runs((Run(last - first + 1, offset + first * scale, scale),))
    )


def _whole_numbers(values: np.ndarray) -> tuple[float, float] | None:
    if np.abs(values).max() >= 2**47 or (values != np.rint(values)).any():
        return None
    return float(values[0]), float(np.gcd.reduce(np.diff(values).astype(np.int64)))


def _scale_and_offset(values: np.ndarray, dtype: np.dtype) -> tuple[float, float] | None:
    if len(values) > MODEL_CODES:
        return None
    gaps = np.diff(values)
    spacing = float(np.spacing(dtype.type(np.abs(values).max())))
    for divisor in (1, 2, 3):
        # Short gaps fix the scale well enough to count the steps in longer ones.
        scale = gaps.min() / divisor
        for longest in (1.4 * divisor, 8, 64, 512, np.inf):
            short = gaps[gaps < longest * scale]
            scale = short.sum() / np.rint(short / scale).sum()
        numbers = np.concatenate([[0], np.rint(gaps / scale).cumsum()])
        if not numbers[-1] < MODEL_CODES:
            return None
        centred = numbers - numbers.mean()
        scale = (centred * (values - values[0])).sum() / (centred * centred).sum()
        offset = values[0] + (values - values[0] - numbers * scale).mean()
        if np.abs(offset + numbers * scale - values).max() <= min(_SLACK * spacing, scale / 4):
            # Most scales and offsets were typed as short decimals, which leave less to correct.
            fits = [(offset, scale), (float(f"{offset:.7g}"), float(f"{scale:.5g}"))]
            wrong = [((a + numbers * b).astype(dtype) != values).sum() for a, b in fits]
            offset, scale = fits[int(wrong[1] < wrong[0])]
            return float(offset), float(scale)
    return None
