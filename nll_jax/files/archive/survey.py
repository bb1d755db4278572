"""What a format's module finds in a source: its pages, and the holes that they fill."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nll_jax.codec.arguments import checked_nodata
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files.formats.bits import unpack_rows
from nll_jax.files.io.mapping import Scratch, blocks
from nll_jax.files.metadata import EXACT_UP_TO
from nll_jax.format.document import Limits, Page, placeholder
from nll_jax.format.layout import Hole, Layout, Pointer
from nll_jax.format.volume import Span, axis_length, whole_span

INDICES = "its samples are indices into a palette"
ALPHA = "it is alpha"
_FEW_BITS = "its samples have four bits or fewer"


class KeepWholeError(NllError):
    """The source is sound, but can only be stored whole."""


class GzipMember(NamedTuple):
    """Where one gzip member's deflate stream lies in the source, and the size of its content."""

    stream_offset: int
    stream_end: int
    size: int


class Edit(NamedTuple):
    """`length` bytes of the skeleton, at an offset of the source, give way to `content`."""

    offset: int
    length: int
    content: bytes


# An amendment makes edits from each page's restored samples and their coded size in bytes.
Amend = Callable[[Sequence[np.ndarray], int], list[Edit]]


@dataclasses.dataclass(frozen=True)
class Band:
    """What a source's header says of one channel of a page.

    Attributes:
        name: What a rule calls the channel. Channels of one page that share a name are one array.
        scale: The most that the value which a user reads can change by, for one stored unit.
        is_rounded: Whether a reader rounds the scaled value to a whole number.
        zero: The stored value that a user reads as zero.
        is_reversed: Whether the value that a user reads falls as the stored one grows.
        why_exact: Why moving its samples would break the file.
        why_likely_exact: Why its samples seem not to be measurements. A rule may override this
            reason.
    """

    name: str | None = None
    scale: float = 1
    units: str | None = None
    is_rounded: bool = False
    zero: float = 0
    why_exact: str | None = None
    why_likely_exact: str | None = None
    is_reversed: bool = False

    def scaled(self, scale: object, offset: object = 0) -> "Band":
        """This band, read as `scale * sample + offset`. An unusable number is ignored."""
        scale, offset = (
            float(each) if isinstance(each, int | float) and math.isfinite(each) else 0
            for each in (scale, offset)
        )
        zero = -offset / (scale or 1)
        return dataclasses.replace(self, scale=abs(scale) or 1, zero=zero, is_reversed=scale < 0)

    def with_reasons(self, why_exact: str | None, why_likely_exact: str | None = None) -> "Band":
        """This band with these reasons to stay exact, unless it has its own already."""
        why_exact = self.why_exact or why_exact
        why_likely_exact = self.why_likely_exact or why_likely_exact
        return dataclasses.replace(self, why_exact=why_exact, why_likely_exact=why_likely_exact)

    def physical(self, tau: float) -> float:
        """The bound that a user sees, if samples move by `tau` at most."""
        return math.floor(tau * self.scale) + 1 if self.is_rounded and tau else tau * self.scale


# Blue is luma plus 1.772 times a chroma, and neither red nor green can move as far.
LUMA_AND_CHROMA = Band(scale=2.772, units="RGB levels", is_rounded=True)


@dataclasses.dataclass(eq=False)
class Survey:
    """Where one source's samples lie, and what they mean. A source stored whole has no pages.

    Attributes:
        content: The source, without any gzip around it.
        origin: The usual suffix of its format.
        joins_pages: Whether a TIFF's like pages are joined into one array.
        pages: The pages, whose samples are placeholders until `gather`.
        bands: For each page, a band for each channel.
        unwritten: A page's number, a box of it that no hole fills, and the samples' value there.
        amend: What the format requires to change when the samples do.
        amend_of_version_2: What release 2.0.0 changed, where that differs.
    """

    content: memoryview
    limits: Limits
    origin: str = ""
    joins_pages: bool = True
    gzip_header: bytes = b""
    gzip_members: Sequence[GzipMember] = ()
    pages: list[Page] = dataclasses.field(default_factory=list)
    layouts: list[Layout] = dataclasses.field(default_factory=list)
    bands: list[list[Band]] = dataclasses.field(default_factory=list)
    holes: list[Hole] = dataclasses.field(default_factory=list)
    pointers: list[Pointer] = dataclasses.field(default_factory=list)
    unwritten: list[tuple[int, Span, Any]] = dataclasses.field(default_factory=list)
    amend: Amend | None = None
    amend_of_version_2: Amend | None = None
    _decoders: dict[int, Callable[[], np.ndarray]] = dataclasses.field(default_factory=dict)
    _samples: int = 0
    _pixels: int = 0

    def add_page(
        self,
        shape: Iterable[int],
        dtype: np.dtype | str,
        axes: str | None,
        *,
        bands: Band | Sequence[Band] = Band(),  # noqa: B008
        nodata: float | None = None,
        **layout: Any,
    ) -> int:
        """Adds a page, and returns its number.

        One band may serve all channels; `layout` is `Layout`'s.
        """
        shape, dtype = tuple(map(int, shape)), np.dtype(dtype)
        if min(shape) < 1:
            raise KeepWholeError("it has no samples")
        self._samples += math.prod(shape)
        self.limits.check("samples", self._samples)
        self._pixels += math.prod(shape) // axis_length(shape, axes, "C") if axes else 0
        self.limits.check("pixels", self._pixels)
        self.limits.check("pages", len(self.pages) + 1)
        stored = Layout(dtype, **{"order": tuple(range(len(shape))), **layout})
        channels = axis_length(shape, axes or "", "C")
        bands = [bands] * channels if isinstance(bands, Band) else list(bands)
        exact = tuple(c for c, band in enumerate(bands) if band.why_exact or band.why_likely_exact)
        nodata = checked_nodata(nodata, dtype)
        self.pages.append(Page(placeholder(shape, dtype), {}, exact, nodata, axes))
        self.layouts.append(stored)
        self.bands.append(bands)
        if 0 < 2**stored.bits - 1 <= EXACT_UP_TO:
            self.keep_exact(len(self.pages) - 1, _FEW_BITS)
        return len(self.pages) - 1

    def add_hole(self, page: int, offset: int, span: Span | None = None, padding: int = 0) -> int:
        """Adds a hole of uncompressed samples, by default the whole page, and returns its end."""
        span = span or whole_span(self.pages[page].samples.shape)
        hole = Hole(offset, self.layouts[page].extent(span, padding), page, span, padding)
        self._add(hole)
        return hole.end

    def add_coded_hole(self, hole: Hole, decode: Callable[[], np.ndarray]) -> None:
        """Adds a compressed hole. `decode` gives its samples, in the layout's order."""
        self._add(hole)
        self._decoders[hole.offset] = decode

    def _add(self, hole: Hole) -> None:
        if hole.offset < 0 or hole.end > len(self.content):
            raise DamagedFileError("it is truncated: some of its samples are missing")
        self.holes.append(hole)

    def describe(self, number: int, band: Band) -> None:
        """Says what all of a page's channels mean, once its samples are known."""
        page, count = self.pages[number], len(self.bands[number])
        self.bands[number] = [band] * count
        exact = tuple(range(count if band.why_exact or band.why_likely_exact else 0))
        self.pages[number] = dataclasses.replace(page, exact_channels=exact)

    def keep_exact(self, number: int, why: str, channels: Iterable[int] | None = None) -> None:
        """Keeps channels exact whatever a rule says; by default, all of the page's."""
        page, bands = self.pages[number], self.bands[number]
        channels = set(range(len(bands)) if channels is None else channels)
        for channel in channels:
            bands[channel] = bands[channel].with_reasons(why)
        exact = tuple(sorted(channels.union(page.exact_channels)))
        axes = page.axes or "WVUSTZYX"[-page.samples.ndim :]
        self.pages[number] = dataclasses.replace(page, exact_channels=exact, axes=axes)

    def gather(self, scratch: Scratch) -> None:
        """Gives the pages their samples. Those that lie in one piece are not copied."""
        self.holes.sort(key=lambda hole: hole.offset)
        if any(a.end > b.offset for a, b in zip(self.holes, self.holes[1:], strict=False)):
            raise KeepWholeError("some of its samples share their bytes")
        arrays = {}
        for hole in self.holes:
            layout, shape = self.layouts[hole.page], self.pages[hole.page].samples.shape
            if hole.span == whole_span(shape) and not (layout.coding or layout.bits):
                arrays[hole.page] = layout.as_page(self._view(hole, self._rows(hole)))
        copied = [number for number in range(len(self.pages)) if number not in arrays]
        room = dict(zip(copied, scratch.arrays([self.pages[n] for n in copied]), strict=True))
        for hole in self.holes:
            if hole.page in room:
                self._copy(hole, self.layouts[hole.page].as_stored(room[hole.page][hole.span]))
        for number, span, value in self.unwritten:
            room[number][span] = value
        for number, samples in (arrays | room).items():
            self.pages[number] = dataclasses.replace(self.pages[number], samples=samples)

    def _rows(self, hole: Hole) -> np.ndarray:
        """The bytes of a hole's samples, (rows, bytes a row)."""
        count, size = self.layouts[hole.page].rows(hole.span)
        strides = size + hole.padding, 1
        return np.ndarray((count, size), np.uint8, self.content, hole.offset, strides)

    def _view(self, hole: Hole, rows: np.ndarray) -> np.ndarray:
        layout = self.layouts[hole.page]
        return rows.view(layout.dtype).reshape(layout.stored_shape(hole.span))

    def _copy(self, hole: Hole, stored: np.ndarray) -> None:
        layout = self.layouts[hole.page]
        if layout.coding:
            stored[...] = self._decoders.pop(hole.offset)().reshape(stored.shape)
        elif layout.bits:
            rows, width = self._rows(hole), math.prod(stored.shape[-layout.row_axes :])
            for span in blocks(stored.shape, layout.row_axes):
                count = stored[span].size // width
                values, rows = unpack_rows(rows[:count], layout.bits, width), rows[count:]
                stored[span] = values.reshape(stored[span].shape)
        else:
            stored[...] = self._view(hole, self._rows(hole))


def valid_ends(samples: np.ndarray, nodata: float | None) -> tuple[float, float] | None:
    """The least and the greatest sample that is finite and is not no-data."""
    ends = []
    for block in (samples[span] for span in blocks(samples.shape)):
        valid = block[np.isfinite(block) & (nodata is None or block != nodata)]
        ends += [valid.min().item(), valid.max().item()] if valid.size else []
    return (min(ends), max(ends)) if ends else None
