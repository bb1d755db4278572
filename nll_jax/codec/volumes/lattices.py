"""The encoder's search for the structure in exact samples: a common step, or a scale and offset."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nll_jax.format.code_maps import CodeMap, Run, Runs, Scaled, Steps, to_ranks

MODEL_CODES = 2**16
# Beyond this many interquartile ranges of the distinct values, a value is a fill or an outlier.
_FENCE = 16
# A sample that was scaled and offset in its own dtype is off by a few of its spacings.
_SLACK = 4
# The ways in which whole numbers become short decimals or binary fractions: a factor, and whether
# it divides. Coarser ones come first.
_DECIMALS = [
    (1.0, False),
    (2.0**-10, False),
    *(
        form
        for places in range(1, 10)
        for share in [float(f"1e-{places}")]
        for form in ((10.0**places, True), (share, False), (float(np.float32(share)), False))
    ),
]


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
        if lattice := _decimal_lattice(samples, values):
            return lattice
        fit = _scale_and_offset(values, distinct.dtype)
        if fit is None:
            return None
        offset, scale = fit
        numbers = np.rint((samples.astype(np.float64) - offset) / scale).astype(np.int64)
    return Lattice(
        numbers, lambda first, last: Runs((Run(last - first + 1, offset + first * scale, scale),))
    )


def _decimal_lattice(samples: np.ndarray, values: np.ndarray) -> Lattice | None:
    def whole(x: np.ndarray, factor: float, divides: bool) -> np.ndarray:
        return np.rint(x.astype(np.float64) * (factor if divides else 1 / factor))

    def explains(x: np.ndarray, factor: float, divides: bool) -> bool:
        return bool(
            (
                Scaled(0, 1, factor, divides).samples(whole(x, factor, divides), samples.dtype) == x
            ).all()
        )

    # A step as fine as the floats' own would explain anything.
    finest = 2 * float(np.spacing(samples.dtype.type(np.abs(values).max())))
    few = values[:: 1 + len(values) // 32]
    for form in _DECIMALS:
        if explains(few, *form) and explains(values, *form):
            known = whole(values, *form)
            if np.abs(known).max() >= 2**47:
                return None
            stride = float(np.gcd.reduce(np.diff(known).astype(np.int64)))
            if stride * (1 / form[0] if form[1] else form[0]) >= finest or form == _DECIMALS[0]:
                break
    else:
        return None
    numbers = np.rint((whole(samples, *form) - known[0]) / stride).astype(np.int64)
    return Lattice(numbers, lambda first, _: Scaled(known[0] + first * stride, stride, *form))


def _scale_and_offset(values: np.ndarray, dtype: np.dtype) -> tuple[float, float] | None:
    gaps = np.diff(values)
    spacing = float(np.spacing(dtype.type(np.abs(values).max())))
    for divisor in (1, 2, 3):
        # Short gaps fix the scale well enough to count the steps in longer ones.
        scale = gaps.min() / divisor
        for longest in (1.4 * divisor, 8, 64, 512, np.inf):
            short = gaps[gaps < longest * scale]
            scale = short.sum() / np.rint(short / scale).sum()
        numbers = np.concatenate([[0], np.rint(gaps / scale).cumsum()])
        if not numbers[-1] < 2**24:
            return None
        centred = numbers - numbers.mean()
        scale = (centred * (values - values[0])).sum() / (centred * centred).sum()
        offset = values[0] + (values - values[0] - numbers * scale).mean()
        if np.abs(offset + numbers * scale - values).max() <= min(_SLACK * spacing, scale / 4):
            # Most scales and offsets were typed as short decimals, which leave less to correct.
            fits = [(offset, scale), (float(f"{offset:.7g}"), float(f"{scale:.5g}"))]
            wrong = [((a + numbers * b).astype(dtype) != values).sum() for a, b in fits]
            offset, scale = fits[int(wrong[1] < wrong[0])]
            # Codes too wide for the model get no corrections, so each miss is stored in full.
            is_cheap = numbers[-1] < MODEL_CODES or min(wrong) < len(values) / 50
            return (float(offset), float(scale)) if is_cheap else None
    return None
