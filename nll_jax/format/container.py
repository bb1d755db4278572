"""The .nll container: its header, and where each chunk lies. See docs/spec/format.md."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from nll_jax.errors import DamagedFileError, FormatError, NllError
from nll_jax.format import byte_fields
from nll_jax.format.document import Info, Limits
from nll_jax.format.sheet import Sheet
from nll_jax.format.sheet_fields import check_sizes, read_sheet, sheet_to_bytes
from nll_jax.format.stream_view import StreamView
from nll_jax.format.value_map import MAX_CODE
from nll_jax.format.volume import Volume, read_volume

MAGIC = b"\x89NLL"
_DEFAULT_LIMITS = Limits()
# A file of sheets has version 1, and one of volumes version 2 or 3.
VERSIONS = (1, 2, 3)
MODEL_HASH_BYTES = 4
MAX_EFFORT = 15
METADATA_SECTION, ARCHIVE_SECTION, SKELETON_SECTION, RECIPE_SECTION = 0, 1, 3, 5

# So many bytes hold the magic number, the version and the longest varint. No header is shorter.
_OPENING_BYTES = 14
# The models that each format names by a number. Format 1 spells out later names, so that 1.0.0 can
# say which model it lacks.
_NAMES = ("predictive", "layered", "adaptive")
_MODEL_NAMES = {1: _NAMES[:2], 2: _NAMES, 3: _NAMES}
_NO_SAMPLES = Volume((0,), np.dtype(np.uint8), "X", (1,), (0,), None, False, False)


class StoredWholeError(NllError):
    """Samples were asked of an archive whose source is stored whole, and so has none."""


@dataclasses.dataclass(frozen=True)
class Header:
    """All that precedes the chunks.

    Attributes:
        model_name: The name is empty at effort 0, which has no model, and so is `model_hash`.
        tau: From version 2 on, the largest of the volumes' own bounds.
        sheets: The sheets of format 1, or the volumes of later formats. An archive whose source is
            stored whole has none.
        sections: (kind, length) of each section. A reader must know every odd kind.
        front_lengths: The length of each tile's chunk in the preview; empty if the file has no
            preview.
        tile_lengths: The length of each tile's own chunk; 0 where the front chunk is the tile
            itself.
        volume_version: The version, unless the file has sheets.
    """

    model_name: str
    model_hash: bytes
    tau: float
    effort: int
    sheets: tuple[Sheet, ...] | tuple[Volume, ...]
    sections: tuple[tuple[int, int], ...]
    front_lengths: tuple[int, ...]
    tile_lengths: tuple[int, ...]
    volume_version: int = 2

    @property
    def pages(self) -> int:
        return sum(sheet.pages for sheet in self.sheets)

    @property
    def version(self) -> int:
        return 1 if self.sheets and isinstance(self.sheets[0], Sheet) else self.volume_version

    @property
    def is_archive(self) -> bool:
        return any(kind == ARCHIVE_SECTION for kind, _ in self.sections)

    def to_bytes(self) -> bytes:
        if self.model_name in (numbered := _MODEL_NAMES[self.version]):
            name = byte_fields.varints(1 + numbered.index(self.model_name))
        else:
            name = byte_fields.varints(0) + byte_fields.sized(self.model_name.encode())
        model = name + self.model_hash
        if self.version > 2:
            start = byte_fields.varints(self.effort) + (model if self.effort else b"")
        else:
            tau = [int(self.tau)] * (self.version == 1)
            start = model + byte_fields.varints(*tau, 2 * self.effort + bool(self.front_lengths))
        fields = [
            start,
            byte_fields.varints(len(self.sheets)),
            *(s.entry if isinstance(s, Volume) else sheet_to_bytes(s) for s in self.sheets),
            byte_fields.varints(len(self.sections), *itertools.chain(*self.sections)),
            byte_fields.varints(*self.front_lengths, *self.tile_lengths),
        ]
        return byte_fields.seal(MAGIC + bytes([self.version]) + byte_fields.sized(b"".join(fields)))


class Container:
    """A file whose header has been read and checked. Chunks are checked as they are asked for."""

    def __init__(self, data: byte_fields.Buffer | StreamView, limits: Limits | None) -> None:
        self.limits = checked_limits(limits)
        self.data = data if isinstance(data, StreamView) else byte_fields.as_view(data)
        version, fields, header_bytes = _unwrap_header(self.data)
        try:
            self.header = header = _read_header(byte_fields.Reader(fields), version, self.limits)
        except DamagedFileError as error:
            raise DamagedFileError(f"the header is malformed: {error}") from None
        lengths = [*header.front_lengths, *(n for _, n in header.sections), *header.tile_lengths]
        self._offsets = list(itertools.accumulate(lengths, initial=header_bytes))
        self.file_bytes = self._offsets[-1]
        self.missing_bytes = self.file_bytes - len(self.data)

    @functools.cached_property
    def info(self) -> Info:
        header = self.header
        fronts, first = header.front_lengths, header.sheets[0] if header.sheets else _NO_SAMPLES
        volume = first if isinstance(first, Volume) else None
        looser = volume.pointwise_taus if volume and volume.pointwise else (0,)
        return Info(
            format_version=header.version,
            model_name=header.model_name,
            model_hash=header.model_hash.hex(),
            tau=volume.tau if volume else header.tau,
            effort=header.effort,
            shape=first.page_shape,
            dtype=first.dtype,
            pages=header.pages,
            file_bytes=self.file_bytes,
            preview_bytes=self._offsets[len(fronts)] if fronts else 0,
            lossy_bytes=sum(itertools.compress(fronts, header.tile_lengths)),
            axes=first.axes,
            nodata=first.nodata,
            stable=bool(volume and volume.stable),
            pointwise=volume.pointwise if volume else 0,
            pointwise_tau=looser if len(looser) > 1 else looser[0],
        )

    def check_length(self, *, whole: bool) -> None:
        """Refuses bytes past the end, and, if the `whole` file is needed, a missing end."""
        if self.missing_bytes < 0:
            raise DamagedFileError(f"{-self.missing_bytes} bytes follow the end of the file")
        if whole and self.missing_bytes:
            raise DamagedFileError(
                f"the file is truncated: it has {len(self.data)} of {self.file_bytes} bytes"
            )

    def require_pages(self) -> None:
        if not self.header.sheets:
            raise StoredWholeError(
                "the file's source is stored whole, not as samples; use `nll decode`"
            )

    def front(self, tile: int) -> memoryview:
        return self._chunk(tile)

    def section(self, index: int) -> memoryview:
        return self._chunk(len(self.header.front_lengths) + index)

    def tile(self, tile: int) -> memoryview:
        return self._chunk(len(self.header.front_lengths) + len(self.header.sections) + tile)

    def _chunk(self, number: int) -> memoryview:
        start, end = self._offsets[number : number + 2]
        if end > len(self.data):
            raise DamagedFileError(f"the file is truncated at {len(self.data)} of {end} bytes")
        return byte_fields.unseal(self.data[start:end], number)


def checked_limits(limits: Limits | None) -> Limits:
    """`limits`, or the default ones."""
    if not isinstance(limits, Limits | None):
        raise NllError(f"limits must be an nll_jax.Limits, not {type(limits).__name__}")
    return limits or _DEFAULT_LIMITS


def info(data: byte_fields.Buffer, *, limits: Limits | None = None) -> Info:
    """Reads the header of a .nll file, without a model. The file's first part is enough."""
    return Container(data, limits).info


def sealed_lengths(chunks: Iterable[bytes]) -> tuple[int, ...]:
    """The length that each chunk takes in a file."""
    return tuple(len(chunk) + byte_fields.CHECKSUM_BYTES if chunk else 0 for chunk in chunks)


def assemble(header: Header, chunks: Sequence[bytes]) -> bytes:
    """A file, from its front chunks, sections and tile chunks in that order."""
    pieces = [header.to_bytes()]
    for number, chunk in enumerate(chunks):
        if chunk:
            # Seeding with the position catches chunks that are sound but out of place.
            pieces += [chunk, byte_fields.checksum(chunk, number)]
    return b"".join(pieces)


def _unwrap_header(data: memoryview | StreamView) -> tuple[int, memoryview, int]:
    opening = data[:_OPENING_BYTES]
    if not opening:
        raise FormatError("not a .nll file: it is empty, or truncated to nothing")
    if not MAGIC.startswith(bytes(opening[: len(MAGIC)])):
        if bytes(opening[:4]).startswith((b"\x89HDF", b"CDF")):
            raise FormatError(
                "not a .nll file, but netCDF or HDF5; if `nll repack` wrote it, `nll verify` shows "
                "its bounds, and `nll repack --plain` takes our filter out of it"
            )
        raise FormatError("not a .nll file: it does not start with the format's magic number")
    reader = byte_fields.Reader(opening)
    try:
        version = reader.take(len(MAGIC) + 1)[-1]
        if version not in VERSIONS:
            raise FormatError(
                f"the file has format version {version}, and this release reads 1 to 3; "
                "upgrade nll_jax, unless the file is damaged"
            )
        field_bytes = reader.varint()
        header_bytes = reader.position + field_bytes + byte_fields.CHECKSUM_BYTES
        if header_bytes > len(data):
            raise DamagedFileError
    except DamagedFileError:
        raise DamagedFileError("the file is truncated or damaged within its header") from None
    try:
        content = byte_fields.unseal(data[:header_bytes])
    except DamagedFileError as error:
        raise DamagedFileError(f"the header is damaged: {error}") from None
    return version, content[reader.position :], header_bytes


def _read_model(reader: byte_fields.Reader, version: int) -> tuple[str, bytes]:
    known_name = reader.within(0, len(_MODEL_NAMES[version]), "the model's name")
    name = _MODEL_NAMES[version][known_name - 1] if known_name else reader.text()
    if not name.isprintable():
        raise DamagedFileError("the model's name is not printable")
    return name, bytes(reader.take(MODEL_HASH_BYTES))


def _read_header(reader: byte_fields.Reader, version: int, limits: Limits) -> Header:
    tau: float = 0
    if version > 2:
        effort, has_preview = reader.within(0, MAX_EFFORT, "the effort"), 0
        name, model_hash = _read_model(reader, version) if effort else ("", b"")
    else:
        name, model_hash = _read_model(reader, version)
        tau = reader.within(0, MAX_CODE, "tau") if version == 1 else 0
        effort, has_preview = divmod(reader.within(2, 2 * MAX_EFFORT + 1, "the effort field"), 2)

    sheet_count = reader.within(int(version == 1), reader.remaining, "the number of sheets")
    limits.check("pages", sheet_count)
    sheets: tuple[Sheet, ...] | tuple[Volume, ...]
    if version == 1:
        sheets = tuple(read_sheet(reader, limits) for _ in range(sheet_count))
    elif has_preview:
        raise DamagedFileError("volumes have no preview")
    else:
        sheets = volumes = tuple(read_volume(reader, version) for _ in range(sheet_count))
        tau = max((max(volume.taus) for volume in volumes), default=0)
    check_sizes((sheet.sizes() for sheet in sheets), limits)

    sections = _read_sections(reader, has_pages=bool(sheets))
    tiles = sum(sheet.tile_count for sheet in sheets)
    if tiles > reader.remaining:
        raise DamagedFileError(f"its index is too short for {tiles} tiles")
    front_lengths = tuple(reader.varint() for _ in range(tiles * has_preview))
    tile_lengths = tuple(reader.varint() for _ in range(tiles))
    reader.finish()
    lengths = front_lengths, tile_lengths
    return Header(name, model_hash, tau, effort, sheets, sections, *lengths, max(version, 2))


def _read_sections(reader: byte_fields.Reader, has_pages: bool) -> tuple[tuple[int, int], ...]:
    count = reader.within(0, reader.remaining, "the number of sections")
    sections = tuple((reader.varint(), reader.varint()) for _ in range(count))
    kinds = [kind for kind, _ in sections if kind != SKELETON_SECTION]
    if len(set(kinds)) < len(kinds):
        raise DamagedFileError("a section is repeated")
    for kind in kinds:
        if kind % 2 and kind not in (ARCHIVE_SECTION, RECIPE_SECTION):
            raise FormatError(
                f"the file needs a section (kind {kind}) from a newer version; upgrade nll_jax"
            )
    if ARCHIVE_SECTION not in kinds and (any(kind % 2 for kind, _ in sections) or not has_pages):
        raise DamagedFileError("it has a skeleton, a recipe or no pages, but is not an archive")
    return sections
