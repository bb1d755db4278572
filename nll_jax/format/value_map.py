"""The table that turns the codes a model sees back into levels, and its stored form."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.levels import top_level

MAX_CODE = 65535
_MAX_RUNS = 64


@dataclasses.dataclass(frozen=True)
class ValueMap:
    """How the model codes some channels of a sheet.

    Attributes:
        tau: The bound, counted in codes.
        max_code: Codes lie in 0..max_code.
        tables: The tables as `pack_table` packs them: none if codes are levels, one for all
            channels, or one for each channel of the sheet. They stay packed until a tile needs
            them, so that a header takes memory in proportion to its length.
    """

    tau: int
    max_code: int
    tables: tuple[bytes, ...] = ()

    def to_levels(self, codes: np.ndarray, channels: Sequence[int]) -> np.ndarray:
        """The levels of `codes` (h, w, len(channels)); a code past a table takes its last entry."""
        if not self.tables:
            return codes
        if len(self.tables) == 1:
            return unpack_table(self.tables[0]).take(codes, mode="clip")
        planes = [
            unpack_table(self.tables[channel]).take(codes[..., index], mode="clip")
            for index, channel in enumerate(channels)
        ]
        return np.stack(planes, axis=-1)

    def to_bytes(self) -> bytes:
        fields = byte_fields.varints(self.tau, self.max_code, len(self.tables))
        return fields + b"".join(map(byte_fields.sized, self.tables))

    @classmethod
    def read(cls, reader: byte_fields.Reader, channels: int) -> "ValueMap":
        tau = reader.varint()
        max_code = reader.within(max(tau, 1), MAX_CODE, "the largest code")
        count = reader.varint()
        if count not in (0, 1, channels):
            raise DamagedFileError(f"{count} value tables do not suit {channels} channels")
        return cls(tau, max_code, tuple(bytes(reader.sized()) for _ in range(count)))


def implied_map(dtype: np.dtype, tau: int) -> ValueMap:
    """The map of a sheet that lists none: codes are the levels themselves."""
    return ValueMap(min(tau, top_level(dtype)), top_level(dtype))


def pack_table(table: np.ndarray) -> bytes:
    """A table of levels that never falls, as runs of equal steps or as deflated steps."""
    steps: np.ndarray = np.diff(table.astype(np.int64))
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    planes = np.concatenate([steps >> 8, steps & 0xFF]).astype(np.uint8)
    forms = [
        byte_fields.varints(table[0], 2 * len(steps) + 1) + byte_fields.deflate(planes.tobytes())
    ]
    if len(starts) <= _MAX_RUNS:
        runs = np.stack([steps[starts], np.diff(starts, append=len(steps))], axis=1)
        forms.append(byte_fields.varints(table[0], 2 * len(starts), *runs.ravel()))
    return min(forms, key=len)


def unpack_table(packed: bytes) -> np.ndarray:
    """The inverse of `pack_table`, as int32."""
    reader = byte_fields.Reader(packed)
    first = reader.within(0, MAX_CODE, "a value table's first level")
    count, deflated = divmod(reader.within(0, 2 * MAX_CODE + 1, "a value table's length"), 2)
    if deflated:
        planes = np.frombuffer(byte_fields.inflate(reader.rest(), 2 * count), np.uint8).astype(
            np.int64
        )
        steps = planes[:count] << 8 | planes[count:]
    else:
        fields = [reader.within(0, MAX_CODE, "a value table's run") for _ in range(2 * count)]
        reader.finish()
        if sum(fields[1::2]) > MAX_CODE:
            raise DamagedFileError("a value table is too long")
        steps = np.repeat(np.array(fields[::2], np.int64), fields[1::2])
    table = np.concatenate([[first], steps]).cumsum()
    if table[-1] > MAX_CODE:
        raise DamagedFileError("a value table leaves the range of the samples")
    return table.astype(np.int32)
