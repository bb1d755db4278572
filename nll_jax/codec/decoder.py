"""A file in, samples out."""

import bisect
import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.codec import records
from nll_jax.codec.settings import Progress
from nll_jax.codec.volume_decoder import Window, fill_windows
from nll_jax.engines import tiles
from nll_jax.engines.threads import run_all, workers_for
from nll_jax.errors import DamagedFileError, LimitError, NllError
from nll_jax.format import byte_fields, container, model_store
from nll_jax.format.document import Limits, Page
from nll_jax.format.levels import from_levels
from nll_jax.format.metadata_section import unpack_metadata
from nll_jax.format.params import Params
from nll_jax.format.sheet import Box, Sheet, upright
from nll_jax.format.stream_view import StreamView
from nll_jax.format.value_map import implied_map
from nll_jax.format.volume import Span, Volume, common_span, overlap, span_shape, whole_span

Allocate = Callable[[tuple[int, ...], np.dtype], np.ndarray]


class _Tile(NamedTuple):
    """A tile to decode, with the windows it reaches: each a span of the sheet, and its array."""

    sheet: int
    number: int
    span: Span
    targets: list[tuple[Span, np.ndarray]]

    @property
    def box(self) -> Box:
        return Box(self.span[0].start, self.span[1].start, *span_shape(self.span)[:2])


def allocate(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array of zeros, or a refusal if this machine cannot hold it."""
    try:
        return np.zeros(shape, dtype)
    except (MemoryError, ValueError):
        raise LimitError(f"an array of {shape} does not fit in memory; decode a region") from None


class Decoder:
    """Reads one file.

    With `salvage`, damage is listed in `losses` instead of being raised, and lost tiles are filled
    with the page's no-data value, or else with 0.
    """

    def __init__(
        self,
        params: Params | None,
        data: byte_fields.Buffer | StreamView,
        limits: Limits | None,
        coder: str,
        salvage: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.file = container.Container(data, limits)
        self.file.require_pages()
        self.losses: list[str] = []
        self._header = header = self.file.header
        self._params = params = model_store.writer_of(header, params) if header.effort else None
        if params:
            tiles.check_coder(params, coder)
        self._coder, self._salvage, self._progress = coder, salvage, progress
        if params and (header.front_lengths or params.spec.kind == "layered"):
            rgb = header.version == 1 and all(
                s.dtype == np.uint8 and s.channels == 3 for s in header.sheets
            )
            if not (rgb and header.front_lengths and params.spec.kind == "layered"):
                raise DamagedFileError("the header is malformed: it does not suit the model")
        self._first_pages = list(itertools.accumulate((s.pages for s in header.sheets), initial=0))
        self._first_tiles = list(
            itertools.accumulate((s.tile_count for s in header.sheets), initial=0)
        )

    def sheet_of(self, page: int) -> Sheet | Volume:
        return self._header.sheets[self._sheet_index(page)]

    def read_pages(self, into: Allocate = allocate) -> list[Page]:
        """Every page, with its metadata. `into` gives each page's array."""
        if not self._salvage:
            self.file.check_length(whole=True)
        pages, windows = [], []
        for number, metadata in enumerate(self.read_sections()):
            sheet = self.sheet_of(number)
            samples = into(sheet.page_shape, sheet.dtype)
            pages.append(Page(samples, metadata, sheet.exact_channels, sheet.nodata, sheet.axes))
            windows.append(Window(number, whole_span(sheet.page_shape), samples))
        self.fill(windows)
        return pages

    def read_sections(self) -> list[dict[str, bytes]]:
        """Checks every section, and returns each page's metadata."""
        metadata: list[dict[str, bytes]] = [{} for _ in range(self._header.pages)]
        for index, (kind, _) in enumerate(self._header.sections):
            is_metadata = kind == container.METADATA_SECTION
            with self._damage_named(
                "the metadata" if is_metadata else f"section {kind}", self.losses
            ):
                content = self.file.section(index)
                if is_metadata:
                    metadata = unpack_metadata(content, len(metadata), self.file.limits)
        return metadata

    def fill(self, windows: Sequence[Window], preview: bool = False) -> None:
        """Decodes the tiles that the windows touch, each once, and no others."""
        if self._header.version > 1:
            return self._fill_volumes(windows) if windows else None

        def work(tile: _Tile) -> list[str]:
            sheet = self._header.sheets[tile.sheet]
            assert isinstance(sheet, Sheet)
            lost: list[str] = []
            samples = np.broadcast_to(
                np.array(sheet.nodata or 0, sheet.dtype), span_shape(tile.span)
            )
            with self._damage_named(self._describe(tile), lost):
                samples = from_levels(self._read_tile(sheet, tile, preview), sheet.dtype)
            for span, out in tile.targets:
                out[overlap(span, tile.span)] = samples[overlap(tile.span, span)]
            if self._progress:
                self._progress(samples.size)
            return lost

        workers = workers_for(sheet.tile_samples for sheet in self._header.sheets)
        self.losses += itertools.chain(*run_all(work, list(self._tiles(windows)), workers))

    def _sheet_index(self, page: int) -> int:
        return bisect.bisect_right(self._first_pages, page) - 1

    def _tiles(self, windows: Sequence[Window]) -> Iterator[_Tile]:
        for index, group in itertools.groupby(windows, lambda w: self._sheet_index(w.page)):
            sheet = self._header.sheets[index]
            first_tile = self._first_tiles[index]
            assert isinstance(sheet, Sheet)
            placed = []
            for page, (rows, columns, *rest), out in group:
                page -= self._first_pages[index]
                box = sheet.place(page, Box(rows.start, columns.start, *out.shape[:2]))
                span = (*box.slices, *(rest or [slice(0, 1)]))
                placed.append((box, (span, upright(np.atleast_3d(out), page))))
            tops = [box.top for box, _ in placed]
            for number, box in enumerate(sheet.tiles(), first_tile):
                first = max(0, bisect.bisect_right(tops, box.top) - 1)
                nearby = placed[first : bisect.bisect_left(tops, box.top + box.height)]
                if targets := [target for other, target in nearby if box.overlap(other)]:
                    yield _Tile(index, number, (*box.slices, slice(0, sheet.channels)), targets)

    def _fill_volumes(self, windows: Sequence[Window]) -> None:
        are_direct = all(w.takes_samples_of(self._volume(w.page).dtype) for w in windows)
        if self._salvage or not are_direct:
            # With a window for each tile, damage spares the other tiles, and a copy is small.
            windows = [
                Window(page, common_span(span, tile), out[overlap(span, tile)])
                for page, span, out in windows
                for tile in self._volume(page).tiles(span)
            ]
        try:
            faults = fill_windows(
                self._params, self.file, windows, self._coder, self._progress, self._salvage
            )
        except DamagedFileError as error:
            raise DamagedFileError(self._with_tile_place(str(error))) from None
        for window, fault in zip(windows, faults, strict=True):
            if fault:
                window.out[...] = self._volume(window.page).nodata or 0
                self.losses.append(self._with_tile_place(str(fault)))

    def _volume(self, page: int) -> Volume:
        volume = self._header.sheets[page]
        assert isinstance(volume, Volume)
        return volume

    def _with_tile_place(self, message: str) -> str:
        """Adds to libnll's message where in the array the tile that it names lies."""
        if not (found := re.match(r"tile (\d+)", message)):
            return message
        page = bisect.bisect_right(self._first_tiles, int(found[1])) - 1
        volume = self._volume(page)
        span = volume.tile_span(int(found[1]) - self._first_tiles[page])
        pairs = zip(volume.axes, span, strict=True)
        place = ", ".join(f"{axis} {part.start} to {part.stop - 1}" for axis, part in pairs)
        place = f"page {page}, " * (self._header.pages > 1) + place
        return f"{found[0]} ({place}){message[found.end() :]}"

    def _read_tile(self, sheet: Sheet, tile: _Tile, preview: bool) -> np.ndarray:
        assert self._params is not None
        guide = None
        if not self._header.front_lengths:
            chunk = self.file.tile(tile.number)
        elif not self._header.tile_lengths[tile.number]:
            chunk = self.file.front(tile.number)
        else:
            front = self.file.front(tile.number)
            records.check_model_tile(tile.box)
            payload = bytes(front[: -byte_fields.CHECKSUM_BYTES])
            guide = tiles.decode_guide(self._params, payload, *tile.box[2:], tile.number)
            _check_samples(front, guide.lossy_image)
            if preview:
                return guide.lossy_image
            chunk = self.file.tile(tile.number)
        maps = sheet.value_maps or (implied_map(sheet.dtype, int(self._header.tau)),)
        reader = records.RecordReader(
            self._params, self._coder, sheet.dtype, maps, tile.box, tile.number, guide
        )
        levels = reader.read(chunk[: -byte_fields.CHECKSUM_BYTES], sheet.channels)
        _check_samples(chunk, levels)
        return levels

    def _describe(self, tile: _Tile) -> str:
        sheet, page = self._header.sheets[tile.sheet], self._first_pages[tile.sheet]
        box = tile.box
        place = f"columns {box.left} to {box.left + box.width - 1}"
        if sheet.pages > 1:
            first, last = (
                page + row // sheet.page_shape[0] for row in (box.top, box.top + box.height - 1)
            )
            return f"tile {tile.number} (pages {first} to {last}, {place})"
        place = f"rows {box.top} to {box.top + box.height - 1}, {place}"
        return f"tile {tile.number} ({f'page {page}, ' * (self._header.pages > 1)}{place})"

    @contextlib.contextmanager
    def _damage_named(self, part: str, losses: list[str]) -> Iterator[None]:
        """Puts the name of a part of the file on any damage found in it."""
        try:
            yield
        except LimitError:
            raise
        except MemoryError:
            raise LimitError(f"{part} does not fit in memory") from None
        except NllError as error:
            if not self._salvage:
                raise DamagedFileError(f"{part} is damaged: {error}") from None
            losses.append(f"{part} is damaged: {error}")


def _check_samples(chunk: memoryview, levels: np.ndarray) -> None:
    if records.samples_checksum(levels) != chunk[-byte_fields.CHECKSUM_BYTES :]:
        raise DamagedFileError("the checksum of its decoded samples differs")
