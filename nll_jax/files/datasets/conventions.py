"""What a variable's attributes say of its stored numbers: units, packing, and missing values.

The names are those of the CF conventions, and their usual spellings in HDF-EOS and other products.
"""

import dataclasses
import math
import re
from collections.abc import Iterable

import numpy as np

from nll_jax.files.datasets.model import DEFAULT_FILLS, Variable, in_native_order
from nll_jax.files.nodata import as_sample

_MISSING = ("_FillValue", "FillValue", "missing_value", "CodeMissingValue", "nodata", "FILLVAL")
_SYNONYMS = {
    "kelvin": "K", "kelvins": "K", "degk": "K", "deg_k": "K", "meter": "m", "meters": "m",
    "metre": "m", "metres": "m", "celsius": "degC", "degree_celsius": "degC", "deg_c": "degC",
    "degrees_celsius": "degC", "degree_c": "degC", "degrees_c": "degC", "percent": "%",
    "pascal": "Pa", "pascals": "Pa", "second": "s", "sec": "s",
}  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Meaning:
    """A physical value is `as_read(stored) * scale + offset`.

    Attributes:
        dtype: How the bits are read, which `_Unsigned` may make differ from how they are stored.
        scale: NaN if the file states something other than one number.
        unpacked_dtype: The dtype in which readers compute physical values.
        missing: The finite values that stand for no measurement, in `dtype`.
        valid: Samples outside this range of `dtype` are no measurements either.
        valid_as_stored: The valid range of readers that apply the stated ends to stored values,
            even where those ends are physical.
    """

    units: str
    dtype: np.dtype
    scale: float
    offset: float
    unpacked_dtype: np.dtype
    missing: tuple[float, ...]
    valid: tuple[float, float]
    valid_as_stored: tuple[float, float]

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def as_read(self, stored: np.ndarray) -> np.ndarray:
        return in_native_order(stored).view(self.dtype)

    def is_outside(self, samples: np.ndarray) -> np.ndarray:
        """Whether samples in `dtype` lie outside the valid range."""
        return (samples < self.valid[0]) | (samples > self.valid[1])

    def is_measured(self, samples: np.ndarray) -> np.ndarray:
        """Whether each sample, given in `dtype`, is a measurement."""
        found = np.isfinite(samples)
        for value in self.missing:
            found &= samples != value
        return found if self.valid == (-math.inf, math.inf) else found & ~self.is_outside(samples)

    def physical(self, stored: np.ndarray) -> np.ndarray:
        """The physical values as float64, with NaN for what is no measurement."""
        samples = self.as_read(stored)
        with np.errstate(all="ignore"):
            unpacked = samples.astype(np.float64) * self.scale + self.offset
        return np.where(self.is_measured(samples), unpacked, np.nan)


def units_key(units: str) -> str:
    """A key shared by common spellings of one unit, such as "m/s", "m s-1" and "m s**-1"."""
    powers: dict[str, int] = {}
    if not re.fullmatch(r"([/.*\s]*[^\W\d]+((\^|\*\*)?-?\d+)?(?![^\W\d]))+", units):
        return _SYNONYMS.get(units.lower(), units)
    for divides, name, power in re.findall(r"(/?)\s*([^\W\d]+)(?:\^|\*\*)?(-?\d+)?", units):
        name = _SYNONYMS.get(name.lower(), name)
        powers[name] = powers.get(name, 0) + int(power or 1) * (-1 if divides else 1)
    return " ".join(name + str(power) * (power != 1) for name, power in sorted(powers.items()))


def _read_dtype(variable: Variable) -> np.dtype:
    dtype = variable.dtype.newbyteorder("=")
    kind = {"true": "u", "false": "i"}.get(variable.attribute("_Unsigned").text.lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _one_number(numbers: np.ndarray, default: float) -> float:
    if not numbers.size:
        return default
    return float(numbers[0]) if (numbers == numbers[0]).all() else math.nan


def samples_for(numbers: Iterable[float], stored: np.dtype, read: np.dtype) -> list[float]:
    """The `numbers` that a sample can be, in the dtype `read`. They may be in either dtype."""
    found = []
    for number in numbers:
        if (value := as_sample(number, read)) is not None:
            found.append(value)
        elif (value := as_sample(number, stored)) is not None:
            found.append(np.array(value, stored.newbyteorder("=")).view(read).item())
    return list(dict.fromkeys(found))


def _missing(variable: Variable, dtype: np.dtype) -> tuple[float, ...]:
    numbers = [number for name in _MISSING for number in variable.attribute(name).numbers.tolist()]
    if variable.fill is not None:
        numbers.append(variable.fill.item())
    if "_FillValue" not in variable.attributes and dtype.itemsize > 1:
        numbers.append(DEFAULT_FILLS.get(variable.dtype.name, math.nan))
    return tuple(samples_for(numbers, variable.dtype, dtype))


def _stated_range(variable: Variable, dtype: np.dtype) -> tuple[list[float], bool]:
    """The valid range that the attributes state, and whether they state it in floats."""
    ends, both = [-math.inf, math.inf], variable.attribute("valid_range").numbers
    stated = [variable.attribute(name).numbers[:1] for name in ("valid_min", "valid_max")]
    stated = [both[:1], both[1:]] if both.size == 2 else stated
    for side, numbers in enumerate(stated):
        if numbers.dtype.kind in "iu" and dtype.kind in "iu" and numbers.itemsize == dtype.itemsize:
            numbers = numbers.view(dtype) if dtype.kind != variable.dtype.kind else numbers
        elif dtype.kind == "f":
            with np.errstate(over="ignore"):
                numbers = numbers.astype(dtype)
        if numbers.size and not np.isnan(numbers[0]):
            ends[side] = numbers[0].item()
    return ends, any(numbers.size and numbers.dtype.kind == "f" for numbers in stated)


def _usable_range(ends: Iterable[float], dtype: np.dtype) -> tuple[float, float]:
    """An end that no sample can pass is infinite. So are both, if no sample could be valid."""
    low, high = ends
    if dtype.kind != "f":
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        low = -math.inf if low <= least else math.ceil(low) if low <= most else math.inf
        high = math.inf if high >= most else math.floor(high) if high >= least else -math.inf
    is_possible = low <= high and low < math.inf and high > -math.inf
    return (low, high) if is_possible else (-math.inf, math.inf)


def meaning_of(variable: Variable) -> Meaning:
    """The meaning of a variable that `is_numeric`."""
    dtype = _read_dtype(variable)
    scales = variable.attribute("scale_factor", "Slope").numbers
    has_own_names = scales.size and "scale_factor" not in variable.attributes
    offsets = variable.attribute("add_offset", *["Offset", "Intercept"] * has_own_names).numbers
    scale, offset = _one_number(scales, 1), _one_number(offsets, 0)
    if not (scale and math.isfinite(scale) and math.isfinite(offset)):
        scale, offset = math.nan, 0
    is_single = any(each.size and each.dtype == np.float32 for each in (scales, offsets))
    is_single = dtype.itemsize < 8 if dtype.kind == "f" else is_single and dtype.itemsize < 4
    ends, are_floats = _stated_range(variable, dtype)
    valid = doubtful = _usable_range(ends, dtype)
    if are_floats and dtype.kind != "f" and (scale, offset) != (1, 0) and not math.isnan(scale):
        # CF wants the range in stored units, but floats beside packed integers are physical.
        valid = _usable_range(sorted((end - offset) / scale for end in ends), dtype)
    return Meaning(
        variable.attribute("units", "unit").text,
        dtype,
        scale,
        offset,
        np.dtype(np.float32 if is_single else np.float64),
        _missing(variable, dtype),
        valid,
        doubtful,
    )
