"""The variables of a netCDF or HDF5 file, as `nll repack` would store them."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.datasets import bounds, conventions
from nll_jax.files.datasets.chunking import choose_chunks
from nll_jax.files.datasets.exactness import ExactnessJudge
from nll_jax.files.datasets.model import Attribute, Dataset, Variable
from nll_jax.files.datasets.storage import Request, why_not_bounded
from nll_jax.format.document import Page, placeholder
from nll_jax.format.volume import MAX_AXES, Span
from nll_jax.viewing.description import Array, Axis, Meaning, Scale, axes_for

# Gives a box of a variable's stored samples.
Read = Callable[[Variable, Span], np.ndarray]

_MOST_LABELS, _MOST_NUMBERS, _MOST_LETTERS = 2**16, 16, 2000
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_SINCE = re.compile(
    r"(second|minute|hour|day)s? since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+)(?::(\d+)(?:\.0*)?)?)?"
    r" ?(?:Z|UTC)?"
)
_FIRST_GREGORIAN_YEAR = 1583
_DEGREES = {"north": "°N", "east": "°E", "n": "°N", "e": "°E"}


def _units(variable: Variable) -> str:
    units = variable.attribute("units", "unit").text
    found = re.fullmatch(r"degrees?_?(north|east|n|e)", units.lower())
    return _DEGREES[found[1]] if found else units


def _dates(variable: Variable, values: np.ndarray) -> list[str] | None:
    """Times as dates; None unless they are in the one calendar that Python has."""
    found = _SINCE.fullmatch(_units(variable))
    calendar = variable.attribute("calendar").text.lower()
    if not found or calendar not in ("", "standard", "gregorian", "proleptic_gregorian"):
        return None
    with contextlib.suppress(ValueError, OverflowError):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[1:])
        start = datetime.datetime(year, month, day, hour, minute, second)
        steps = (datetime.timedelta(seconds=round(v * _SECONDS[found[1]])) for v in values.tolist())
        dates = [start + step for step in steps]
        if min(start, *dates).year >= _FIRST_GREGORIAN_YEAR or calendar.startswith("proleptic"):
            return [str(date).removesuffix(" 00:00:00") for date in dates]
    return None


def _nearest(dataset: Dataset, variable: Variable, name: str) -> Variable | None:
    """The variable of that name in the group of `variable`, or else in the nearest around it."""
    group = variable.path
    while group:
        group = group.rpartition("/")[0]
        found = dataset.variables.get(f"{group}/{name.lstrip('/')}")
        if found and found.is_numeric:
            return found
    return None


def _axis(dataset: Dataset, variable: Variable, axis: int, read: Read) -> Axis:
    name, length = variable.dimensions[axis].rpartition("/")[2], variable.shape[axis]
    scale = _nearest(dataset, variable, name)
    if not scale or scale.shape != (length,) or length > _MOST_LABELS:
        return Axis(name)
    values = conventions.meaning_of(scale).physical(read(scale, scale.whole))
    if dates := _dates(scale, values):
        return Axis(name, labels=dates)
    digits = 7 if scale.dtype.itemsize <= 4 and scale.dtype.kind == "f" else 10
    return Axis(name, _units(scale), [f"{value:.{digits}g}" for value in values.tolist()])


def _is_upwards(dataset: Dataset, variable: Variable, y: int, read: Read) -> bool:
    """Whether a latitude or a northing grows along the axis `y`."""
    dimension = variable.dimensions[y]
    for name in (dimension.rpartition("/")[2], *variable.attribute("coordinates").text.split()):
        found = _nearest(dataset, variable, name)
        if not found or dimension not in found.dimensions or not found.size:
            continue
        said = f"{found.name} {found.attribute('standard_name').text}".lower()
        is_northing = re.search(r"^r?lat|latitude|^y |y_coordinate", said)
        if is_northing or _units(found) == "°N" or found.attribute("axis").text == "Y":
            column = tuple(
                slice(0, length) if each == dimension else slice(length // 2, length // 2 + 1)
                for each, length in zip(found.dimensions, found.shape, strict=True)
            )
            values = conventions.meaning_of(found).physical(read(found, column)).ravel()
            return bool(np.nansum(np.sign(np.diff(values))) > 0)
    return False


def _text(attribute: Attribute) -> str:
    if attribute.is_text:
        return attribute.text[:_MOST_LETTERS]
    numbers = attribute.numbers
    return ", ".join([*map(str, numbers[:_MOST_NUMBERS]), *"…" * (len(numbers) > _MOST_NUMBERS)])


def meaning_of(
    dataset: Dataset,
    variable: Variable,
    axes: str,
    read: Read = lambda variable, box: variable.read(box),
) -> Meaning:
    stated = conventions.meaning_of(variable)
    low, high = (end if math.isfinite(end) else None for end in stated.valid)
    is_known = not math.isnan(stated.scale)
    return Meaning(
        [_axis(dataset, variable, axis, read) for axis in range(len(variable.shape))],
        [Scale(_units(variable), stated.scale, stated.offset) if is_known else Scale()],
        [value for value in stated.missing if math.isfinite(value)],
        (low, high),
        is_upwards="Y" in axes and _is_upwards(dataset, variable, axes.index("Y"), read),
        attributes=[(name, _text(each)) for name, each in variable.attributes.items()],
    )


def _array(dataset: Dataset, variable: Variable, why: str | None) -> Array:
    stated, axes = conventions.meaning_of(variable), axes_for(variable.shape)
    extent = functools.cache(functools.partial(bounds.measure_extent, variable, stated))
    missing = [value for value in stated.missing if math.isfinite(value)]
    return Array(
        variable.label,
        Page(
            placeholder(variable.shape, stated.dtype), nodata=next(iter(missing), None), axes=axes
        ),
        tuple(map(min, choose_chunks(variable), variable.shape)),
        lambda box: stated.as_read(variable.read(box)),
        functools.partial(meaning_of, dataset, variable, axes),
        lambda tau: bounds.stored_tau(stated, tau, extent),
        1 if math.isnan(stated.scale) else abs(stated.scale),
        why,
        variable.attribute("long_name", "standard_name").text[:_MOST_LETTERS],
        has_own_axes=False,
        stable=True,
    )


def _arrays(dataset: Dataset) -> Iterator[Array]:
    judge = ExactnessJudge.of(dataset)
    for variable in dataset.variables.values():
        if variable.is_numeric and variable.size and 1 <= len(variable.shape) <= MAX_AXES:
            why = why_not_bounded(variable, judge.why_exact(variable), Request(tau=1))
            yield _array(dataset, variable, why)


def arrays_of(dataset: Dataset) -> list[Array]:
    """The dataset's arrays of numbers. Maps that may move come first."""
    arrays = list(_arrays(dataset))
    if not arrays:
        raise NllError("it has no array of numbers")
    return sorted(arrays, key=lambda each: (bool(each.kept_exact), "Y" not in str(each.page.axes)))
