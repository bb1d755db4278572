"""The part of a file that `nll decode` is asked for."""

import argparse
import dataclasses
from typing import NamedTuple

from nll_jax.cli import options
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import writing
from nll_jax.files.excerpt import excerpt
from nll_jax.files.metadata import not_kept
from nll_jax.files.outline import outline, sheets_by_page
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.format.volume import Span, Volume, whole_span


class Part(NamedTuple):
    """A span of the page `number`, and its outline as a page of its own."""

    number: int
    span: Span
    page: Page


def region(text: str) -> tuple[int, ...] | tuple[slice, ...]:
    """An argparse type."""
    parts = [part.strip() for part in text.split(",")]
    if ":" not in text and len(parts) == 4:
        return tuple(map(options.count, parts))
    try:
        ends = [[int(end) if end else None for end in part.split(":")] for part in parts]
        return tuple(slice(start, stop) for start, stop in ends)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected TOP,LEFT,HEIGHT,WIDTH, or START:STOP for each axis, not {text!r}"
        ) from None


def _outline(file: Container, args: argparse.Namespace) -> list[Page]:
    if args.preview:
        # The preview comes before the metadata, so the first part of a file may lack it.
        return outline(file, with_metadata=file.missing_bytes <= 0)
    try:
        return outline(file)
    except DamagedFileError:
        if not args.salvage:
            raise
        return outline(file, with_metadata=False)


def is_whole(args: argparse.Namespace) -> bool:
    return not (args.preview or args.region or args.page is not None)


def select(file: Container, args: argparse.Namespace) -> list[Part]:
    from nll_jax.codec.arguments import checked_page_number, checked_region, has_slices

    pages = _outline(file, args)
    if is_whole(args):
        return [Part(n, whole_span(page.samples.shape), page) for n, page in enumerate(pages)]
    numbers = range(len(pages))
    if args.page is not None:
        numbers = numbers[checked_page_number(args.page, len(pages)) :][:1]
    elif writing.refusal(pages, "npy"):
        raise NllError(
            f"the file's {len(pages)} pages differ in shape; choose one with --page "
            "(in an image with overviews, page 0 is the full resolution)"
        )
    shape = pages[numbers[0]].samples.shape
    if len(numbers) > 1 and has_slices(args.region):
        stacked = checked_region(args.region, (len(numbers), *shape))
        numbers, span = numbers[stacked[0]], stacked[1:]
    else:
        span = checked_region(args.region, shape)
    corner = [part.start for part in span]
    return [Part(n, span, excerpt(pages[n], pages[n].samples[span], *corner)) for n in numbers]


def as_pictures(file: Container, parts: list[Part]) -> list[Part]:
    """The parts for an image file, whose layout follows the shape and never the encoder's guess."""
    guessed = [isinstance(sheet, Volume) and sheet.guessed for sheet in sheets_by_page(file)]
    return [
        part._replace(page=_unguessed(part.page)) if guessed[part.number] else part
        for part in parts
    ]


def _unguessed(page: Page) -> Page:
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
