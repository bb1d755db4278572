"""Round bounds to try, the one to suggest, and the smallest ones that reach a size."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.planning.measuring import ArraySet

_MULTIPLES = (1, 2, 5)
# The ladder of a field that has no noise starts from these shares of its range.
_SHARES_OF_RANGE = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
_RUNGS, _RUNGS_BELOW = 6, 2
_MOST_ROUNDS = 8
# A search aims this far below its target, since the real run may come out larger.
_MARGIN, _SAMPLED_MARGIN = 0.01, 0.04


class Suggestion(NamedTuple):
    tau: float | None
    reason: str


def _round_number(index: int) -> float:
    """1, 2, 5, 10, 20 and so on, of which number 0 is 1."""
    return float(f"{_MULTIPLES[index % 3]}e{min(index // 3, 307)}")


def _index_below(value: float) -> int:
    """The index of the greatest round number that is at most `value`."""
    index = 3 * math.floor(math.log10(value)) + 3
    while _round_number(index) > value:
        index -= 1
    return index


def _steps(tau: float, array_set: ArraySet) -> float:
    """A bound in whole steps of the integers. Two with equal steps give the same file."""
    return math.floor(tau / array_set.step * (1 + 2**-40)) if array_set.step else tau


def suggest(array_set: ArraySet) -> Suggestion:
    deviation, why_none = array_set.noise
    if deviation is None:
        return Suggestion(None, f"there is no noise to find, as {why_none}")
    how = f"differences between neighbours show noise of {deviation:.3g}"
    tau = _round_number(_index_below(deviation / 2))
    if not _steps(tau, array_set):
        if array_set.step >= deviation * 0.8:
            return Suggestion(0, f"{how}, and one step of its integers is not well below that")
        tau = float(f"{array_set.step:.15g}")
        return Suggestion(tau, f"{how}, and this is one step of its integers")
    growth = math.sqrt(1 + (array_set.rung(tau).rmse / deviation) ** 2) - 1
    how += f"; this round bound is at most half that, and adds {growth:.0%} to the noise"
    return Suggestion(tau, how)


def ladder(array_set: ArraySet, suggested: float | None) -> list[float]:
    """The bounds to try, from lossless up."""
    if not array_set.width:
        return [0]
    if suggested:
        first = _index_below(suggested) - _RUNGS_BELOW
        taus = [suggested, *map(_round_number, range(first, first + 4 * _RUNGS))]
    else:
        shares = (max(share * array_set.width, 1e-300) for share in _SHARES_OF_RANGE)
        taus = [_round_number(_index_below(tau)) for tau in shares]
        first = _index_below(array_set.step or taus[-1]) + (not array_set.step)
        taus += map(_round_number, range(first, first + 4 * _RUNGS))
    by_steps: dict[float, float] = {}
    for tau in taus:
        if _steps(tau, array_set) and (tau < array_set.width / 4 or tau == suggested):
            by_steps.setdefault(_steps(tau, array_set), tau)
    return [0, *sorted(by_steps.values())[:_RUNGS]]


def suits_pointwise(array_set: ArraySet) -> bool:
    """Whether the values span so many powers of ten that one absolute bound erases the small."""
    values = array_set.values[array_set.values != 0]
    if array_set.dtype.kind != "f" or len(values) < 100:
        return False
    small, middle, large = np.percentile(np.abs(values), (5, 50, 99))
    has_one_sign = min(np.mean(values < 0), np.mean(values > 0)) < 0.02
    return bool(large >= 100 * small and large >= (10 if has_one_sign else 100) * middle)


class _Curve:
    """The size of an array set against its bound, as a multiple of its noise or its range."""

    def __init__(self, array_set: ArraySet, taus: Sequence[float]) -> None:
        self.array_set, self._taus = array_set, set(taus)
        self._unit = array_set.noise.deviation or array_set.width / 1000

    def tau(self, share: float) -> float:
        """The bound, to two digits or in whole steps, and at most half the range."""
        tau, step = min(share * self._unit, self.array_set.width / 2), self.array_set.step
        return float(f"{math.floor(tau / step) * step:.15g}" if step else f"{tau:.2g}")

    def measured(self, share: float) -> float:
        self._taus.add(tau := self.tau(share))
        return self.array_set.rung(tau).bytes

    def guessed(self, share: float) -> float:
        """The size between the measured bounds, and below them a bit a sample a halving."""
        exact, tau = self.array_set.rung(0).bytes, self.tau(share)
        taus = sorted(self._taus - {0})
        if not (tau and taus):
            return exact
        sizes = [self.array_set.rung(each).bytes for each in taus]
        if tau < taus[0]:
            bits = math.log2(taus[0] / tau) * self.array_set.samples * self.array_set.weight
            return min(exact, sizes[0] + bits / 8)
        beyond = min(1, taus[-1] / tau) ** 0.5
        return beyond * math.exp(
            np.interp(math.log(tau), np.log(taus), np.log(np.maximum(sizes, 1)))
        )


def _least_share(total: Callable[[float], float], room: float) -> float:
    low, high = -60.0, 60.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if total(2**middle) <= room else (middle, high)
    return 2**high


def smallest_bounds(
    ladders: dict[ArraySet, list[float]], fixed_bytes: float, target: float
) -> dict[ArraySet, float]:
    """The smallest bounds that reach `target`, or if none does, the largest.

    Each bound is the same multiple of its array set's noise.
    """
    curves = [_Curve(array_set, taus) for array_set, taus in ladders.items()]
    is_sampled = any(array_set.is_sampled for array_set in ladders)
    room = target * (1 - (_SAMPLED_MARGIN if is_sampled else _MARGIN)) - fixed_bytes

    def measured(share: float) -> float:
        return sum(curve.measured(share) for curve in curves)

    best = 0.0 if measured(0) <= room else math.inf
    for _ in range(_MOST_ROUNDS if best else 0):
        share = _least_share(lambda share: sum(curve.guessed(share) for curve in curves), room)
        if (size := measured(share)) <= room:
            best = min(best, share)
            if size >= room * (1 - 2 * _MARGIN):
                break
    while best == math.inf:
        share *= 2
        best = share if measured(share) <= room or share > 2**60 else best
    return {curve.array_set: curve.tau(best) for curve in curves}
