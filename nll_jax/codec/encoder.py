"""Images in, a file of format 1 out."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nll_jax.codec import classic_choice
from nll_jax.codec.record_choice import ChannelGroup, Chunks, RecordWriter
from nll_jax.codec.records import may_use_value_maps
from nll_jax.codec.settings import Progress, Settings
from nll_jax.codec.value_choice import choose_coding, plain_coding
from nll_jax.engines import geometry
from nll_jax.engines.threads import run_all, workers_for
from nll_jax.format import byte_fields, container
from nll_jax.format.document import Page
from nll_jax.format.levels import to_levels, top_level, zero_level
from nll_jax.format.metadata_section import pack_metadata
from nll_jax.format.params import Params
from nll_jax.format.sheet import (
    MAX_STORED_TILE_PIXELS,
    MAX_STORED_TILE_SIDE,
    Box,
    Sheet,
    join_pages,
)
from nll_jax.format.value_map import implied_map

# Small pages share sheets up to this size. They then share the cost of a tile and what the model
# learns, while reading one page, or losing one tile, still involves little else.
_MAX_SHARED_SHEET_PIXELS = 2**18
_MAX_SHARING_PAGE_PIXELS = 2**15
_MAX_LARGE_TILE_SAMPLES = 2**24
# Large tiles make regions dearer and damage wider, so they must save at least this share.
_LARGE_TILE_GAIN = 0.01


_CodedSheet = tuple[Sheet, list[Chunks]]


class _Plan(NamedTuple):
    sheet: Sheet
    samples: np.ndarray
    writer: RecordWriter


def write_file(params: Params, pages: Sequence[Page], settings: Settings) -> bytes:
    """Encodes pages that have been checked, and that format 1 can hold."""
    tau, effort = int(settings.taus[0]), settings.effort
    metadata = pack_metadata([page.metadata for page in pages], settings.limits)
    plans = [_plan(params, run, settings) for run in _pages_by_sheet(pages)]
    coded = _code_sheets(plans, settings.progress)
    for index, plan in enumerate(plans):
        if (lower := _plan_at_effort_1(plan)) is not None:
            coded[index] = min(coded[index], *_code_sheets([lower]), key=_stored_size)
    sheets = [_without_implied_maps(sheet, chunks, tau) for sheet, chunks in coded]
    tiles = [tile for _, chunks in coded for tile in chunks]

    fronts = [tile.front for tile in tiles] if params.spec.kind == "layered" else []
    sections = [metadata] if metadata else []
    bodies = [tile.body for tile in tiles]
    header = container.Header(
        model_name=params.name,
        model_hash=params.digest[: container.MODEL_HASH_BYTES],
        tau=tau,
        effort=effort,
        sheets=tuple(sheets),
        sections=tuple((container.METADATA_SECTION, n) for n in container.sealed_lengths(sections)),
        front_lengths=container.sealed_lengths(fronts),
        tile_lengths=container.sealed_lengths(bodies),
    )
    return container.assemble(header, fronts + sections + bodies)


def _pages_by_sheet(pages: Sequence[Page]) -> Iterator[list[Page]]:
    """The pages of each sheet."""

    def layout(page: Page) -> tuple[object, ...]:
        return page.samples.shape, page.samples.dtype, page.exact_channels, page.nodata

    for _, alike in itertools.groupby(pages, layout):
        run = list(alike)
        pixels = run[0].samples.shape[0] * run[0].samples.shape[1]
        size = _MAX_SHARED_SHEET_PIXELS // pixels if pixels <= _MAX_SHARING_PAGE_PIXELS else 1
        yield from (run[start : start + size] for start in range(0, len(run), size))


def _plan(params: Params, pages: list[Page], settings: Settings) -> _Plan:
    tau, effort = int(settings.taus[0]), settings.effort
    page = pages[0]
    dtype = page.samples.dtype
    samples = join_pages([page.samples for page in pages])
    height, width, channels = samples.shape
    # An error of 1 would erase a mask.
    tau = 0 if dtype.kind == "b" else min(tau, top_level(dtype))
    nodata = None if page.nodata is None else int(page.nodata) + zero_level(dtype)
    if params.spec.kind == "layered":
        groups = [ChannelGroup((0, 1, 2), tau, plain_coding(dtype, tau))]
    else:
        exact = set(page.exact_channels)
        bounds = [(sorted(set(range(channels)) - exact), tau), (sorted(exact), 0)]
        groups = [
            ChannelGroup(tuple(members), bound, choose_coding(samples, members, bound, nodata))
            for members, bound in bounds
            if members
        ]
    sheet = Sheet(
        page_shape=page.samples.shape,
        dtype=dtype,
        pages=len(pages),
        exact_channels=page.exact_channels,
        nodata=None if page.nodata is None else int(page.nodata),
        tile_shape=geometry.tile_shape(height, width, effort),
        value_maps=tuple(group.coding.value_map for group in groups),
    )
    writer = RecordWriter(params, effort, settings.coder, groups, nodata, settings.fallback)
    return _Plan(sheet, samples, writer)


def _code_sheets(plans: Sequence[_Plan], progress: Progress | None = None) -> list[_CodedSheet]:
    """Codes the tiles of all the sheets in one pool, so that small sheets fill the cores too."""

    def write(job: tuple[int, tuple[_Plan, Box]]) -> Chunks:
        number, (plan, box) = job
        chunks = plan.writer.write(to_levels(plan.samples[box.slices]), number)
        if progress:
            progress(plan.samples[box.slices].size)
        return chunks

    jobs = list(enumerate((plan, box) for plan in plans for box in plan.sheet.tiles()))
    written = iter(run_all(write, jobs, workers_for(plan.sheet.tile_samples for plan in plans)))
    return [
        _with_best_tiles(plan, list(itertools.islice(written, plan.sheet.tile_count)))
        for plan in plans
    ]


def _plan_at_effort_1(plan: _Plan) -> _Plan | None:
    """The plan of effort 1, if its smaller tiles could separate graphics from the rest."""
    tile_shape = geometry.tile_shape(plan.sheet.height, plan.sheet.width, 1)
    if tile_shape == plan.sheet.tile_shape:
        return None
    sheet = dataclasses.replace(plan.sheet, tile_shape=tile_shape)
    if not any(classic_choice.looks_drawn(plan.samples[box.slices]) for box in sheet.tiles()):
        return None
    return _Plan(sheet, plan.samples, dataclasses.replace(plan.writer, effort=1))


def _stored_size(coded: _CodedSheet) -> int:
    sheet, chunks = coded
    tables = sum(len(table) for value_map in sheet.value_maps for table in value_map.tables)
    return tables + sum(container.sealed_lengths(itertools.chain(*chunks)))


def _with_best_tiles(plan: _Plan, chunks: list[Chunks]) -> _CodedSheet:
    """The sheet as it was coded, or in large classic tiles, in which graphics repeat more."""
    sheet = plan.sheet
    if not plan.writer.fallback:
        return sheet, chunks
    size = _stored_size((sheet, chunks))
    is_plain = sheet.tile_count == 1 and len(plan.writer.groups) == 1
    # The classic methods have been tried on a lone tile already. They could only win now by saving
    # the value tables.
    if is_plain and sum(map(len, sheet.value_maps[0].tables)) <= _LARGE_TILE_GAIN * size:
        return sheet, chunks
    pixels = max(1, min(MAX_STORED_TILE_PIXELS, _MAX_LARGE_TILE_SAMPLES // sheet.channels))
    width = geometry.even_share(sheet.width, min(MAX_STORED_TILE_SIDE, pixels))
    height = geometry.even_share(sheet.height, min(MAX_STORED_TILE_SIDE, pixels // width))
    large = dataclasses.replace(sheet, tile_shape=(height, width), value_maps=())

    goal = int(size * (1 - _LARGE_TILE_GAIN)) - 2 * byte_fields.CHECKSUM_BYTES * large.tile_count
    tiles = [plan.samples[box.slices] for box in large.tiles()]
    found = classic_choice.records_smaller_than(tiles, goal, plan.writer.effort)
    if found is None:
        return sheet, chunks
    pairs = zip(found, tiles, strict=True)
    return large, [plan.writer.classic_chunks(record, to_levels(tile)) for record, tile in pairs]


def _without_implied_maps(sheet: Sheet, chunks: list[Chunks], tau: int) -> Sheet:
    """Drops value maps that no record uses, or that a reader assumes when there are none."""
    implied = sheet.value_maps == (implied_map(sheet.dtype, tau),)
    unused = not any(tile.body and may_use_value_maps(tile.body) for tile in chunks)
    return dataclasses.replace(sheet, value_maps=()) if implied or unused else sheet
