"""TIFF and BigTIFF. Like pages are one array, and each strip or tile is a hole."""

import dataclasses
import functools
import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tifffile

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files import nodata
from nll_jax.files.archive.sources import tiff_bands
from nll_jax.files.archive.sources.tiff_pointers import add_pointers
from nll_jax.files.archive.survey import KeepWholeError, Survey
from nll_jax.files.formats.budget import Budget
from nll_jax.files.formats.tiff import compression, ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.accounting import segment_tags
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.files.formats.tiff.tiff_reader import directories_of, page_of
from nll_jax.files.io.mapping import ViewStream
from nll_jax.format.layout import Hole
from nll_jax.format.volume import DTYPES, Span

_MEASURED = (tt.WHITE_IS_ZERO, tt.BLACK_IS_ZERO, tt.RGB, tt.SEPARATED, tt.YCBCR, tt.CIELAB)


class _Form(NamedTuple):
    """What the pages of a stack share. `shape` is (height, width, channels)."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    bits: int
    is_planar: bool
    coding: str
    exact: tuple[str | None, ...]
    nodata: float | None


class _Directory(NamedTuple):
    form: _Form
    page: tifffile.TiffPage
    tags: list[Tag]


def _form(page: tifffile.TiffPage, tags: list[Tag], stated: float | None) -> _Form:
    method, bits = compression.method_of(tags), page.bitspersample
    if method.compression not in (*compression.OF_BYTES, compression.GROUP_4):
        name = getattr(page.compression, "name", page.compression)
        raise KeepWholeError(f"its compression, {name}, may be lossy or cannot be written")
    if page.dtype is None or page.dtype.str[1:] not in DTYPES or not isinstance(bits, int):
        raise KeepWholeError("its samples are of a type that cannot be coded")
    is_packed = bits != 8 * page.dtype.itemsize
    separate, depth, height, width, contiguous = page.shaped
    if (
        (is_packed and (page.dtype.kind not in "bu" or bits > 16))
        or not method.suits(np.zeros((1, 1, contiguous), page.dtype), bits)
        or (page.photometric == tt.YCBCR and ifd.numbers(tags, tt.SUBSAMPLING) != [1, 1])
        or (page.fillorder, depth, page.tiledepth) != (1, 1, 1)
    ):
        raise KeepWholeError("its samples are arranged in an unusual way")
    channels = separate * contiguous
    exact = tiff_bands.reasons(tags, channels, page.photometric in _MEASURED)
    coding = ""
    if method.compression != compression.NONE:
        coding = f"tiff {method.compression} {method.predictor} {page.tilelength} {page.tilewidth}"
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    shape = height, width, channels
    return _Form(shape, dtype, bits * is_packed, separate > 1, coding, exact, stated)


def _named_stack(text: str, count: int) -> dict[str, int]:
    """The axes over a file's planes, slowest first, as ImageJ, OME or tifffile state them."""
    sizes: dict[str, int] = {}
    if text.startswith("ImageJ="):
        stated = dict(re.findall(r"^(frames|slices|channels)=(\d+)", text, re.MULTILINE))
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        sizes = {axis: int(stated.get(name, 1)) for axis, name in names.items()}
    elif order := re.search(r'DimensionOrder="XY([CZT]{3})"', text):
        stated = dict(re.findall(r' Size([CZT])="(\d+)"', text)[::-1])
        sizes = {axis: int(stated.get(axis, 1)) for axis in order[1][::-1]}
    elif shaped := re.match(r'\{"shape": (\[[\d, ]+\])', text):
        shape = json.loads(shaped[1])
        leading = [n for n in range(1, 6) if math.prod(shape[:n]) == count]
        sizes = dict(zip("WVUTZ"[-leading[0] :], shape, strict=False)) if leading else {}
    sizes = sizes if math.prod(sizes.values()) == count else {"Z": count}
    return {axis: size for axis, size in sizes.items() if size > 1}


def _segments(page: tifffile.TiffPage) -> Iterator[tuple[int, slice, slice]]:
    """The channel plane, the rows and the columns of each strip or tile."""
    separate, _, height, width, _ = page.shaped
    rows, columns = page.tilelength or page.rowsperstrip or height, page.tilewidth or width
    for plane, top, left in itertools.product(
        range(separate), range(0, height, rows), range(0, width, columns)
    ):
        yield plane, slice(top, min(top + rows, height)), slice(left, min(left + columns, width))


def _decoded(page: tifffile.TiffPage, data: memoryview, index: int, box: Span) -> np.ndarray:
    segment = page.decode(bytes(data), index)[0]
    assert segment is not None
    return segment[0, : box[0].stop - box[0].start, : box[1].stop - box[1].start]


def _add_holes(survey: Survey, number: int, place: Span, directory: _Directory) -> None:
    form, page, tags = directory
    offsets, lengths = (tag.values.tolist() for tag in segment_tags(tags))
    segments, layout = list(itertools.islice(_segments(page), len(offsets) + 1)), survey.layouts[-1]
    if len(segments) != len(offsets):
        raise DamagedFileError("the TIFF does not list each of its strips or tiles")
    for index, (plane, *box) in enumerate(segments):
        at, length = offsets[index], lengths[index]
        if not (at and length):
            continue
        channels = slice(plane, plane + 1) if form.is_planar else slice(0, form.shape[2])
        span = (*place, *box, channels)[: len(layout.order)]
        if form.coding:
            data = survey.content[at : at + length]
            decode = functools.partial(_decoded, page, data, index, tuple(box))
            survey.add_coded_hole(Hole(at, length, number, span), decode)
            continue
        whole_row = (*place, box[0], slice(0, page.tilewidth or form.shape[1]), channels)
        padding = layout.rows(whole_row[: len(span)])[1] - layout.rows(span)[1]
        if layout.extent(span, padding) > length:
            raise DamagedFileError("a strip or tile of the TIFF is too short")
        last = survey.holes[-1] if index and not page.tilewidth and survey.holes else None
        if last and (last.end, last.page, last.span[len(place)].stop) == (at, number, box[0].start):
            at, rows = survey.holes.pop().offset, slice(last.span[len(place)].start, box[0].stop)
            span = (*place, rows, *span[len(place) + 1 :])
        survey.add_hole(number, at, span, padding)


def _add_page(survey: Survey, form: _Form, stack: dict[str, int], tags: list[list[Tag]]) -> int:
    """Adds a stack as one page. `tags` has the tags of each directory that describes it."""
    has_channels, count = form.shape[2] > 1, len(stack)
    # Planes that a description calls channels are slices, if each pixel has channels of its own.
    axes = "".join(stack).replace("C", "S" if has_channels else "C") + "YXC"[: 2 + has_channels]
    own = (2, 0, 1) if form.is_planar else range(2 + has_channels)
    count_of_bands = form.shape[2] if has_channels else stack.get("C", 1)
    bands = tiff_bands.bands_of(tags, form.exact * (count_of_bands // form.shape[2]))
    return survey.add_page(
        (*stack.values(), *form.shape)[: len(axes)],
        form.dtype,
        axes,
        bands=bands,
        nodata=form.nodata,
        order=(*range(count), *(count + axis for axis in own)),
        row_axes=1 + (has_channels and not form.is_planar),
        bits=form.bits,
        coding=form.coding,
    )


def _add_truncated_stack(survey: Survey, tiff: tifffile.TiffFile, only: _Directory) -> bool:
    """Adds a stack whose later planes have no directories, and says whether the file has one."""
    if not (tiff.is_imagej or tiff.is_stk or tiff.is_shaped) or not only.page.is_final:
        return False
    count = tiff.series[0].size // only.page.size
    if not tiff.series[0].is_truncated or count < 2:
        return False
    at = only.page.dataoffsets[0]
    for stack in (
        [_named_stack(only.page.description, count)] if survey.joins_pages else [{}] * count
    ):
        at = survey.add_hole(_add_page(survey, only.form, stack, [only.tags]), at)
    return True


def _add_metadata(survey: Survey, directories: list[_Directory]) -> None:
    """Gives unjoined pages their metadata, so that each can be decoded by itself."""
    if survey.joins_pages or not all(
        each.page.photometric in (*_MEASURED, tt.MASK) for each in directories
    ):
        return
    for number, page in enumerate(survey.pages):
        _, source, tags = directories[min(number, len(directories) - 1)]
        metadata = dict(page_of(np.atleast_3d(page.samples), source, tags, None).metadata)
        metadata |= {} if number else {meta.ORIGIN: survey.origin.encode()}
        survey.pages[number] = dataclasses.replace(page, metadata=metadata)


def locate(survey: Survey) -> None:
    reader = ifd.Reader(survey.content)
    found = list(directories_of(reader, Budget(survey.limits)))
    directories, stated = [], None
    # Without OME, tifffile never looks for other files that the description names.
    tiff = tifffile.TiffFile(ViewStream(survey.content), is_ome=False)  # type: ignore[arg-type]
    for index, (offset, tags, _) in enumerate(found):
        tiff.filehandle.seek(offset)
        page = tifffile.TiffPage(tiff, index)
        # An overview has its image's no-data value, and a mask has none.
        if (
            page.dtype
            and not page.is_mask
            and (ifd.find(tags, tt.GDAL_NODATA) or not page.is_reduced)
        ):
            stated = nodata.from_tags(tags, page.dtype)
        form = _form(page, tags, None if page.is_mask else stated)
        directories.append(_Directory(form, page, tags))
    if len(found) == 1 and _add_truncated_stack(survey, tiff, directories[0]):
        return _add_metadata(survey, directories)
    runs: dict[object, list[_Directory]] = {}
    for index, directory in enumerate(directories):
        runs.setdefault(directory.form if survey.joins_pages else index, []).append(directory)
    for run in runs.values():
        stack = _named_stack(run[0].page.description, len(run))
        # An overview means what the first image does.
        described = directories[:1] if run[0].page.is_reduced else run
        number = _add_page(survey, run[0].form, stack, [each.tags for each in described])
        for place, directory in zip(np.ndindex(*stack.values()), run, strict=True):
            _add_holes(survey, number, tuple(slice(at, at + 1) for at in place), directory)
    _add_metadata(survey, directories)
    if any(layout.coding for layout in survey.layouts):
        pages = [tags for _, tags, _ in found]
        add_pointers(survey, reader, pages)
