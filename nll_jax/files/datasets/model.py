"""What a netCDF or HDF5 file holds, in terms that do not depend on its format."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nll_jax.format.volume import Span, whole_span

# netCDF puts these where nothing was written, and its readers take them as missing.
DEFAULT_FILLS: dict[str, float] = {
    "int8": -127, "uint8": 255, "int16": -32767, "uint16": 65535, "int32": -2147483647,
    "uint32": 4294967295, "int64": -9223372036854775806, "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36, "float64": 9.969209968386869e36,
}  # fmt: skip


def decode_name(name: bytes) -> str:
    """Old files have names that are not UTF-8. `encode_name` gives the same bytes back."""
    return name.decode("utf-8", "surrogateescape")


def encode_name(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


def decode_text(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def in_native_order(samples: np.ndarray) -> np.ndarray:
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def comparable(values: Any) -> Any:
    """Plain data, which is equal for two arrays if they hold the same bits."""
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.names:
        return [comparable(values[name]) for name in values.dtype.names]
    return list(map(comparable, values.flat)) if values.dtype.hasobject else values.tobytes()


@dataclasses.dataclass(frozen=True)
class Attribute:
    """One attribute. Two are equal if they have the same type and the same bits.

    Attributes:
        type: "char" for text of a fixed length, "string" for text of any length, NumPy's name for
            numbers, or "other".
        value: For text, a tuple of byte strings. For numbers, their bytes in this machine's order.
        layout: Its type and shape in HDF5, which only another HDF5 file can match.
    """

    type: str
    value: Any
    layout: Any = dataclasses.field(default=None, compare=False)

    @classmethod
    def of_numbers(cls, numbers: Any, layout: Any = None) -> "Attribute":
        array = in_native_order(np.asarray(numbers))
        return cls(array.dtype.name, array.tobytes(), layout)

    @property
    def is_text(self) -> bool:
        return self.type in ("char", "string")

    @property
    def text(self) -> str:
        """The attribute as text; empty if it is of another type."""
        pieces = self.value if self.is_text else ()
        return " ".join(decode_text(piece.partition(b"\0")[0]) for piece in pieces).strip()

    @property
    def numbers(self) -> np.ndarray:
        """The attribute as a flat array of numbers, even if a program wrote them as text."""
        if self.type == "other":
            return np.empty(0)
        if not self.is_text:
            return np.frombuffer(self.value, self.type)
        words = self.text.replace(",", " ").split()
        try:
            return np.array([float(word.removesuffix("f")) for word in words])
        except ValueError:
            return np.empty(0)


NO_ATTRIBUTE = Attribute("other", None)
# The attributes that a copy replaces or adds, by the path of their variable or group.
Changes = Mapping[str, Mapping[str, Attribute]]


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    """One array.

    Attributes:
        path: The path from the root, as in "/forecast/t2m".
        dimensions: A name for each axis. An axis that has none is named as netCDF would name it.
        dtype: The stored dtype, for HDF5 in the file's byte order. It is void for a type that NumPy
            lacks.
        read: Gives a box of the stored samples, in `dtype`. Any thread may call it.
        is_numeric: Whether the samples are plain integers or floats of up to 64 bits.
        max_shape: How far each axis may grow, with None for an unlimited one.
        full_shape: The shape that netCDF shows, which is longer where another variable has more
            records.
        fill: The value of samples that were never written, if the file states one.
        is_scale: Whether it gives the coordinates of a dimension.
        stored_chunks: Gives the corners of the chunks that were written, or None if all were.
        read_chunk: Gives the chunk at a corner as its filters left it, or None.
        filters: The parameters of each of its HDF5 filters, by the filter's ID.
        layout: Its type and shape in HDF5, as for an `Attribute`.
    """

    path: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Attribute]
    read: Callable[[Span], np.ndarray]
    is_numeric: bool
    max_shape: tuple[int | None, ...]
    full_shape: tuple[int, ...]
    fill: Any = None
    is_scale: bool = False
    chunks: tuple[int, ...] | None = None
    stored_chunks: Callable[[], Sequence[tuple[int, ...]] | None] = lambda: None
    read_chunk: Callable[[tuple[int, ...]], bytes | None] = lambda corner: None
    filters: Mapping[int, tuple[int, ...]] = dataclasses.field(default_factory=dict)
    layout: Any = None

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def label(self) -> str:
        """The path without its first slash, as messages give it."""
        return self.path[1:]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def whole(self) -> Span:
        return whole_span(self.shape)

    def attribute(self, *names: str) -> Attribute:
        """The first of these attributes that is there, whatever its letter case and underscores."""
        for name in names:
            if found := self.attributes.get(name) or self._by_key.get(_key(name)):
                return found
        return NO_ATTRIBUTE

    @functools.cached_property
    def _by_key(self) -> dict[str, Attribute]:
        return {_key(name): attribute for name, attribute in self.attributes.items()}


def _key(name: str) -> str:
    return name.lower().replace("_", "").replace(" ", "")


@dataclasses.dataclass(frozen=True)
class Dimension:
    length: int
    is_unlimited: bool


@dataclasses.dataclass(frozen=True)
class Group:
    attributes: Mapping[str, Attribute]
    dimensions: dict[str, Dimension]


@dataclasses.dataclass(frozen=True)
class Extra:
    """Something that only HDF5 has, such as a link, a named type or a user block.

    Attributes:
        content: A value that is equal in two files if the thing is the same in both.
    """

    kind: str
    path: str
    content: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """An open file.

    Attributes:
        format: "netCDF-3", "netCDF-4", "HDF5" or "Zarr".
        groups: The groups by path, with the root, "/", first.
        variables: The variables by path, in the file's order.
    """

    format: str
    groups: Mapping[str, Group]
    variables: Mapping[str, Variable]
    extras: Sequence[Extra] = ()
