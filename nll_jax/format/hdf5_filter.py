"""The HDF5 filter's ID and parameters, as docs/spec/hdf5-filter.md specifies them."""

import dataclasses
import struct
from collections.abc import Sequence
from typing import Self

from nll_jax.errors import DamagedFileError, NllError

FILTER_ID = 45311
MOST_KEPT = 8

# The `struct` code for each type number. A type that is narrower than a word is padded to one.
_STRUCT_CODES = ("d", "B3x", "b3x", "H2x", "h2x", "I", "i", "Q", "q", "e2x", "f", "d")
_AXES_AT, _TYPE_AT = 8, 12
_HAS_FILL, _HAS_RANGE, _OTHER_SIGN, _FIRST_UNKNOWN = 1 << 17, 1 << 18, 1 << 19, 1 << 21
# Parameters that are left out take these values, which mean no error, at effort 1.
_DEFAULTS = (0, 0, 1, 0, 0)


@dataclasses.dataclass(frozen=True)
class FilterSettings:
    """What the filter does with the chunks that it writes. Values are in stored units.

    Attributes:
        kept: Values that stay exact and that no other sample takes, besides the fill value.
        valid_range: A chunk with any other finite sample outside it is coded losslessly.
        other_sign: Whether `valid_range` is of signed integers read as unsigned, or the reverse.
    """

    tau: float = 0
    effort: int = 1
    pointwise: float = 0
    kept: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    other_sign: bool = False

    def _kept_struct_code(self) -> str:
        """The kept values are stored as doubles, unless one is an integer too wide for that."""
        if all(abs(value) >= 2**64 or float(value) == value for value in self.kept):
            return "d"
        return "q" if min(self.kept) < 0 else "Q"

    def to_values(self) -> tuple[int, ...]:
        """The `cd_values` to ask for. The filter completes them as it creates a dataset."""
        if len(self.kept) > MOST_KEPT:
            raise NllError(f"the HDF5 filter keeps at most {MOST_KEPT} no-data values")
        kind, limits = self._kept_struct_code(), self.valid_range or ()
        word = self.effort | _STRUCT_CODES.index(kind) << _TYPE_AT
        word |= _HAS_RANGE | _OTHER_SIGN * self.other_sign if limits else 0
        layout = f"<dId{len(limits)}d{len(self.kept)}{kind}"
        try:
            packed = struct.pack(layout, self.tau, word, self.pointwise, *limits, *self.kept)
        except struct.error:
            raise NllError(f"no one dtype holds all the no-data values {self.kept}") from None
        return struct.unpack(f"<{len(packed) // 4}I", packed)

    @classmethod
    def from_values(cls, values: Sequence[int]) -> Self:
        """Reads `cd_values`, either as a user asked for them or as the filter stored them."""
        words = (*values, *_DEFAULTS[len(values) :])
        packed = struct.pack(f"<{len(words)}I", *words)
        tau, word, pointwise = struct.unpack_from("<dId", packed)
        if word >= _FIRST_UNKNOWN or word >> _TYPE_AT & 15 >= len(_STRUCT_CODES):
            raise NllError("the HDF5 filter's parameters are from a newer version of nll_jax")
        sample = struct.Struct("<" + _STRUCT_CODES[word >> _TYPE_AT & 15])
        axes = word >> _AXES_AT & 15
        start = 4 * (len(_DEFAULTS) + axes) + (sample.size if word & _HAS_FILL else 0)
        # Stored parameters have a shape, and a last word that only repeats the effort.
        rest = packed[start : -4 if axes else None]
        try:
            limits = struct.unpack_from("<2d", rest) if word & _HAS_RANGE else None
            kept = tuple(value for (value,) in sample.iter_unpack(rest[16:] if limits else rest))
        except struct.error:
            raise DamagedFileError("the HDF5 filter's parameters are cut short") from None
        return cls(tau, word & 255, pointwise, kept, limits, bool(word & _OTHER_SIGN))
