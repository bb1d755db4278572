"""Volumes: the arrays of formats 2 and 3, of any real dtype, cut into a grid of tiles."""

import dataclasses
import itertools
import math
import struct
from collections.abc import Iterator

import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.document import Limits

MAX_AXES = 8
DTYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")

_BIG_ENDIAN, _NODATA, _STABLE, _GUESSED = (1 << bit for bit in range(4, 8))
_LISTS_AXES, _LISTS_TILE, _LISTS_BOUNDS, _, _HAS_POINTWISE = (1 << bit for bit in range(3, 8))
_USUAL_AXES = "SWVUTZYX"
_MAX_TILE_SAMPLES, _MAX_TILE_LAYERS = 2**24, 2**10
# Format 2 limits a tile's sides, after folding a single row into rows of eight.
_MAX_PLANE_SIDE, _FOLD = 2048, 8
_TAU = struct.Struct("<d")

# A slice with a start and a stop for each axis.
Span = tuple[slice, ...]


def span_shape(span: Span) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in span)


def whole_span(shape: tuple[int, ...]) -> Span:
    return tuple(slice(0, length) for length in shape)


def common_span(span: Span, other: Span) -> Span:
    pairs = zip(span, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def overlap(span: Span, other: Span) -> Span:
    """The part of `span` that `other` shares, measured from the corner of `span`."""
    return tuple(
        slice(max(b.start - a.start, 0), min(a.stop, b.stop) - a.start)
        for a, b in zip(span, other, strict=True)
    )


def axes_fault(axes: str, dimensions: int) -> str | None:
    """Why these letters cannot name the axes of an array, or None."""
    if len(axes) != dimensions:
        return f"it needs a letter for each of the array's {dimensions} axes"
    if not (axes.isascii() and axes.isalpha() and axes.isupper()) or len(set(axes)) < len(axes):
        return "its letters must be capitals, and all different"
    return None if "X" in axes else "one axis must be X"


def axis_length(shape: tuple[int, ...], axes: str, letter: str) -> int:
    """The length of the axis with this letter, or 1 if there is none."""
    return shape[axes.index(letter)] if letter in axes else 1


@dataclasses.dataclass(frozen=True)
class Volume:
    """The layout of one array. It is one page, and has the attributes that a `Sheet` shares.

    Attributes:
        axes: A letter for each axis: Y and X are the plane, C is channels, and others are slices.
        taus: The absolute bound: one for all channels, or one for each.
        stable: Whether coding the decoded values again, with the same settings, changes nothing.
        axes_are_guessed: Whether the encoder chose `axes`.
        pointwise: 0, or the bound as a share of each sample's own size.
        pointwise_taus: With `pointwise`, the absolute bounds that hold wherever they are looser.
        entry: The volume's bytes in the header. Only libnll writes them.
    """

    page_shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    tile_shape: tuple[int, ...]
    taus: tuple[float, ...]
    nodata: int | float | None
    stable: bool
    axes_are_guessed: bool
    pointwise: float = 0
    pointwise_taus: tuple[float, ...] = ()
    entry: bytes = b""
    pages = 1

    @property
    def channels(self) -> int:
        return axis_length(self.page_shape, self.axes, "C")

    @property
    def tau(self) -> float | tuple[float, ...]:
        """The bounds, as whole numbers for an array of integers."""
        taus = self.taus if self.dtype.kind == "f" else tuple(map(int, self.taus))
        return taus if len(taus) > 1 else taus[0]

    @property
    def exact_channels(self) -> tuple[int, ...]:
        return tuple(c for c, tau in enumerate(self.taus) if not tau and any(self.taus))

    @property
    def tile_counts(self) -> list[int]:
        return [-(-n // side) for n, side in zip(self.page_shape, self.tile_shape, strict=True)]

    @property
    def tile_count(self) -> int:
        return math.prod(self.tile_counts)

    @property
    def tile_samples(self) -> int:
        return math.prod(self.tile_shape)

    def tile_span(self, number: int) -> Span:
        place = np.unravel_index(number, self.tile_counts)
        return self._span_at(tuple(map(int, place)))

    def tiles(self, within: Span) -> Iterator[Span]:
        """The span of each tile that `within` touches, in order."""
        pairs = zip(within, self.tile_shape, strict=True)
        ranges = [range(part.start // side, -(-part.stop // side)) for part, side in pairs]
        return map(self._span_at, itertools.product(*ranges))

    def _span_at(self, place: tuple[int, ...]) -> Span:
        sides = zip(place, self.tile_shape, self.page_shape, strict=True)
        return tuple(slice(index * side, min(index * side + side, n)) for index, side, n in sides)

    def sizes(self) -> tuple[int, int, int, int]:
        """What the limits count: pages, two factors of the pixels, and channels."""
        # An array of three axes with none named has always counted as height, width and channels.
        is_image = self.axes_are_guessed and len(self.axes) == 3
        samples = math.prod(self.page_shape)
        channels = self.page_shape[2] if is_image else self.channels
        if is_image and channels > Limits.max_channels:
            channels = self.channels
        return 1, 1, samples // channels, channels


def read_volume(reader: byte_fields.Reader, version: int) -> Volume:
    """A volume's entry in a header of format 2 or 3."""
    start, flags = reader.position, reader.byte()
    if flags & 15 >= len(DTYPES):
        raise DamagedFileError(f"there is no dtype number {flags & 15}")
    dtype = np.dtype((">" if flags & _BIG_ENDIAN else "<") + DTYPES[flags & 15])
    layout = reader.byte() if version > 2 else _LISTS_TILE
    if version == 2:
        axes = reader.text()
    elif layout & _LISTS_AXES:
        axes = str(reader.take(layout % 8 + 1), "latin-1")
    else:
        axes = _USUAL_AXES[-1 - layout % 8 :]
    if axes_fault(axes, min(len(axes), MAX_AXES)):
        raise DamagedFileError("the axes' letters are not valid")
    tile_shape = shape = tuple([reader.within(1, 2**62, "an axis's length") for _ in axes])
    if layout & _LISTS_TILE:
        tile_shape = tuple([reader.within(1, n, "a tile's side") for n in shape])
    _check_tile_shape(tile_shape, axes, version)
    channels = axis_length(shape, axes, "C")
    if version > 2:
        taus = tuple([reader.real() for _ in range(channels if layout & _LISTS_BOUNDS else 1)])
    elif (count := reader.varint() // 2) in (1, channels):
        taus = tuple(tau for (tau,) in _TAU.iter_unpack(reader.take(count * _TAU.size)))
    else:
        raise DamagedFileError(f"{count} bounds do not suit the channels")
    pointwise = 0.0
    looser: tuple[float, ...] = ()
    if layout & _HAS_POINTWISE:
        pointwise, looser = reader.real(), tuple([reader.real() for _ in taus])
        if not 0 < pointwise < 1 or dtype.kind != "f":
            raise DamagedFileError("the pointwise bound is out of range")
    if not all(0 <= tau < math.inf for tau in taus + looser):
        raise DamagedFileError("a bound is negative or not finite")
    nodata = None
    if flags & _NODATA:
        nodata = np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<")).item()
    stable, guessed, entry = bool(flags & _STABLE), bool(flags & _GUESSED), reader.since(start)
    return Volume(
        shape, dtype, axes, tile_shape, taus, nodata, stable, guessed, pointwise, looser, entry
    )


def _check_tile_shape(tile_shape: tuple[int, ...], axes: str, version: int) -> None:
    height, width = axis_length(tile_shape, axes, "Y"), axis_length(tile_shape, axes, "X")
    samples = math.prod(tile_shape)
    longest = max(height, width) if height > 1 else -(-width // _FOLD)
    if (
        (version == 2 and longest > _MAX_PLANE_SIDE)
        or samples // (height * width) > _MAX_TILE_LAYERS
        or samples > _MAX_TILE_SAMPLES
    ):
        raise DamagedFileError(f"tiles of {tile_shape} are too large")
