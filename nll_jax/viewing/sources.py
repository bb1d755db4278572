"""Opens a file that is not yet encoded, as the command that suits it would see it."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from nll_jax.codec.arguments import rounded_down
from nll_jax.engines.geometry import even_share
from nll_jax.errors import NllError
from nll_jax.files import read_pages
from nll_jax.files.archive import recognition
from nll_jax.files.archive.bounds import ArrayBound, Request, settle_bounds
from nll_jax.files.archive.survey import Band, KeepWholeError, Survey
from nll_jax.files.datasets.opening import format_of, open_dataset
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.metadata import collecting_losses
from nll_jax.folders.encoding import relations
from nll_jax.folders.sources import Source
from nll_jax.format.document import Limits, Page, Tolerance, placeholder
from nll_jax.viewing import headers, variables
from nll_jax.viewing.description import MOST_CHANNELS, Array, Opened, axes_for

# A block has several slices, since the slice before is context, but a view must not take long.
_MOST_SIDE, _MOST_DEPTH, _VIEW_SAMPLES = 512, 16, 2**21


def as_argument(name: str) -> str:
    """A name that cannot be taken for an option."""
    return os.path.join(".", name) if name.startswith("-") else name


def _block(shape: Sequence[int], axes: str) -> tuple[int, ...]:
    block = [
        even_share(length, _MOST_SIDE ** (1 if "Y" in axes else 2))
        if letter in "YX"
        else length * (letter == "C" and length <= MOST_CHANNELS) or 1
        for length, letter in zip(shape, axes, strict=True)
    ]
    plane = math.prod(length for length, side in zip(shape, block, strict=True) if side > 1)
    stacked = [axis for axis, side in enumerate(block) if side == 1 < shape[axis]]
    for axis in stacked[-1:]:
        block[axis] = even_share(shape[axis], max(2, min(_MOST_DEPTH, _VIEW_SAMPLES // plane)))
    return tuple(block)


def stored_tau(page: Page, step: float, tau: float) -> float:
    """A physical bound in stored units, divided in decimal so that 0.3 is three steps of 0.1."""
    steps = Fraction(repr(tau)) / Fraction(repr(step))
    if page.samples.dtype.kind == "f":
        return tau if step == 1 else rounded_down(steps)
    return min(math.floor(steps), 256**page.samples.itemsize - 1)


def _array(survey: Survey, number: int, bounds: Sequence[ArrayBound]) -> Array:
    page, names = survey.pages[number], {band.name for band in survey.bands[number]}
    shape, has_own_axes = page.samples.shape, page.axes is not None
    if not page.axes and len(shape) == 3 and 1 < shape[2] <= MOST_CHANNELS:
        page, has_own_axes = dataclasses.replace(page, axes="YXC"), True
    axes = page.axes or axes_for(shape)
    moving = [bound for bound in bounds if bound.tau]
    meaning = functools.cache(functools.partial(headers.meaning_of, survey, number))
    channel = (moving[0].channels or (0,))[0] if moving else 0
    # A DICOM file's band has the steepest of its ways to real values, which may not be a line.
    is_dicom = survey.origin == "dcm"
    scale = meaning().scales[0] if is_dicom else headers.scale_of(survey.bands[number][channel])
    step = abs(scale.slope)
    return Array(
        (names.pop() or "") if len(names) == 1 and survey.origin != "tif" else "",
        dataclasses.replace(page, samples=placeholder(shape, page.samples.dtype), axes=axes),
        _block(shape, axes),
        page.samples.__getitem__,
        meaning,
        functools.partial(stored_tau, page, step),
        step,
        None if moving else bounds[0].kept_exact or "no bound lets its samples move",
        has_own_axes=has_own_axes,
    )


def _surveyed(content: memoryview, is_archive: bool) -> Survey:
    try:
        return recognition.survey(content, Limits(), Scratch())
    except KeepWholeError:
        if is_archive or recognition.recognise(content) in (recognition.SCIENTIFIC):
            raise
    # An archive would store this source whole, but a plain file takes its samples.
    pages = read_pages(content)
    bands = [
        [
            Band(why_exact="it is alpha, or has few levels" if c in page.exact_channels else None)
            for c in range(page.samples.shape[2] if page.axes == "YXC" else 1)
        ]
        for page in pages
    ]
    return Survey(content, Limits(), "pnm", pages=pages, bands=bands)


def arrays_of(
    source: Source, is_archive: bool, axes: str | None = None, nodata: float | None = None
) -> list[Array]:
    """The arrays of a file that `nll encode` takes, with or without `--archive`."""
    is_listed = source.path in relations.checksummed([source], {})
    with collecting_losses():
        survey = _surveyed(source.snapshot(None).content, is_archive)
        bounds = settle_bounds(
            survey,
            lambda name: Request(Tolerance((1,)), nodata),
            path=source.path,
            names=[source.name],
            axes=axes,
            is_archive=is_archive,
            exact_because="a checksum of its bytes is kept" if is_listed else None,
        )
    by_page: list[list[ArrayBound]] = [[] for _ in survey.pages]
    for bound in bounds:
        by_page[bound.page].append(bound)
    return [_array(survey, number, each) for number, each in enumerate(by_page)]


def open_file(
    name: str, files: contextlib.ExitStack, axes: str | None, nodata: float | None
) -> Opened:
    """`files` closes what stays open."""
    path, word = Path(name), as_argument(name)
    size = path.stat().st_size
    if format_of(path):
        if axes or nodata is not None:
            raise NllError(
                "it names its own axes and missing values, so give no --axes or --nodata"
            )
        arrays = variables.arrays_of(files.enter_context(open_dataset(path)))
        stem, suffix = os.path.splitext(word)
        command = ["nll", "repack", word, f"{stem}.repacked{suffix or '.nc'}"]
        return Opened(arrays, size, command, is_physical=True, has_names=True)
    arrays = arrays_of(Source(path, Path(path.name)), False, axes, nodata)
    options = [f"--axes={axes}"] * bool(axes) + [f"--nodata={nodata!r}"] * (nodata is not None)
    names = {array.name for array in arrays}
    has_names = len(names) == len(arrays) and all(names)
    return Opened(arrays, size, ["nll", "encode", word, *options], has_names=has_names)
