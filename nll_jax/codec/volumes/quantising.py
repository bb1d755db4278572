"""Decides what each sample of a part comes back as, and which code stands for it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from nll_jax.codec.volumes import lattices
from nll_jax.codec.volumes.grids import float_grid, grid_for, neighbour
from nll_jax.codec.volumes.lattices import MODEL_CODES, Lattice
from nll_jax.format.code_maps import Steps, to_ranks

# Without `stable`, floats go on a grid this many times finer than their bound needs, on which the
# model may miss by half as many points. Its bins then follow its prediction.
_FINER = 9


@dataclasses.dataclass(frozen=True)
class Bound:
    """What must hold for the samples of a part.

    Attributes:
        nodata: A value that samples keep if they have it, and never take if they do not.
        stable: Whether each sample must come back between itself and its point of a fixed grid.
        ends: Two values that come back exact, and that no sample passes. All lie between them.
        strict: Whether no other sample may become one of the `ends` either.
    """

    tau: float
    nodata: float | None
    stable: bool
    ends: tuple[float, float] | None = None
    strict: bool = False


class Quantised(NamedTuple):
    """Arrays have the part's shape.

    Attributes:
        targets: What the samples come back as, unless `slack` lets the model move them.
        apart: The samples that get no code, and are stored as they are in `targets`.
        lattice: The others' numbers; None if there are no others.
        slack: How far a number may move.
        shunned: A number that none may move to.
    """

    targets: np.ndarray
    apart: np.ndarray
    lattice: Lattice | None
    slack: int = 0
    shunned: int | None = None


def is_missing(samples: np.ndarray, nodata: float | None) -> np.ndarray:
    """NaN, the infinities and no-data."""
    missing = ~np.isfinite(samples)
    return missing if nodata is None else missing | (samples == nodata)


def quantise(samples: np.ndarray, bound: Bound) -> Quantised:
    apart = is_missing(samples, bound.nodata)
    if apart.all():
        return Quantised(samples, apart, None)
    valid = _filled(samples, apart)
    if not bound.tau:
        return _exact(samples, valid, apart)
    if not bound.stable and (found := _following_the_model(samples, valid, apart, bound)):
        return found
    found = _on_the_grid(samples, valid, apart, bound)
    if _span(found) >= MODEL_CODES:
        # The samples may be coarser than the grid is.
        exact = _exact(samples, valid, apart)
        if _span(exact) <= _span(found) or _span(found) >= 2**48:
            return exact
    return found


def _filled(samples: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """With one of the other samples in the place of those apart."""
    return np.where(apart, samples.flat[apart.argmin()], samples) if apart.any() else samples


def _span(quantised: Quantised) -> int:
    assert quantised.lattice is not None
    numbers = _filled(quantised.lattice.numbers, quantised.apart)
    return int(numbers.max()) - int(numbers.min())


def _outside(values: np.ndarray, bulk: np.ndarray) -> np.ndarray:
    return (values < bulk[0]) | (values > bulk[-1])


def _exact(samples: np.ndarray, valid: np.ndarray, apart: np.ndarray) -> Quantised:
    bulk = lattices.bulk(np.unique(valid))
    apart = apart | _outside(valid, bulk)
    valid = _filled(valid, apart)
    if samples.dtype.kind == "f":
        if lattice := lattices.scaled_lattice(valid, bulk):
            return Quantised(samples, apart, lattice)
        # The two zeros are equal, but their ranks are not.
        bulk = np.concatenate([bulk, valid[valid == 0]])
    return Quantised(samples, apart, lattices.rank_lattice(valid, bulk))


def _on_the_grid(
    samples: np.ndarray, valid: np.ndarray, apart: np.ndarray, bound: Bound
) -> Quantised:
    """Whatever moves a point here moves it towards its sample, and never past."""
    grid = grid_for(samples.dtype, bound.tau, bound.nodata)
    targets, numbers = grid.round(valid)
    apart = apart | _outside(numbers, lattices.bulk(lattices.distinct_numbers(numbers)))
    if bound.ends is not None:
        low, high = ends = np.array(bound.ends, samples.dtype)
        inner = neighbour(ends, ends[::-1]) if bound.strict else ends
        at_an_end = (valid == low) | (valid == high)
        targets = np.where(at_an_end, valid, np.minimum(np.maximum(targets, inner[0]), inner[1]))
    if bound.nodata is not None and (taken := targets == bound.nodata).any():
        targets[taken] = neighbour(targets[taken], valid[taken])
    return Quantised(np.where(apart, samples, targets), apart, Lattice(numbers, grid.code_map))


def _following_the_model(
    samples: np.ndarray, valid: np.ndarray, apart: np.ndarray, bound: Bound
) -> Quantised | None:
    """Leaves the rounding to the model. None if its codes cannot span the samples."""
    shunned = None
    if bound.ends is not None:
        # The others' codes stay within their own range.
        apart = apart | (valid == bound.ends[0]) | (valid == bound.ends[1])
        if apart.all():
            return Quantised(samples, apart, None)
        valid = _filled(valid, apart)
    if samples.dtype.kind == "f":
        # A little under the share, so that no rounding here can pass the bound.
        share = bound.tau / _FINER * (1 - 2**-20)
        # A step may be wider than it was asked to be by the floats' own spacing.
        fine_tau = share - float(np.abs(valid).max()) * float(np.finfo(samples.dtype).eps) / 2
        if fine_tau < share / 2 or not fine_tau:
            return None
        grid = float_grid(samples.dtype, fine_tau)
        points, numbers = grid.round(valid)
        lattice, slack = Lattice(numbers, grid.code_map), _FINER // 2
    else:
        numbers = to_ranks(valid).astype(np.uint64)
        lattice = Lattice(numbers, lambda first, _: Steps(first, 1))
        points, slack = valid, min(int(bound.tau), MODEL_CODES - 1)
        if bound.nodata is not None:
            shunned = int(to_ranks(np.array([bound.nodata], samples.dtype))[0])
    apart = apart | _outside(numbers, lattices.bulk(lattices.distinct_numbers(numbers)))
    found = Quantised(np.where(apart, samples, points), apart, lattice, slack, shunned)
    if samples.dtype.kind == "f":
        low, high = (float(end(points[~apart])) for end in (np.min, np.max))
        guarded = [*(bound.ends or ()), *([] if bound.nodata is None else [bound.nodata])]
        is_clear = not any(low <= value <= high for value in guarded)
        is_within = bound.ends is None or bound.ends[0] < low <= high < bound.ends[1]
        largest = max(-low, high)
        is_even = grid.has_step_within(share, largest)
        if not (is_clear and is_within and is_even and largest < np.finfo(samples.dtype).max / 4):
            return None
    return found if _span(found) < MODEL_CODES else None
