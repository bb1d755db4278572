"""How a page's samples lie in an archived source. See docs/spec/archive-format.md."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.volume import Span, span_shape

_BIG_ENDIAN, _RANGE = 1, 2
# Compressed samples are followed by nothing, by a zero if their length changed by an odd number, or
# by their last four bytes again.
BARE, KEEPS_PARITY, REPEATS_END = range(3)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The order, byte order and compression in which a source holds one page's samples.

    Attributes:
        dtype: The page's dtype, in the source's byte order.
        order: The page's axes, from the slowest in the source to the fastest.
        backwards: The axes that run from their last index.
        row_axes: How many of the fastest axes make a row.
        bits: The bits of a packed sample, or 0 if samples fill whole bytes.
        ends: The range to which restored samples are held.
        coding: The name and the numbers of the samples' compression, or empty.
    """

    dtype: np.dtype
    order: tuple[int, ...]
    backwards: tuple[int, ...] = ()
    row_axes: int = 1
    bits: int = 0
    ends: tuple[float, float] | None = None
    coding: str = ""

    def as_stored(self, box: np.ndarray) -> np.ndarray:
        """A view of a box of the page, whose row-major order is the source's."""
        return np.flip(box, self.backwards).transpose(self.order)

    def as_page(self, stored: np.ndarray) -> np.ndarray:
        """The inverse of `as_stored`."""
        return np.flip(stored.transpose(np.argsort(self.order)), self.backwards)

    def stored_shape(self, span: Span) -> tuple[int, ...]:
        shape = span_shape(span)
        return tuple(shape[axis] for axis in self.order)

    def rows(self, span: Span) -> tuple[int, int]:
        """How many rows a box has, and the bytes of each."""
        shape = self.stored_shape(span)
        bits = math.prod(shape[-self.row_axes :]) * (self.bits or 8 * self.dtype.itemsize)
        return math.prod(shape[: -self.row_axes]), -(-bits // 8)

    def box(self, span: Span) -> tuple[int, int, int]:
        """A compressed hole's rows, columns and channels."""
        shape = self.stored_shape(span)
        columns, channels = (*shape[-self.row_axes :], 1)[:2]
        return math.prod(shape) // (columns * channels), columns, channels

    def extent(self, span: Span, padding: int) -> int:
        """The bytes from a box's first uncompressed sample to the end of its last."""
        count, size = self.rows(span)
        return count * (size + padding) - padding

    def to_bytes(self) -> bytes:
        flags = _BIG_ENDIAN * (self.dtype.str[0] == ">") | _RANGE * (self.ends is not None)
        order = (2 * axis + (axis in self.backwards) for axis in self.order)
        return (
            bytes([flags, self.bits])
            + byte_fields.varints(*order, self.row_axes)
            + byte_fields.little_endian(np.array(self.ends or (), self.dtype))
            + byte_fields.sized(self.coding.encode())
        )

    @classmethod
    def read(cls, reader: byte_fields.Reader, dimensions: int, dtype: np.dtype) -> "Layout":
        flags, bits = reader.byte(), reader.byte()
        dtype = dtype.newbyteorder(">" if flags & _BIG_ENDIAN else "<")
        can_pack = dtype.kind in "bu" and bits < 8 * dtype.itemsize <= 16
        if flags > _BIG_ENDIAN | _RANGE or (bits and not can_pack):
            raise DamagedFileError("a layout's flags or bits are not valid")
        codes = [reader.varint() for _ in range(dimensions)]
        order = tuple(code // 2 for code in codes)
        if sorted(order) != list(range(dimensions)):
            raise DamagedFileError("a layout does not list each axis once")
        backwards = tuple(code // 2 for code in codes if code % 2)
        row_axes = reader.within(1, dimensions, "the number of a row's axes")
        ends = tuple(reader.array(2, dtype).tolist()) if flags & _RANGE else None
        if ends and not ends[0] <= ends[1]:
            raise DamagedFileError("a layout's range is empty")
        return cls(dtype, order, backwards, row_axes, bits, ends, reader.text())


class Hole(NamedTuple):
    """A box of a page, and the bytes of the source that hold it.

    Attributes:
        length: The hole's bytes in the source, padding included.
        padding: The skeleton's bytes between two rows. In a compressed hole it is BARE,
            KEEPS_PARITY or REPEATS_END instead.
    """

    offset: int
    length: int
    page: int
    span: Span
    padding: int = 0

    @property
    def end(self) -> int:
        return self.offset + self.length


class Pointer(NamedTuple):
    """An unsigned field of the source that must change when compressed holes change length.

    Attributes:
        anchor: The offset from which the field measures a distance, or if it `is_length`, the
            offset of the hole whose length it holds.
    """

    position: int
    width: int
    is_big_endian: bool
    anchor: int = 0
    is_length: bool = False
