"""TIFF's image file directories, which EXIF uses too, as tags that keep their exact bytes.

tifffile and Pillow convert values as they read them, and tifffile does not write the EXIF and GPS
directories, so neither can carry every tag from one file to another.
"""

import dataclasses
import struct
from collections.abc import Iterable, Sequence

import numpy as np

from nll_jax.errors import DamagedFileError

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, IFD, LONG8, IFD8 = (
    1, 2, 3, 4, 5, 7, 12, 13, 16, 18,
)  # fmt: skip
# Each field type has a dtype for its numbers, and a count of them that make one value.
_TYPES = {
    1: ("u1", 1), 2: ("u1", 1), 3: ("u2", 1), 4: ("u4", 1), 5: ("u4", 2), 6: ("i1", 1),
    7: ("u1", 1), 8: ("i2", 1), 9: ("i4", 1), 10: ("i4", 2), 11: ("f4", 1), 12: ("f8", 1),
    13: ("u4", 1), 16: ("u8", 1), 17: ("i8", 1), 18: ("u8", 1), 129: ("u1", 1),
}  # fmt: skip
SUB_IFDS, EXIF_IFD, GPS_IFD = 330, 34665, 34853
_POINTERS = (400, EXIF_IFD, GPS_IFD, 40965)
_MAX_DEPTH = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Tag:
    """A field: numbers of one type or, if it is a pointer, the directories that it points at.

    Attributes:
        fields: If it was read from a file, where each of its numbers lies.
    """

    code: int
    type: int
    values: np.ndarray
    children: Sequence[Sequence["Tag"]] = ()
    fields: range = range(0)

    @classmethod
    def of(cls, code: int, type: int, values: bytes | Sequence[float] | np.ndarray) -> "Tag":
        if isinstance(values, bytes):
            return cls(code, type, np.frombuffer(values, np.uint8))
        return cls(code, type, np.array(values, _TYPES[type][0]).ravel())

    @property
    def text(self) -> bytes:
        return self.values.tobytes().rstrip(b"\0")


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def numbers(tags: Iterable[Tag], code: int) -> list:
    """The numbers of the tag with this code; none if there is no such tag."""
    tag = find(tags, code)
    return [] if tag is None else tag.values.tolist()


@dataclasses.dataclass(frozen=True)
class Dialect:
    """A byte order ("<" or ">"), and whether offsets have BigTIFF's 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def word(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def entry_count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def header(self, first_directory: int) -> bytes:
        version = (43, 8, 0) if self.big else (42,)
        mark = b"II" if self.order == "<" else b"MM"
        packed = struct.pack(f"{self.order}{len(version)}H", *version)
        return mark + packed + self.word.pack(first_directory)


class Reader:
    """Reads the directories of one TIFF structure, each at most once.

    Attributes:
        first: The offset of the first directory.
        unreadable: The codes of tags that were left out because they are broken.
        extents: The start and end of all that has been read.
        links: The position and width of each field that holds the offset of such a part.
    """

    def __init__(self, data: bytes | memoryview) -> None:
        if len(data) < 8 or data[:2] not in (b"II", b"MM"):
            raise DamagedFileError("the TIFF header is truncated or missing")
        self.dialect = Dialect("<" if data[:2] == b"II" else ">", b"+" in bytes(data[2:4]))
        self.unreadable: list[int] = []
        self._data = data
        self._seen: set[int] = set()
        # Tags may share bytes, but not so often that a small file fills the memory.
        self._allowance = 2**28 + 2 * len(data)
        word = self.dialect.word
        (self.first,) = self._unpack(word, word.size)
        self.extents = [(0, 2 * word.size)]
        self.links = {(word.size, word.size)}

    def _unpack(self, layout: struct.Struct, offset: int) -> tuple:
        if offset + layout.size > len(self._data):
            raise DamagedFileError("the TIFF is truncated: a directory lies past its end")
        return layout.unpack_from(self._data, offset)

    def has_read(self, offset: int) -> bool:
        return offset in self._seen

    def directory(self, offset: int, depth: int = 0) -> tuple[list[Tag], int]:
        """The tags at `offset`, and the offset of the next directory (0 after the last)."""
        if depth == 0:
            self._seen.add(offset)
        count_layout, entry = self.dialect.entry_count, self.dialect.entry
        (count,) = self._unpack(count_layout, offset)
        start = offset + count_layout.size
        end, word = start + count * entry.size, self.dialect.word
        (following,) = self._unpack(word, end)
        self._spend(256 * count)
        self.extents.append((offset, end + word.size))
        self.links.add((end, word.size))
        tags = []
        for at in range(start, end, entry.size):
            fields = entry.unpack_from(self._data, at)
            try:
                tags.append(self._tag(*fields, at=at + entry.size - word.size, depth=depth))
            except DamagedFileError:
                self._spend(0)
                self.unreadable.append(fields[0])
        return tags, following

    def _spend(self, size: int) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise DamagedFileError("the TIFF's tags hold far more than the file does")

    def _tag(self, code: int, type: int, count: int, field: bytes, *, at: int, depth: int) -> Tag:
        if type not in _TYPES:
            raise DamagedFileError(f"tag {code} has an unknown type")
        dtype = np.dtype(self.dialect.order + _TYPES[type][0])
        size = count * _TYPES[type][1] * dtype.itemsize
        if size > len(field):
            (offset,) = self.dialect.word.unpack(field)
            if offset + size > len(self._data):
                raise DamagedFileError(f"tag {code} lies past the end")
            self._spend(size)
            self.extents.append((offset, offset + size))
            self.links.add((at, len(field)))
            field, at = bytes(self._data[offset : offset + size]), offset
        values = np.frombuffer(field[:size], dtype).astype(dtype.newbyteorder("="))
        fields = range(at, at + size, dtype.itemsize)
        is_pointer = code in _POINTERS or type in (IFD, IFD8)
        if is_pointer or code == SUB_IFDS:
            self.links.update((place, dtype.itemsize) for place in fields)
        if is_pointer and code != SUB_IFDS:
            if depth == _MAX_DEPTH or dtype.kind != "u" or not values.all():
                raise DamagedFileError(f"tag {code} points at no directory")
            children = [self.directory(offset, depth + 1)[0] for offset in values.tolist()]
            return Tag(code, LONG if code in _POINTERS else IFD, values, children)
        if type == LONG8 and values.max(initial=0) < 2**32:
            type, values = LONG, values.astype(np.uint32)
        return Tag(code, type, values, fields=fields)


def pack_directory(tags: Iterable[Tag], dialect: Dialect, offset: int, last: bool) -> bytes:
    """A directory to be put at the even `offset`, followed by all that it points at.

    Unless it is the `last`, it names the first byte after those as the next directory.
    """
    ordered = sorted(tags, key=lambda tag: tag.code)
    word = dialect.word
    heap_start = offset + dialect.entry_count.size + len(ordered) * dialect.entry.size + word.size
    table, heap = bytearray(dialect.entry_count.pack(len(ordered))), bytearray()
    for tag in ordered:
        if tag.children:
            places = []
            for index, child in enumerate(tag.children, 1):
                places.append(heap_start + len(heap))
                heap += pack_directory(child, dialect, places[-1], index == len(tag.children))
            tag = Tag.of(tag.code, IFD8 if dialect.big else tag.type, places)
        dtype, numbers_a_value = _TYPES[tag.type]
        field = tag.values.astype(dialect.order + dtype).tobytes()
        if len(field) > word.size:
            place = heap_start + len(heap)
            heap += field + bytes(len(field) % 2)
            field = word.pack(place)
        table += dialect.entry.pack(tag.code, tag.type, len(tag.values) // numbers_a_value, field)
    return bytes(table + word.pack(0 if last else heap_start + len(heap)) + heap)


def needs_big(tags: Iterable[Tag]) -> bool:
    """Whether a tag has a type that only BigTIFF knows."""
    return any(16 <= tag.type <= 18 or any(map(needs_big, tag.children)) for tag in tags)


def dumps(tags: Sequence[Tag], order: str) -> bytes:
    """A TIFF structure with this one directory."""
    dialect = Dialect(order, needs_big(tags))
    start = len(dialect.header(0))
    return dialect.header(start) + pack_directory(tags, dialect, start, last=True)


def loads(data: bytes | None) -> list[Tag]:
    """The first directory of a TIFF structure; no tags for no structure."""
    if data is None:
        return []
    reader = Reader(data)
    return reader.directory(reader.first)[0]
