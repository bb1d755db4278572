"""The description and the skeleton of an archived source. See docs/spec/archive-format.md."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.byte_fields import Buffer, Reader, sized, varints
from nll_jax.format.container import ARCHIVE_SECTION, RECIPE_SECTION, SKELETON_SECTION, Container
from nll_jax.format.layout import REPEATS_END, Hole, Layout, Pointer
from nll_jax.format.pieces import MAX_SKELETON_PIECE, pack_piece, unpack_piece
from nll_jax.format.volume import span_shape

# An archive has a note of this name if its tau is above 0 and yet no sample changed.
UNCHANGED_NOTE = "same"
_MAX_LINK_BYTES = 4096
_SECOND = 10**9
# Each note, hole and pointer counts for this much metadata, since each takes memory once read.
_ITEM_BYTES = 64
_WIDTH, _BIG_ENDIAN, _LENGTH = 15, 16, 32


class Kind(enum.IntEnum):
    FILE = 0
    LINK = 1
    FOLDER = 2


@dataclasses.dataclass(frozen=True)
class Entry:
    """What the file system knew of the source.

    Attributes:
        cut: The source's name is the archive's name without ".nll", less its last `cut` bytes, and
            followed by `ending`.
    """

    kind: Kind
    mode: int
    modified_ns: int
    cut: int = 0
    ending: bytes = b""


@dataclasses.dataclass(frozen=True)
class Description:
    """All of an archive but its samples and its skeleton.

    Attributes:
        check: The CRC-32 of the restored bytes; 0 if they depend on a compressor.
        recipe: Reads the section that rebuilds the source's deflate streams, if there is one.
        is_lossless: Whether the file's header allows no sample to change.
    """

    entry: Entry
    notes: Mapping[str, bytes]
    skeleton_bytes: int
    check: int
    gzip_header: bytes = b""
    layouts: Sequence[Layout] = ()
    holes: Sequence[Hole] = ()
    pointers: Sequence[Pointer] = ()
    recipe: Callable[[], Buffer] | None = dataclasses.field(default=None, compare=False)
    is_lossless: bool = dataclasses.field(default=False, compare=False)

    @property
    def is_coded(self) -> bool:
        return any(layout.coding for layout in self.layouts)

    @property
    def restores_same_bytes(self) -> bool:
        """Whether restoring is certain to give the source's very bytes."""
        if self.is_coded or self.gzip_header:
            return self.recipe is not None
        return self.is_lossless or UNCHANGED_NOTE in self.notes

    @property
    def restored_sums(self) -> tuple[int, int] | None:
        """The restored file's length and CRC-32, unless a compressor has a say in them."""
        if self.recipe:
            reader = Reader(self.recipe())
            check = int.from_bytes(reader.take(byte_fields.CHECKSUM_BYTES), "little")
            return reader.varint(), check
        return None if self.is_coded or self.gzip_header else (self.source_bytes, self.check)

    @property
    def source_bytes(self) -> int:
        """The source's length, before any gzip."""
        return self.skeleton_bytes + sum(
            hole.length - self._skeleton_bytes_within(hole) for hole in self.holes
        )

    def _skeleton_bytes_within(self, hole: Hole) -> int:
        """How many of a hole's bytes are padding, which the skeleton holds."""
        layout = self.layouts[hole.page]
        return 0 if layout.coding else hole.length - layout.extent(hole.span, 0)

    def to_section(self) -> bytes:
        entry = self.entry
        seconds, nanoseconds = divmod(entry.modified_ns, _SECOND)
        fields = [
            varints(entry.kind, entry.mode, max(2 * seconds, -2 * seconds - 1), nanoseconds),
            varints(entry.cut) + sized(entry.ending),
            varints(len(self.notes)),
            *(sized(name.encode()) + sized(value) for name, value in self.notes.items()),
            sized(self.gzip_header),
            varints(self.skeleton_bytes) + self.check.to_bytes(4, "little"),
            *(layout.to_bytes() for layout in self.layouts),
            varints(len(self.holes)),
        ]
        end = 0
        for hole in self.holes:
            corner = (part.start for part in hole.span)
            length = [hole.length] if self.layouts[hole.page].coding else []
            box = varints(hole.page, *corner, *span_shape(hole.span))
            fields.append(varints(hole.offset - end) + box + varints(hole.padding, *length))
            end = hole.end
        fields.append(varints(len(self.pointers)))
        numbers, end = {hole.offset: number for number, hole in enumerate(self.holes)}, 0
        for position, width, is_big_endian, anchor, is_length in self.pointers:
            form = width | _BIG_ENDIAN * is_big_endian | _LENGTH * is_length
            fields.append(varints(position - end, form, numbers[anchor] if is_length else anchor))
            end = position + width
        return pack_piece(b"".join(fields))


def read_description(file: Container) -> Description:
    """The description of a file whose header says that it is an archive."""
    index = [kind for kind, _ in file.header.sections].index(ARCHIVE_SECTION)
    try:
        return parse_description(file.section(index), file)
    except DamagedFileError as error:
        raise DamagedFileError(f"the archive's description is damaged: {error}") from None


def description_if_archive(file: Container) -> Description | None:
    return read_description(file) if file.header.is_archive else None


def parse_description(section: Buffer, file: Container) -> Description:
    """Parses a description, checking it against the pages and the limits of `file`."""
    spent = 0

    def spend(size: int) -> None:
        nonlocal spent
        file.limits.check("metadata_bytes", spent := spent + size)

    def items(name: str) -> range:
        count = reader.within(0, reader.remaining, f"the number of {name}")
        spend(_ITEM_BYTES * count)
        return range(count)

    reader = Reader(unpack_piece(section, spend))
    entry = _read_entry(reader)
    notes = {reader.text(): bytes(reader.sized()) for _ in items("notes")}
    gzip_header, skeleton_bytes = bytes(reader.sized()), reader.varint()
    check = int.from_bytes(reader.take(byte_fields.CHECKSUM_BYTES), "little")
    sheets = [sheet for sheet in file.header.sheets for _ in range(sheet.pages)]
    shapes = [sheet.page_shape for sheet in sheets]
    file.limits.check("samples", skeleton_bytes + sum(map(math.prod, shapes)))
    layouts = [Layout.read(reader, len(sheet.page_shape), sheet.dtype) for sheet in sheets]
    holes = list(_read_holes(reader, items("holes"), layouts, shapes))
    pointers = list(_read_pointers(reader, items("pointers"), holes))
    reader.finish()
    found = Description(entry, notes, skeleton_bytes, check, gzip_header, layouts, holes, pointers)
    kinds = [kind for kind, _ in file.header.sections]
    if RECIPE_SECTION in kinds:
        recipe = functools.partial(_read_recipe, file, kinds.index(RECIPE_SECTION))
        found = dataclasses.replace(found, recipe=recipe)
    _check_agreement(found)
    return dataclasses.replace(found, is_lossless=not file.header.tau)


def _read_recipe(file: Container, index: int) -> Buffer:
    try:
        return file.section(index)
    except DamagedFileError as error:
        raise DamagedFileError(f"the archive's recipe is damaged: {error}") from None


def _read_entry(reader: Reader) -> Entry:
    if (kind := reader.byte()) > max(Kind):
        raise DamagedFileError(f"there is no kind of source number {kind}")
    mode = reader.within(0, 0o7777, "the mode")
    seconds, is_negative = divmod(reader.varint(), 2)
    nanoseconds = reader.within(0, _SECOND - 1, "the time's fraction")
    cut, ending = reader.varint(), bytes(reader.sized())
    if b"/" in ending or b"\0" in ending:
        raise DamagedFileError("the name holds a slash or a zero")
    modified = (~seconds if is_negative else seconds) * _SECOND + nanoseconds
    return Entry(Kind(kind), mode, modified, cut, ending)


def _read_holes(
    reader: Reader, count: range, layouts: list[Layout], shapes: list[tuple[int, ...]]
) -> Iterator[Hole]:
    end, left = 0, list(map(math.prod, shapes))
    for _ in count:
        offset = end + reader.varint()
        page = reader.within(0, len(shapes) - 1, "a hole's page")
        corner = [reader.within(0, length - 1, "a hole's corner") for length in shapes[page]]
        span = tuple(
            slice(start, start + reader.within(1, length - start, "a hole's size"))
            for start, length in zip(corner, shapes[page], strict=True)
        )
        left[page] -= math.prod(span_shape(span))
        if left[page] < 0:
            raise DamagedFileError("a page's holes have more samples than the page")
        if layouts[page].coding:
            padding = reader.within(0, REPEATS_END, "the end of a compressed hole")
            length = reader.within(1, 2**62, "a hole's length")
        else:
            length = layouts[page].extent(span, padding := reader.varint())
        yield Hole(offset, length, page, span, padding)
        end = offset + length


def _read_pointers(reader: Reader, count: range, holes: list[Hole]) -> Iterator[Pointer]:
    end = 0
    for _ in count:
        position, form, anchor = end + reader.varint(), reader.byte(), reader.varint()
        width, is_length = form & _WIDTH, bool(form & _LENGTH)
        if width not in (2, 4, 8) or form >= 2 * _LENGTH or (is_length and anchor >= len(holes)):
            raise DamagedFileError("a pointer is not valid")
        anchor = holes[anchor].offset if is_length else anchor
        yield Pointer(position, width, bool(form & _BIG_ENDIAN), anchor, is_length)
        end = position + width


def _check_agreement(found: Description) -> None:
    ends = [hole.end for hole in found.holes[-1:]]
    ends += [pointer.position + pointer.width for pointer in found.pointers[-1:]]
    if ends and max(ends) > found.source_bytes:
        raise DamagedFileError("the skeleton is too short for its holes or pointers")
    if found.gzip_header if found.is_coded else found.pointers:
        raise DamagedFileError("pointers need a coding, and gzip needs none")
    if found.recipe and not (found.is_coded or found.gzip_header):
        raise DamagedFileError("it has a recipe, but nothing is compressed")
    if found.entry.kind != Kind.FILE:
        allowed = range(1, _MAX_LINK_BYTES + 1) if found.entry.kind == Kind.LINK else range(1)
        if found.layouts or found.gzip_header or found.skeleton_bytes not in allowed:
            raise DamagedFileError("a link or a folder has a file's content")


def read_skeleton(file: Container, description: Description) -> Iterator[Buffer]:
    """Yields the skeleton's pieces, and checks that they add up to the length described."""
    left = description.skeleton_bytes

    def admit(length: int) -> None:
        nonlocal left
        if not 1 <= length <= min(left, MAX_SKELETON_PIECE):
            raise DamagedFileError(f"a piece cannot have {length} bytes")
        left -= length

    try:
        for index, (kind, _) in enumerate(file.header.sections):
            if kind == SKELETON_SECTION:
                yield unpack_piece(file.section(index), admit)
        if left:
            raise DamagedFileError(f"it lacks {left} bytes")
    except DamagedFileError as error:
        raise DamagedFileError(f"the archive's skeleton is damaged: {error}") from None
