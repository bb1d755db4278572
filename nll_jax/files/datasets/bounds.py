"""A variable's bound in physical units: its record in the file, and what it is in stored units."""

import dataclasses
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from nll_jax.codec.arguments import rounded_down
from nll_jax.errors import NllError
from nll_jax.files.archive.meaning.background import fill_value
from nll_jax.files.datasets.chunking import blocks
from nll_jax.files.datasets.conventions import Meaning, meaning_of
from nll_jax.files.datasets.model import Attribute, Variable
from nll_jax.format.hdf5_filter import FILTER_ID, FilterSettings

# Beside a pointwise bound, tau is no bound on every sample, and so it goes by another name.
TAU, POINTWISE, POINTWISE_TAU = RECORDS = "nll_tau", "nll_pointwise", "nll_pointwise_tau"

# The least and the greatest measurement as they are read, before any scale; None if there is none.
Extent = tuple[float, float] | None


@dataclasses.dataclass(frozen=True)
class Bound:
    """No value moves by more than the larger of `tau` and `pointwise` times its own size."""

    tau: float = 0
    pointwise: float = 0

    def __bool__(self) -> bool:
        return bool(self.tau or self.pointwise)

    def attributes(self) -> dict[str, Attribute]:
        numbers = {POINTWISE_TAU if self.pointwise else TAU: self.tau, POINTWISE: self.pointwise}
        return {name: Attribute.of_numbers([float(n)]) for name, n in numbers.items() if n}

    def plus(self, other: "Bound") -> "Bound":
        """The bound after both errors."""
        if not (self and other):
            return self or other
        if self.pointwise or other.pointwise:
            raise NllError("error cannot be added to or by a pointwise bound; repack the original")
        return Bound(-rounded_down(-Fraction(self.tau) - Fraction(other.tau)))

    def describe(self, units: str) -> str:
        parts = [f"{100 * self.pointwise:.4g}% of each value"] * bool(self.pointwise)
        parts += [f"{self.tau:.4g} {units * (units != '1')}".strip()] * bool(self.tau)
        return " or ".join(parts) or "exact"


def filter_settings(variable: Variable) -> FilterSettings | None:
    """The settings of our filter, if the variable has that filter."""
    values = variable.filters.get(FILTER_ID)
    return None if values is None else FilterSettings.from_values(values)


def recorded_bound(variable: Variable) -> Bound:
    """The bound that a variable's attributes state, or that its filter's settings imply."""
    if not variable.is_numeric:
        return Bound()
    tau, pointwise, pointwise_tau = (
        max((float(n) for n in variable.attribute(name).numbers if 0 < n < math.inf), default=0)
        for name in RECORDS
    )
    if settings := filter_settings(variable):
        scale = abs(meaning_of(variable).scale)
        tau = max(tau, settings.tau * (1 if math.isnan(scale) else scale))
        pointwise = max(pointwise, settings.pointwise)
    return Bound(max(tau, pointwise_tau), pointwise)


def extent_of(samples: np.ndarray, meaning: Meaning) -> Extent:
    """The extent of stored samples. A customary fill value is left out, even if undeclared."""
    samples = meaning.as_read(samples)
    if not samples.size:
        return None
    ends = np.array([samples.min(), samples.max()])
    is_among = any(ends[0] <= value <= ends[1] for value in meaning.missing)
    if is_among or not meaning.is_measured(ends).all():
        samples = samples[meaning.is_measured(samples)]
    while samples.size:
        ends = np.array([samples.min(), samples.max()])
        # The ends alone nearly always show that neither is such a value.
        if fill_value(ends, None) is None or (fill := fill_value(samples, None)) is None:
            return ends[0].item(), ends[1].item()
        samples = samples[samples != fill]
    return None


def joined(extents: list[Extent]) -> Extent:
    ends = [end for extent in extents if extent for end in extent]
    return (min(ends), max(ends)) if ends else None


def measure_extent(variable: Variable, meaning: Meaning) -> Extent:
    """The extent of a whole variable, all of which is read."""
    return joined([extent_of(variable.read(box), meaning) for box in blocks([variable])])


def share_of(extent: Extent, meaning: Meaning, share: float) -> float:
    """`share` of the extent's width, in physical units."""
    low, high = map(Fraction, extent or (0, 0))
    return rounded_down((high - low) * abs(Fraction(meaning.scale)) * Fraction(share))


def _steps_by_trial(meaning: Meaning, tau: float, most: int) -> int:
    """Short integers have so few values that every pair of them can be tried."""
    limits, kind = np.iinfo(meaning.dtype), meaning.unpacked_dtype.type
    codes = np.arange(limits.min, limits.max + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = codes.astype(kind) * kind(meaning.scale) + kind(meaning.offset)
        readings = np.stack([narrow, codes * meaning.scale + meaning.offset])
        readings *= math.copysign(1, meaning.scale)
        low, high = readings.min(axis=0), readings.max(axis=0)
        steps = min(most, len(codes) - 1)
        while steps and not (excess := (high[steps:] - low[:-steps]).max() - tau) <= 0:
            steps = max(0, steps - 1 - int(min(steps, excess / abs(meaning.scale))))
    return steps


def stored_tau(meaning: Meaning, tau: float, extent: Callable[[], Extent]) -> float:
    """The most that a stored sample may move, so that its physical value keeps `tau`.

    The bound holds as readers compute the value, with their rounding. Only scaled floats need
    `extent`.
    """
    most = rounded_down(Fraction(tau) / abs(Fraction(meaning.scale)))
    is_float = meaning.dtype.kind == "f"
    if meaning.is_packed and tau:
        if not is_float and meaning.dtype.itemsize <= 2:
            return _steps_by_trial(meaning, tau, math.floor(most))
        largest = max(map(abs, extent() or (0,))) if is_float else np.iinfo(meaning.dtype).max
        largest = largest + abs(meaning.offset / meaning.scale)
        # Each of the two values is rounded twice, by up to half of this precision.
        most = max(0, most - 3 * float(np.finfo(meaning.unpacked_dtype).eps) * largest)
    return most if is_float else min(math.floor(most), 256**meaning.dtype.itemsize // 2 - 1)
