"""Volumes: format 2's arrays of any real dtype and up to eight axes, cut into a grid of tiles."""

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
MAX_TILE_SAMPLES = 2**24
MAX_TILE_LAYERS = 2**10
MAX_PLANE_SIDE = 2048
# A tile of one row is folded into rows of this length, so that a model has rows above to look at.
FOLD = 8
DTYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")

_BIG_ENDIAN, _NODATA, _STABLE, _GUESSED = (1 << bit for bit in range(4, 8))
_TAU = struct.Struct("<d")

# A slice with a start and a stop for each axis.
Span = tuple[slice, ...]


def span_shape(span: Span) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in span)


def whole_span(shape: tuple[int, ...]) -> Span:
    return tuple(slice(0, length) for length in shape)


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
    """1 for an axis that is not there."""
    return shape[axes.index(letter)] if letter in axes else 1


def to_layers(samples: np.ndarray, axes: str) -> np.ndarray:
    """A tile as (rows, columns, slices, channels)."""
    height, width, channels = (axis_length(samples.shape, axes, letter) for letter in "YXC")
    layers = samples.transpose(_layer_order(axes)).reshape(height, width, -1, channels)
    if height > 1:
        return layers
    padded = np.pad(layers[0], ((0, -width % FOLD), (0, 0), (0, 0)), "edge")
    return padded.reshape(-1, FOLD, *layers.shape[2:])


def layers_shape(shape: tuple[int, ...], axes: str) -> tuple[int, int, int, int]:
    """The shape that `to_layers` gives."""
    height, width, channels = (axis_length(shape, axes, letter) for letter in "YXC")
    plane = (height, width) if height > 1 else (-(-width // FOLD), FOLD)
    return *plane, math.prod(shape) // (height * width * channels), channels


def from_layers(layers: np.ndarray, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """The inverse of `to_layers`."""
    order = _layer_order(axes)
    samples = layers.reshape(-1)[: math.prod(shape)].reshape([shape[axis] for axis in order])
    return samples.transpose(np.argsort(order))


def _layer_order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda axis: {"Y": 0, "X": 1, "C": 3}.get(axes[axis], 2))


@dataclasses.dataclass(frozen=True)
class Volume:
    """The layout of one array. It is one page, and has the attributes that a `Sheet` shares.

    Attributes:
        axes: A letter for each axis: Y and X are the plane, C is channels, and others are slices.
        taus: The absolute bound: one for all channels, or one for each.
        stable: Whether coding the decoded values again, with the same settings, changes nothing.
        guessed: Whether the encoder chose `axes`.
        apart: Whether even channels with equal bounds are in separate parts of a tile.
    """

    page_shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    tile_shape: tuple[int, ...]
    taus: tuple[float, ...]
    nodata: int | float | None
    stable: bool
    guessed: bool
    apart: bool = False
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

    def tiles(self, within: Span | None = None) -> Iterator[tuple[int, Span]]:
        """The number and the span of each tile that `within` touches, in order."""
        sides, counts = self.tile_shape, self.tile_counts
        ranges = [
            range(part.start // side, -(-part.stop // side))
            for part, side in zip(within or whole_span(self.page_shape), sides, strict=True)
        ]
        for place in itertools.product(*ranges):
            number, span = 0, []
            for index, count, side, n in zip(place, counts, sides, self.page_shape, strict=True):
                number = number * count + index
                span.append(slice(index * side, min(index * side + side, n)))
            yield number, tuple(span)

    def parts(self, span: Span) -> list[tuple[int, list[int] | slice]]:
        """For each part of a tile: its bound's place in `taus`, and its channels in the tile."""
        if len(self.taus) == 1:
            return [(0, slice(None))]
        own = span[self.axes.index("C")]
        parts: dict[float, list[int]] = {}
        for channel, tau in enumerate(self.taus[own]):
            parts.setdefault(channel if self.apart else tau, []).append(channel)
        return [(own.start + channels[0], channels) for channels in parts.values()]

    def sizes(self) -> tuple[int, int, int, int]:
        """What the limits count: pages, two factors of the pixels, and channels."""
        # An array of three axes with none named has always counted as height, width and channels.
        is_image = self.guessed and len(self.axes) == 3
        samples = math.prod(self.page_shape)
        channels = self.page_shape[2] if is_image else self.channels
        if is_image and channels > Limits.max_channels:
            channels = self.channels
        return 1, 1, samples // channels, channels

    def to_bytes(self) -> bytes:
        flags = DTYPES.index(self.dtype.str[1:]) | _BIG_ENDIAN * (self.dtype.str[0] == ">")
        flags |= _NODATA * (self.nodata is not None) | _STABLE * self.stable
        flags |= _GUESSED * self.guessed
        nodata = np.array([self.nodata] * (self.nodata is not None), self.dtype.newbyteorder("<"))
        return b"".join(
            [
                bytes([flags]),
                byte_fields.sized(self.axes.encode()),
                byte_fields.varints(
                    *self.page_shape, *self.tile_shape, 2 * len(self.taus) + self.apart
                ),
                *map(_TAU.pack, self.taus),
                nodata.tobytes(),
            ]
        )

    @classmethod
    def read(cls, reader: byte_fields.Reader) -> "Volume":
        flags = reader.byte()
        if flags & 15 >= len(DTYPES):
            raise DamagedFileError(f"there is no dtype number {flags & 15}")
        dtype = np.dtype((">" if flags & _BIG_ENDIAN else "<") + DTYPES[flags & 15])
        axes = reader.text()
        if axes_fault(axes, min(len(axes), MAX_AXES)):
            raise DamagedFileError("the axes' letters are not valid")
        shape = tuple(reader.within(1, 2**62, "an axis's length") for _ in axes)
        tile_shape = tuple(reader.within(1, n, "a tile's side") for n in shape)
        height, width, slices, channels = layers_shape(tile_shape, axes)
        if (
            max(height, width) > MAX_PLANE_SIDE
            or slices * channels > MAX_TILE_LAYERS
            or math.prod(tile_shape) > MAX_TILE_SAMPLES
        ):
            raise DamagedFileError(f"tiles of {tile_shape} are too large")
        count, apart = divmod(reader.varint(), 2)
        if count not in (1, axis_length(shape, axes, "C")):
            raise DamagedFileError(f"{count} bounds do not suit the channels")
        taus = tuple(tau for (tau,) in _TAU.iter_unpack(reader.take(count * _TAU.size)))
        if not all(0 <= tau < math.inf for tau in taus):
            raise DamagedFileError("a bound is negative or not finite")
        nodata = None
        if flags & _NODATA:
            nodata = np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<")).item()
        stable, guessed = bool(flags & _STABLE), bool(flags & _GUESSED)
        return cls(shape, dtype, axes, tile_shape, taus, nodata, stable, guessed, bool(apart))
