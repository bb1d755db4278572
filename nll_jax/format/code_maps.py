"""How a volume's unsigned codes become samples. Every dtype here has the machine's byte order."""

import dataclasses
import enum
import struct
from typing import NamedTuple

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields

MAX_TABLE_ENTRIES = 2**16
MAX_RUNS = 2**13

_RUN = struct.Struct("<dd")
_SCALED = struct.Struct("<ddd")


class Kind(enum.IntEnum):
    """The first byte of a map."""

    STEPS = 0
    RUNS = 1
    TABLE = 2
    PRODUCTS = 3
    QUOTIENTS = 4


def bits_dtype(dtype: np.dtype) -> np.dtype:
    """The unsigned integers of the same width."""
    return np.dtype(f"u{dtype.itemsize}")


def to_ranks(samples: np.ndarray) -> np.ndarray:
    """Unsigned integers of the same width that rise by one from each value to the next."""
    bits, shift = samples.view(bits_dtype(samples.dtype)), 8 * samples.itemsize - 1
    sign = bits.dtype.type(1 << shift)
    if samples.dtype.kind == "f":
        return bits ^ (-(bits >> shift) | sign)
    return bits ^ sign if samples.dtype.kind == "i" else bits


def from_ranks(ranks: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `to_ranks`. Wider ranks are cut to the dtype's width."""
    bits, shift = ranks.astype(bits_dtype(dtype), copy=False), 8 * dtype.itemsize - 1
    sign = bits.dtype.type(1 << shift)
    if dtype.kind == "f":
        return (bits ^ (-(~bits >> shift) | sign)).view(dtype)
    return (bits ^ sign if dtype.kind == "i" else bits).view(dtype)


@dataclasses.dataclass(frozen=True)
class Steps:
    """The sample's rank is `first + code * stride`, modulo the number of ranks."""

    first: int
    stride: int

    def samples(self, codes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        first, stride = self._fields(dtype)
        return from_ranks(first + codes.astype(first.dtype) * stride, dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        return bytes([Kind.STEPS]) + byte_fields.little_endian(self._fields(dtype))

    def _fields(self, dtype: np.dtype) -> np.ndarray:
        ranks = 256**dtype.itemsize
        return np.array([self.first % ranks, self.stride % ranks], bits_dtype(dtype))


class Run(NamedTuple):
    length: int
    start: float
    stride: float


@dataclasses.dataclass(frozen=True)
class Runs:
    """Code j of a run is `start + j * stride`, in float64 and then rounded to the dtype."""

    runs: tuple[Run, ...]

    def samples(self, codes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        lengths, starts, strides = zip(*self.runs, strict=True)
        ends = np.cumsum(lengths, dtype=np.uint64)
        if codes.max() >= ends[-1]:
            raise DamagedFileError("a code is past the end of its map")
        run = np.searchsorted(ends, codes, "right") if len(ends) > 1 else 0
        steps = (codes - (ends - np.array(lengths, np.uint64))[run]).astype(np.float64)
        with np.errstate(over="ignore", under="ignore"):
            # Two NumPy calls, so the product is rounded before the sum.
            return (np.array(starts)[run] + steps * np.array(strides)[run]).astype(dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        runs = (byte_fields.varints(run.length) + _RUN.pack(*run[1:]) for run in self.runs)
        return bytes([Kind.RUNS]) + byte_fields.varints(len(self.runs)) + b"".join(runs)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The sample's rank is the entry at the code."""

    ranks: np.ndarray

    def samples(self, codes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if codes.max() >= len(self.ranks):
            raise DamagedFileError("a code is past the end of its map")
        return from_ranks(self.ranks[codes], dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        steps = np.diff(self.ranks, prepend=self.ranks.dtype.type(0))
        packed = byte_fields.sized(byte_fields.pack_planes(steps))
        return bytes([Kind.TABLE]) + byte_fields.varints(len(steps)) + packed


@dataclasses.dataclass(frozen=True)
class Scaled:
    """`first + code * stride` times a factor, or over it, in float64 and then rounded."""

    first: float
    stride: float
    factor: float
    divides: bool

    def samples(self, codes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            whole = self.first + codes.astype(np.float64) * self.stride
            return (whole / self.factor if self.divides else whole * self.factor).astype(dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        kind = Kind.QUOTIENTS if self.divides else Kind.PRODUCTS
        return bytes([kind]) + _SCALED.pack(self.first, self.stride, self.factor)


CodeMap = Steps | Runs | Table | Scaled


def read_map(reader: byte_fields.Reader, dtype: np.dtype) -> CodeMap:
    kind, ranks = reader.byte(), bits_dtype(dtype)
    if kind == Kind.STEPS:
        return Steps(*reader.array(2, ranks).tolist())
    if kind == Kind.TABLE:
        count = reader.within(1, MAX_TABLE_ENTRIES, "a table's length")
        return Table(byte_fields.unpack_planes(reader.sized(), count, ranks).cumsum(dtype=ranks))
    if kind > max(Kind) or dtype.kind != "f":
        raise DamagedFileError(f"there is no map of kind {kind} for {dtype.name}")
    # With these checks no operation gives a NaN, whose bits would differ between processors.
    if kind != Kind.RUNS:
        first, stride, factor = _SCALED.unpack(reader.take(_SCALED.size))
        if not (np.isfinite([first, stride, factor]).all() and factor > 0):
            raise DamagedFileError("a map's numbers are not finite, or its factor is not positive")
        return Scaled(first, stride, factor, kind == Kind.QUOTIENTS)
    runs = tuple(
        Run(reader.within(1, 2**50, "a run's length"), *_RUN.unpack(reader.take(_RUN.size)))
        for _ in range(reader.within(1, MAX_RUNS, "the number of runs"))
    )
    if not np.isfinite([run[1:] for run in runs]).all():
        raise DamagedFileError("a run is not finite")
    return Runs(runs)


def pack_corrections(wanted: np.ndarray, mapped: np.ndarray) -> bytes:
    """How far each rank must move, zigzagged; empty if none must."""
    moves = to_ranks(wanted) - to_ranks(mapped)
    zigzag = (moves << 1) ^ -(moves >> 8 * moves.itemsize - 1)
    return byte_fields.pack_planes(zigzag) if moves.any() else b""


def corrected(mapped: np.ndarray, packed: memoryview) -> np.ndarray:
    """The inverse of `pack_corrections`."""
    zigzag = byte_fields.unpack_planes(packed, len(mapped), bits_dtype(mapped.dtype))
    return from_ranks(to_ranks(mapped) + ((zigzag >> 1) ^ -(zigzag & 1)), mapped.dtype)
