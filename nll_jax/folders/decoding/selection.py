"""The part of a file that `nll decode` is asked for."""

import dataclasses
import itertools
from typing import NamedTuple

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files import writing
from nll_jax.files.excerpt import excerpt
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.metadata import not_kept
from nll_jax.files.outline import outline, sheets_by_page
from nll_jax.folders.options import DecodeOptions
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.format.volume import Span, Volume, whole_span


class Part(NamedTuple):
    """A span of the page `number`, and its outline as a page of its own."""

    number: int
    span: Span
    page: Page


def outline_for(file: Container, options: DecodeOptions) -> list[Page]:
    if options.preview:
        # The preview comes before the metadata, so the first part of a file may lack it.
        return outline(file, with_metadata=file.missing_bytes <= 0)
    try:
        return outline(file)
    except DamagedFileError:
        if not options.salvage:
            raise
        return outline(file, with_metadata=False)


def _tiff_kind(page: Page) -> int:
    tags = ifd.loads(page.metadata.get(meta.TIFF_TAGS))
    return int((ifd.numbers(tags, tt.SUBFILE_TYPE) or [0])[0]) & (tt.IS_REDUCED | tt.IS_MASK)


def _masks_of(pages: list[Page], number: int) -> list[int]:
    """The pages of a TIFF that say which of page `number`'s pixels are valid."""
    if (kind := _tiff_kind(pages[number])) & tt.IS_MASK:
        return []
    later = itertools.takewhile(lambda n: _tiff_kind(pages[n]), range(number + 1, len(pages)))
    size = pages[number].samples.shape[:2]
    return [
        n
        for n in later
        if (_tiff_kind(pages[n]), pages[n].samples.shape[:2]) == (kind | tt.IS_MASK, size)
    ]


def select(pages: list[Page], options: DecodeOptions, format: str | None) -> list[Part]:
    """A TIFF's page keeps its mask, unless the user chose a `format` that cannot hold one."""
    from nll_jax.codec.regions import checked_page_number, checked_region, has_slices

    if options.is_whole:
        return [Part(n, whole_span(page.samples.shape), page) for n, page in enumerate(pages)]
    numbers = range(len(pages))
    if options.page is not None:
        numbers = numbers[checked_page_number(options.page, len(pages)) :][:1]
    elif len(pages) > 1 and all(map(_tiff_kind, pages[1:])):
        numbers = numbers[:1]
        if any(_tiff_kind(page) & tt.IS_REDUCED for page in pages[1:]):
            not_kept("the overviews are left out of a region")
    elif writing.refusal(pages, "npy"):
        raise NllError(f"the file's {len(pages)} pages differ in shape; choose one with --page")
    shape = pages[numbers[0]].samples.shape
    if len(numbers) > 1 and has_slices(options.region):
        stacked = checked_region(options.region, (len(numbers), *shape))
        numbers, span = numbers[stacked[0]], stacked[1:]
    else:
        span = checked_region(options.region, shape)
    spans = dict.fromkeys(numbers, span)
    masks = _masks_of(pages, numbers[0]) if len(numbers) == 1 else []
    if masks and format not in (None, "tif"):
        not_kept(f"a .{format} file has no place for the mask, which is page {masks[0]}")
    else:
        spans |= {n: (*span[:2], *whole_span(pages[n].samples.shape)[2:]) for n in masks}
    return [
        Part(n, span, excerpt(pages[n], pages[n].samples[span], *(part.start for part in span)))
        for n, span in spans.items()
    ]


def as_pictures(file: Container, parts: list[Part]) -> list[Part]:
    """The parts for an image file, whose layout follows the shape and never the encoder's guess."""
    axes_are_guessed = [
        isinstance(sheet, Volume) and sheet.axes_are_guessed for sheet in sheets_by_page(file)
    ]
    return [
        part._replace(page=_with_axes_by_shape(part.page))
        if axes_are_guessed[part.number]
        else part
        for part in parts
    ]


def _with_axes_by_shape(page: Page) -> Page:
    from nll_jax.codec.arguments import is_image

    shape, axes = page.samples.shape, page.axes or ""
    if is_image(page.samples):
        if axes.endswith("YX") and len(shape) == 3:
            not_kept(
                f"the array of shape {shape} is written as height, width and channels; "
                "if it is a stack of slices, encode it with --axes ZYX"
            )
        return dataclasses.replace(page, axes=None)
    if "Y" not in axes or "C" in axes:
        return page
    return dataclasses.replace(page, axes=axes.replace("Y", "").replace("X", "") + "YX")
