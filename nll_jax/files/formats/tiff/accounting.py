"""What a TIFF holds besides its directories, their values and its samples."""

import collections
import re
from collections.abc import Iterator, Sequence

import tifffile

from nll_jax.errors import DamagedFileError
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag

# GDAL's note after the header, which makes a GeoTIFF cloud-optimised.
_LAYOUT_NOTE = re.compile(rb"GDAL_STRUCTURAL_METADATA_SIZE=(\d{6}) bytes\n")
_HEADER = rb"II\*\0.{4}|MM\0\*.{4}|II\+\0.{12}|MM\0\+.{12}"
_MOST_LEFTOVERS = 32
# Free space, old JPEG tables, maker notes and DNG's private data hold offsets too.
_HOLD_OFFSETS = tt.UNMOVABLE | {288, 513, 519, 520, 521, 37500, 50740}
_GEOGRAPHIC = (33550, 33922, 34264, 34735, tt.GDAL_METADATA, tt.GDAL_NODATA)
# GDAL puts a tile's length before it, and its last four bytes after it.
FRAME_BYTES = 4


def segment_tags(tags: Sequence[Tag]) -> tuple[Tag, Tag]:
    """The offsets and the lengths of a page's tiles or strips."""
    offsets = ifd.find(tags, tt.TILE_OFFSETS) or ifd.find(tags, tt.STRIP_OFFSETS)
    lengths = ifd.find(tags, tt.TILE_BYTES) or ifd.find(tags, tt.STRIP_BYTES)
    if offsets is None or lengths is None or len(offsets.values) != len(lengths.values):
        raise DamagedFileError("the TIFF does not say where its samples lie")
    return offsets, lengths


def _with_children(tags: Sequence[Tag]) -> Iterator[Tag]:
    for tag in tags:
        yield tag
        for child in tag.children:
            yield from _with_children(child)


class ByteAccounting:
    """Accounts for the bytes of a TIFF whose `pages` have all been read by `reader`.

    Attributes:
        layout_note: GDAL's note on the layout; empty unless the file is cloud-optimised.
    """

    def __init__(self, data: memoryview, reader: ifd.Reader, pages: list[list[Tag]]) -> None:
        self._data, self._reader, self._pages = data, reader, pages
        start = 2 * reader.dialect.word.size
        note = _LAYOUT_NOTE.match(data, start)
        self.layout_note = bytes(data[start : note.end() + int(note[1])]) if note else b""
        self._extents = [*reader.extents, (start, start + len(self.layout_note))]
        self._first_sample = len(data)
        margin = FRAME_BYTES * self.has_frames
        for offsets, lengths in map(segment_tags, pages):
            for at, length in zip(offsets.values.tolist(), lengths.values.tolist(), strict=True):
                if at and length:
                    self._extents.append((at - margin, at + length + margin))
                    self._first_sample = min(self._first_sample, at)

    @property
    def has_frames(self) -> bool:
        return b"BLOCK_LEADER=SIZE_AS_UINT4" in self.layout_note

    @property
    def is_truncated(self) -> bool:
        return max(end for _, end in self._extents) > len(self._data)

    @property
    def is_geographic(self) -> bool:
        return any(tag.code in _GEOGRAPHIC for tag in self._pages[0])

    def tags_with_offsets(self) -> list[int]:
        """The codes of tags that may point into the file in a way that only their maker knows."""
        found = set(self._reader.unreadable)
        for tag in (tag for tags in self._pages for tag in _with_children(tags)):
            if tag.code in _HOLD_OFFSETS:
                found.add(tag.code)
            elif tag.type in (ifd.LONG, ifd.LONG8) and tag.code not in tifffile.TIFF.TAGS:
                values = tag.values.tolist()
                if not tag.children and any(self._may_be_offset(value) for value in values):
                    found.add(tag.code)
        return sorted(found)

    def _may_be_offset(self, value: int) -> bool:
        return self._first_sample <= value < len(self._data)

    def unexplained_bytes(self) -> int:
        """The bytes that nothing points at, other than what common writers leave behind."""
        # Whoever changes a tag in place writes the directory anew, and leaves the old one.
        old, leftovers = ifd.Reader(self._data), self._leftovers()
        for _ in range(_MOST_LEFTOVERS):
            gaps = list(self._gaps(self._extents + old.extents, leftovers))
            if not (gaps and _read_old_directory(old, gaps[0][0] + gaps[0][0] % 2)):
                break
        return sum(end - start for start, end in gaps)

    def _leftovers(self) -> re.Pattern[bytes]:
        """Pillow leaves a header before each page, and tifffile copies of shared values."""
        shared = collections.Counter(self._reader.extents).most_common(_MOST_LEFTOVERS)
        values = {bytes(self._data[a:b]).strip(b"\0 ") for (a, b), count in shared if count > 1}
        copies = map(re.escape, sorted(filter(None, values), key=len, reverse=True))
        return re.compile(b"(?:%s)*+" % b"|".join([_HEADER, *copies, rb"[\0 ]++"]), re.DOTALL)

    def _gaps(
        self, extents: list[tuple[int, int]], leftovers: re.Pattern[bytes]
    ) -> Iterator[tuple[int, int]]:
        at = 0
        for start, end in sorted([*extents, (len(self._data),) * 2]):
            start = min(start, len(self._data))
            # One byte aligns the next part, whatever its value.
            if start > at + at % 2 and not leftovers.fullmatch(self._data, at, start):
                yield at, start
            at = max(at, end)


def _read_old_directory(reader: ifd.Reader, offset: int) -> bool:
    """Adds to the reader's extents, if a page's directory starts at `offset`."""
    before = len(reader.extents)
    try:
        codes = [tag.code for tag in reader.directory(offset)[0]]
    except DamagedFileError:
        codes = []
    if codes == sorted(codes) and {tt.WIDTH, tt.HEIGHT} <= set(codes):
        return True
    del reader.extents[before:]
    return False
