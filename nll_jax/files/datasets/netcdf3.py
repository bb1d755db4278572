"""Reads the classic netCDF formats: CDF-1, CDF-2 with its long offsets, and CDF-5.

The netCDF library tells nobody where a variable lies, reads a file that was cut short as zeros,
and in Python changes the bytes of text attributes. The header is simple, so it is read here.
"""

import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable
from typing import IO, TypeVar

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.files.datasets.model import (
    DEFAULT_FILLS,
    Attribute,
    Dataset,
    Dimension,
    Group,
    Variable,
    decode_name,
)
from nll_jax.files.nodata import as_sample
from nll_jax.format.volume import Span, span_shape

MAGICS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# netCDF numbers these types from 1.
_TYPES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
# Reading on through a gap of this size costs no more than another call does.
_SMALL_GAP = 2**14
# So many bytes stay in the processor's cache while their order is changed.
_BYTES_AT_ONCE = 2**18

Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True)
class Placement:
    """One variable, and where its samples lie in the file.

    Attributes:
        strides: Bytes from one sample to the next along each axis. The records of all variables
            are interleaved, so the first stride of a record variable spans them all.
    """

    name: str
    dimensions: tuple[str, ...]
    attributes: dict[str, Attribute]
    dtype: np.dtype
    offset: int
    shape: tuple[int, ...] = ()
    strides: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Header:
    dimensions: dict[str, Dimension]
    attributes: dict[str, Attribute]
    placements: list[Placement]


def _damaged(why: str) -> DamagedFileError:
    return DamagedFileError(f"this netCDF file is damaged: {why}")


class _Fields:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.file_bytes = stream, stream.seek(0, os.SEEK_END)
        stream.seek(0)
        if (magic := self.padded(4)) not in MAGICS:
            raise _damaged("it does not start with CDF")
        self.count_bytes, self._offset_bytes = 8 if magic[3] == 5 else 4, 4 if magic[3] == 1 else 8

    def padded(self, size: int) -> bytes:
        if size + -size % 4 > self.file_bytes - self._stream.tell():
            raise _damaged("it ends within its header")
        return self._stream.read(size + -size % 4)[:size]

    def number(self, size: int = 0) -> int:
        return int.from_bytes(self.padded(size or self.count_bytes), "big")

    def dtype(self) -> np.dtype:
        if not 1 <= (code := self.number(4)) <= len(_TYPES):
            raise _damaged(f"there is no type {code}")
        return np.dtype(_TYPES[code - 1])

    def named(self, tag: int, read: Callable[[str], Item]) -> dict[str, Item]:
        found, count, items = self.number(4), self.number(), {}
        if count and found != tag:
            raise _damaged("its header is out of order")
        for _ in range(count):
            name = decode_name(self.padded(self.number()).partition(b"\0")[0])
            if name in items or not name:
                raise _damaged(f"the name {name!r} is empty, or is used twice")
            items[name] = read(name)
        return items

    def attribute(self, name: str) -> Attribute:
        dtype = self.dtype()
        content = self.padded(self.number() * dtype.itemsize)
        if dtype.kind == "S":
            return Attribute("char", (content,))
        return Attribute.of_numbers(np.frombuffer(content, dtype))

    def variable(self, dimensions: list[str], name: str) -> Placement:
        numbers = [self.number() for _ in range(self.number())]
        if any(number >= len(dimensions) for number in numbers):
            raise _damaged(f"{name} has a dimension that the file lacks")
        attributes, dtype = self.named(_ATTRIBUTES, self.attribute), self.dtype()
        # This is the variable's size, which is wrong for one of over 4 GB.
        self.number()
        own = tuple(dimensions[number] for number in numbers)
        return Placement(name, own, attributes, dtype, self.number(self._offset_bytes))


def _bytes_spanned(shape: tuple[int, ...], strides: tuple[int, ...], itemsize: int) -> int:
    """The bytes from the start of the first sample to the end of the last."""
    return itemsize + sum((n - 1) * stride for n, stride in zip(shape, strides, strict=True))


def read_header(stream: IO[bytes]) -> Header:
    """Raises a DamagedFileError unless every sample lies within the file."""
    fields = _Fields(stream)
    records = fields.number()
    lengths = fields.named(_DIMENSIONS, lambda name: fields.number())
    attributes = fields.named(_ATTRIBUTES, fields.attribute)
    found = fields.named(_VARIABLES, functools.partial(fields.variable, list(lengths))).values()

    def bytes_from(axis: int, each: Placement) -> int:
        return each.dtype.itemsize * math.prod(lengths[name] for name in each.dimensions[axis:])

    if not all(bytes_from(1, each) for each in found):
        raise _damaged("its unlimited dimension is not a variable's first")
    recorded = [each for each in found if not bytes_from(0, each)]
    sizes = [bytes_from(1, each) for each in recorded]
    # The records of a lone variable are not padded.
    record_bytes = sum(size + -size % 4 * (len(sizes) > 1) for size in sizes)
    if records == 256**fields.count_bytes - 1:
        # The file was streamed, and only its length says how many records there are.
        start = min((each.offset for each in recorded), default=fields.file_bytes)
        records = max(0, fields.file_bytes - start) // (record_bytes or 1)
    placements = []
    for each in found:
        shape = tuple(lengths[name] or records for name in each.dimensions)
        strides = tuple(
            bytes_from(axis + 1, each) if lengths[name] else record_bytes
            for axis, name in enumerate(each.dimensions)
        )
        end = each.offset + _bytes_spanned(shape, strides, each.dtype.itemsize)
        if all(shape) and end > fields.file_bytes:
            raise _damaged(f"it ends {end - fields.file_bytes:,} bytes before {each.name} does")
        placements.append(dataclasses.replace(each, shape=shape, strides=strides))
    dimensions = {name: Dimension(n or records, not n) for name, n in lengths.items()}
    return Header(dimensions, attributes, placements)


class _Samples:
    """The file is read and not mapped, so that memory stays flat and a cut is only an error."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self._buffer = np.empty(_BYTES_AT_ONCE, np.uint8)

    def read(self, placement: Placement, box: Span) -> np.ndarray:
        """A box of samples in this machine's byte order, which the netCDF-4 file then has too."""
        out = np.empty(span_shape(box), placement.dtype.newbyteorder("="))
        skipped = (span.start * step for span, step in zip(box, placement.strides, strict=True))
        if out.size:
            with self._lock:
                self._fill(out, placement.offset + sum(skipped), placement.strides)
        return out

    def _fill(self, out: np.ndarray, offset: int, strides: tuple[int, ...]) -> None:
        span = _bytes_spanned(out.shape, strides, out.itemsize)
        if span <= self._buffer.size and (
            not out.ndim or span <= out.nbytes + _SMALL_GAP * len(out)
        ):
            self._read_into(self._buffer[:span], offset)
            out[...] = np.ndarray(out.shape, out.dtype.newbyteorder(">"), self._buffer, 0, strides)
        elif len(out) == 1:
            self._fill(out[0, ...], offset, strides[1:])
        else:
            half = len(out) // 2
            self._fill(out[:half], offset, strides)
            self._fill(out[half:], offset + half * strides[0], strides)

    def _read_into(self, room: np.ndarray, offset: int) -> None:
        self._stream.seek(offset)
        if self._stream.readinto(room) != room.size:  # type: ignore[attr-defined]
            raise _damaged("it was cut short while it was read")


def _fill_value(placement: Placement) -> np.generic | None:
    dtype, stated = placement.dtype, placement.attributes.get("_FillValue")
    if dtype.kind == "S":
        return np.bytes_(stated.value[0][:1] if stated and stated.is_text else b"")
    for number in stated.numbers[:1] if stated else ():
        is_special = dtype.kind == "f" and not np.isfinite(number)
        if is_special or as_sample(number.item(), dtype) is not None:
            return dtype.type(number)
    return dtype.type(DEFAULT_FILLS[dtype.name])


def read_dataset(stream: IO[bytes]) -> Dataset:
    header, samples, variables = read_header(stream), _Samples(stream), {}
    for each in header.placements:
        dimensions = [header.dimensions[name] for name in each.dimensions]
        variables[f"/{each.name}"] = Variable(
            f"/{each.name}",
            each.dimensions,
            each.shape,
            each.dtype.newbyteorder("="),
            each.attributes,
            functools.partial(samples.read, each),
            is_numeric=each.dtype.kind != "S",
            max_shape=tuple(None if own.is_unlimited else own.length for own in dimensions),
            full_shape=each.shape,
            fill=_fill_value(each),
            is_scale=each.dimensions[:1] == (each.name,),
        )
    return Dataset("netCDF-3", {"/": Group(header.attributes, header.dimensions)}, variables)
