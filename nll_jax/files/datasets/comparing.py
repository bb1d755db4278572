"""Compares a repacked file with its source: the errors of the samples, and all else exactly."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nll_jax.files.datasets import history
from nll_jax.files.datasets.bounds import RECORDS, Bound, recorded_bound
from nll_jax.files.datasets.chunking import blocks
from nll_jax.files.datasets.conventions import Meaning, meaning_of
from nll_jax.files.datasets.model import Attribute, Dataset, Variable, comparable, in_native_order

_HDF5_FORMATS = {"HDF5", "netCDF-4"}


@dataclasses.dataclass
class Errors:
    """The errors of one variable, in physical units.

    Attributes:
        bound: How far its samples may be from the source's.
        beyond: How many measurements are further off than `bound`.
        changed: How many samples differ that had to stay, or that had to stay measurements.
    """

    units: str
    bound: Bound
    largest: float = 0
    squares: float = 0
    measured: int = 0
    beyond: int = 0
    changed: int = 0

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squares / (self.measured or 1)) * self.largest

    def add(self, meaning: Meaning, stored: np.ndarray, original: np.ndarray) -> None:
        new, old = meaning.as_read(stored).ravel(), meaning.as_read(original).ravel()
        bits = f"u{old.itemsize}"
        differs, is_measured = new.view(bits) != old.view(bits), meaning.is_measured(old)
        self.measured += int(np.count_nonzero(is_measured))
        if not differs.any():
            return
        low, high = meaning.valid_as_stored
        may_move = is_measured & meaning.is_measured(new)
        may_move &= ((new < low) == (old < low)) & ((new > high) == (old > high))
        self.changed += int(np.count_nonzero(differs & ~may_move))
        new, old = new[differs & may_move], old[differs & may_move]
        with np.errstate(all="ignore"):
            if old.dtype.kind == "f":
                errors = np.abs(new.astype(np.float64) - old)
            else:
                errors = (np.maximum(new, old) - np.minimum(new, old)).view(bits).astype(np.float64)
            errors *= 1 if math.isnan(meaning.scale) else abs(meaning.scale)
            allowed = np.maximum(self.bound.tau, self.bound.pointwise * np.abs(old.astype(float)))
            self.beyond += int(np.count_nonzero(errors > allowed)) if self.bound else errors.size
            # The squares are kept in units of the largest error, so that they cannot overflow.
            if largest := max(self.largest, float(errors.max(initial=0))):
                self.squares *= (self.largest / largest) ** 2
                self.squares += float(np.square(errors / largest).sum())
            self.largest = largest


def _added_bound(new: Bound, old: Bound) -> Bound:
    """A source that had a bound may move only by as much as its bound has grown."""
    if not old:
        return new
    return Bound(0 if new.pointwise or old.pointwise else max(0, new.tau - old.tau))


def measure_errors(new: Variable, old: Variable) -> Errors:
    """Reads all of two variables that have the same type, and the same shape but for padding."""
    meaning = meaning_of(old) if old.is_numeric else None
    bound = _added_bound(recorded_bound(new), recorded_bound(old))
    errors = Errors(meaning.units if meaning else "", bound)
    for box in blocks([old, new]):
        stored, original = new.read(box), old.read(box)
        if meaning:
            errors.add(meaning, stored, original)
        elif comparable(in_native_order(stored)) != comparable(in_native_order(original)):
            errors.changed += 1
    return errors


def _of_keys(what: str, new: Mapping[str, Any], old: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{what.format(key)} is missing" for key in old if key not in new)
    yield from (f"{what.format(key)} is not in the original" for key in new if key not in old)


class Comparison:
    """Compares two datasets. `old` must be given as the format of `new` would hold it."""

    def __init__(self, new: Dataset, old: Dataset) -> None:
        self._new, self._old, self._is_zarr = new, old, new.format == "Zarr"
        self._has_layouts = {new.format, old.format} <= _HDF5_FORMATS
        self.errors: dict[str, Errors] = {}

    def _of_attributes(
        self,
        owner: str,
        new: Mapping[str, Attribute],
        old: Mapping[str, Attribute],
        ours: tuple[str, ...],
    ) -> Iterator[str]:
        new, old = ({k: v for k, v in each.items() if k not in ours} for each in (new, old))
        owner = owner.replace("{", "{{").replace("}", "}}")
        yield from _of_keys(what := f"the attribute {{}} of {owner}", new, old)
        for name in (name for name in old if name in new):
            has_other_layout = self._has_layouts and new[name].layout != old[name].layout
            if new[name].type != old[name].type or (new[name] == old[name] and has_other_layout):
                yield f"{what.format(name)} has another type"
            elif new[name] != old[name]:
                yield f"{what.format(name)} has another value"

    def _of_groups(self) -> Iterator[str]:
        yield from _of_keys("the group {}", self._new.groups, self._old.groups)
        for path, old in self._old.groups.items():
            if new := self._new.groups.get(path):
                ours = (history.name_for(old.attributes),) * (path == "/")
                owner = path[1:] or "the file"
                yield from self._of_attributes(owner, new.attributes, old.attributes, ours)
                if ours and not history.continues(new.attributes, old.attributes):
                    is_swapped = history.continues(old.attributes, new.attributes)
                    advice = " (are the two names swapped? The output comes first)" * is_swapped
                    yield f"the history does not continue the original's{advice}"
                for name in new.dimensions.keys() | old.dimensions.keys():
                    if new.dimensions.get(name) != old.dimensions.get(name):
                        yield f"the dimension {name} of {owner} differs"

    def _of_extras(self) -> Iterator[str]:
        new, old = (
            {f"{extra.kind} at {extra.path}": extra.content for extra in each.extras}
            for each in (self._new, self._old)
        )
        yield from _of_keys("the {}", new, old)
        yield from (f"there is a change in the {k}" for k in old if new.get(k, old[k]) != old[k])

    def _of_variable(self, new: Variable, old: Variable) -> Iterator[str]:
        name = old.label
        yield from self._of_attributes(name, new.attributes, old.attributes, RECORDS)
        new_bound, old_bound = recorded_bound(new), recorded_bound(old)
        if new_bound.tau < old_bound.tau or new_bound.pointwise < old_bound.pointwise:
            yield f"{name} claims a tighter bound than the original has"
        if new.dimensions != old.dimensions or not (
            self._is_zarr or new.max_shape == old.max_shape
        ):
            yield f"{name} has other dimensions"
        if new.is_numeric and old.is_numeric:
            fills = [0 if each.fill is None else each.fill for each in (new, old)]
            if not np.array_equal(fills[0], fills[1], equal_nan=True):
                yield f"{name} has another fill value"
        is_same_type = new.dtype.newbyteorder("=") == old.dtype.newbyteorder("=")
        if new.shape != (old.full_shape if self._is_zarr else old.shape):
            yield f"{name} has the shape {new.shape}, and not {old.shape}"
        elif not is_same_type or (self._has_layouts and new.layout != old.layout):
            yield f"{name} has another type"
        else:
            errors = self.errors[old.path] = measure_errors(new, old)
            if errors.beyond:
                how = "are beyond its bound" if errors.bound else "differ, though it has no bound"
                yield f"{errors.beyond:,} of the values of {name} {how}"
            if errors.changed and old.is_numeric:
                yield f"{errors.changed:,} of the missing or invalid values of {name} differ"
            elif errors.changed:
                yield f"the values of {name} differ"

    def differences(self) -> Iterator[str]:
        """Yields all that should not differ but does, and fills in `errors` on the way."""
        yield from self._of_groups()
        if self._has_layouts:
            yield from self._of_extras()
        new, old = ({v.label: v for v in d.variables.values()} for d in (self._new, self._old))
        yield from _of_keys("the variable {}", new, old)
        for label in (label for label in old if label in new):
            yield from self._of_variable(new[label], old[label])
