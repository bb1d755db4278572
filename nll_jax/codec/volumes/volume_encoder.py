"""Arrays in, a file of format 2 out."""

import dataclasses
import functools
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import IO

import numpy as np

from nll_jax.codec.arguments import rounded_down
from nll_jax.codec.settings import Settings
from nll_jax.codec.volumes.volume_choice import VolumeWriter, valid_range
from nll_jax.engines import geometry
from nll_jax.engines.threads import run_all, workers_for
from nll_jax.errors import NllError
from nll_jax.format import byte_fields, container
from nll_jax.format.document import Page
from nll_jax.format.metadata_section import pack_metadata
from nll_jax.format.params import Params
from nll_jax.format.volume import FOLD, MAX_PLANE_SIDE, Span, Volume, axis_length

# By effort. The encoder holds some fifty bytes for each sample of a tile in flight.
_TILE_SAMPLES = {1: 2**20, 2: 2**22, 3: 2**22}
# Reading one slice decodes at most this many, or more if they are tiny.
_MOST_LAYERS, _MOST_TINY_LAYERS, _TINY_PLANE = 64, 256, 2**12
# A tile's first layer has none before it to be predicted from, so it should have this many.
_WANTED_LAYERS = 16
LONE_TILE_SAMPLES, _LEAST_HALVED_SIDE = 2**17, 64
MOST_IMAGE_CHANNELS = 4
_TRIAL_SIDE = 40
# The order in which the axes lie wins unless another is this much smaller.
_TRIAL_MARGIN = 0.02
_SLICE_LETTERS = "ZTUVWS"
_TILES_AT_ONCE = 32

Ends = tuple[tuple[float, float] | None, ...]


def write_file(
    params: Params, pages: Sequence[Page], settings: Settings, spill: IO[bytes] | None = None
) -> Iterator[bytes]:
    """Encodes pages that have been checked, and returns the file in pieces.

    The tiles wait in `spill`, or else in memory, until the header that lists them is known.
    """
    spill = io.BytesIO() if spill is None else spill
    metadata = pack_metadata([page.metadata for page in pages], settings.limits)
    sections = [metadata] if metadata else []
    writers = [writer_for(params, page, settings) for page in pages]
    container.check_sizes((writer.volume.sizes() for writer in writers), settings.limits)

    def write(job: tuple[int, tuple[VolumeWriter, Page, Span]]) -> bytes:
        number, (writer, page, span) = job
        chunk = writer.write(page.samples[span], span, number)
        if settings.progress:
            settings.progress(page.samples[span].size)
        return byte_fields.seal(chunk, len(sections) + number)

    pairs = zip(writers, pages, strict=True)
    jobs = enumerate((w, page, span) for w, page in pairs for _, span in w.volume.tiles())
    # Working memory follows the samples' width.
    workers = workers_for(4 * writer.volume.tile_samples for writer in writers)
    lengths: list[int] = []
    while batch := list(itertools.islice(jobs, _TILES_AT_ONCE // settings.effort**2)):
        lengths += map(spill.write, run_all(write, batch, workers))
    header = container.Header(
        model_name=params.name,
        model_hash=params.digest[: container.MODEL_HASH_BYTES],
        tau=max(max(writer.volume.taus) for writer in writers),
        effort=settings.effort,
        sheets=tuple(writer.volume for writer in writers),
        sections=tuple((container.METADATA_SECTION, n) for n in container.sealed_lengths(sections)),
        front_lengths=(),
        tile_lengths=tuple(lengths),
    )
    spill.seek(0)
    tiles = iter(functools.partial(spill.read, 2**24), b"")
    return itertools.chain([container.assemble(header, sections)], tiles)


def writer_for(params: Params, page: Page, settings: Settings) -> VolumeWriter:
    """Settles a page's bounds, axes and tiles."""
    samples, settings = page.samples, settings.for_page(page)
    has_channel_bounds = len(settings.taus) > 1 or bool(page.exact_channels)
    axes = page.axes or _natural_axes(samples.shape, has_channel_bounds)
    channels = axis_length(samples.shape, axes, "C")
    if len(settings.taus) not in (1, channels):
        raise NllError(
            f"{len(settings.taus)} values of tau do not suit {channels} channel(s); give one for "
            "each along the axis C, which without `axes` is the last"
        )
    is_stable = samples.dtype.kind == "f" if settings.stable is None else settings.stable
    tile_shape = _tile_shape(samples.shape, axes, settings.effort)
    volume = Volume(
        samples.shape, samples.dtype, axes, tile_shape, (), page.nodata, is_stable, not page.axes
    )
    taus, ends = _bounds(page, volume, settings)
    writer = VolumeWriter(
        params, settings, dataclasses.replace(volume, taus=taus, apart=len(ends) > 1), ends
    )
    return writer if page.axes or "C" in axes else _with_best_plane(writer, samples)


def _natural_axes(shape: tuple[int, ...], has_channels: bool) -> str:
    """The last axes are the plane, but for a short one after them."""
    has_channels &= len(shape) >= 2
    has_channels |= len(shape) >= 3 and shape[-1] <= MOST_IMAGE_CHANNELS
    letters = _SLICE_LETTERS[::-1] + "YX" + "C" * has_channels
    return letters[-len(shape) :]


def _with_best_plane(writer: VolumeWriter, samples: np.ndarray) -> VolumeWriter:
    """Tries each pair of the last three long axes as the plane, on a block from the middle."""
    shape, natural = samples.shape, writer.volume.axes
    long = [axis for axis, length in enumerate(shape) if length > 1][-3:]
    options = {natural: None} if len(long) < 2 else {}
    for plane in list(itertools.combinations(long, 2))[::-1]:
        others = iter(natural[:-2])
        letters = dict(zip(plane, "YX", strict=True))
        options["".join(letters.get(a) or next(others) for a in range(len(shape)))] = None
    if len(long) == 1 and len(shape) > 1:
        others = iter(natural[:-1])
        options = {"".join("X" if a in long else next(others) for a in range(len(shape))): None}
    sides = [min(n, _TRIAL_SIDE) if axis in long else 1 for axis, n in enumerate(shape)]
    span = tuple(
        slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True)
    )
    quick = dataclasses.replace(writer.settings, effort=1, fallback=False)

    def size(axes: str) -> float:
        volume = dataclasses.replace(writer.volume, axes=axes)
        chunk = dataclasses.replace(writer, settings=quick, volume=volume).write(
            samples[span], span, 0
        )
        return len(chunk) * (1 if axes == natural else 1 + _TRIAL_MARGIN)

    axes = min(options, key=size) if len(options) > 1 else next(iter(options))
    tile_shape = _tile_shape(shape, axes, writer.settings.effort)
    volume = dataclasses.replace(writer.volume, axes=axes, tile_shape=tile_shape)
    return dataclasses.replace(writer, volume=volume)


def _tile_shape(shape: tuple[int, ...], axes: str, effort: int) -> tuple[int, ...]:
    height, width, channels = (axis_length(shape, axes, letter) for letter in "YXC")
    budget = _TILE_SAMPLES[effort]
    layers = math.prod(shape) // (height * width)
    if height == 1:
        sides = {"X": geometry.even_share(width, FOLD * MAX_PLANE_SIDE)}
    elif layers <= MOST_IMAGE_CHANNELS:
        sides = dict(zip("YX", geometry.tile_shape(height, width, effort), strict=True))
    else:
        pixels = budget // min(layers, _WANTED_LAYERS)
        widest = max(2 * math.isqrt(pixels), pixels // height)
        sides = {"X": geometry.even_share(width, min(widest, MAX_PLANE_SIDE))}
        sides["Y"] = geometry.even_share(height, min(pixels // sides["X"], MAX_PLANE_SIDE))
    plane = math.prod(sides.values())
    room = _MOST_TINY_LAYERS if plane < _TINY_PLANE else min(_MOST_LAYERS, budget // plane)
    room = max(room, MOST_IMAGE_CHANNELS)
    # Channels first, then slices from the innermost. A colour image stands best alone.
    for letter in ["C"] * ("C" in axes) + [a for a in reversed(axes) if a not in "YXC"]:
        sides[letter] = geometry.even_share(axis_length(shape, axes, letter), room)
        is_colour = letter == "C" and channels > 1 and plane >= _TINY_PLANE
        room = 1 if is_colour else room // sides[letter]
    is_lone = math.prod(sides.values()) == math.prod(shape) > LONE_TILE_SAMPLES
    if effort == 1 and is_lone and min(height, width) >= _LEAST_HALVED_SIDE:
        # For a second core. Halving the plane costs less than halving the layers.
        letter = "Y" if 2 * height > width else "X"
        sides[letter] = -(-sides[letter] // 2)
    return tuple(sides.get(letter, 1) for letter in axes)


def _bounds(page: Page, volume: Volume, settings: Settings) -> tuple[tuple[float, ...], Ends]:
    """The absolute bounds, and for each the range whose ends must be kept."""
    taus, ends = list(settings.taus), []
    if settings.relative or settings.keep_ends:
        ends = _ranges(page, volume, apart=settings.relative and len(taus) > 1)
    if settings.relative:
        spans = [Fraction(each[1]) - Fraction(each[0]) if each else 0 for each in ends]
        taus = [rounded_down(Fraction(tau) * span) for tau, span in zip(taus, spans, strict=True)]
    if page.exact_channels:
        taus *= volume.channels // len(taus)
        taus = [0 if channel in page.exact_channels else tau for channel, tau in enumerate(taus)]
    if volume.dtype.kind != "f":
        # An error of 1 would erase a mask.
        taus = [math.floor(tau) * (volume.dtype.kind != "b") for tau in taus]
    if len(set(taus)) == 1 and len(ends) < 2:
        taus = taus[:1]
    # The range must come back as it was, or coding again would give another bound and grid.
    return tuple(map(float, taus)), tuple(ends) if volume.stable or settings.keep_ends else ()


def _ranges(page: Page, volume: Volume, apart: bool) -> list[tuple[float, float] | None]:
    """Of all the valid samples, or of each channel's `apart`. It reads a tile at a time."""
    ranges: list[tuple[float, float] | None] = [None] * (volume.channels if apart else 1)
    for _, span in volume.tiles():
        groups, first = [page.samples[span]], 0
        if apart:
            axis = volume.axes.index("C")
            groups, first = list(np.moveaxis(groups[0], axis, 0)), span[axis].start
        for index, group in enumerate(groups, first):
            found = [*(valid_range(group, page.nodata) or ()), *(ranges[index] or ())]
            ranges[index] = (min(found), max(found)) if found else None
    return ranges
