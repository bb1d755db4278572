"""What an image file loses when it is split into pages and written anew."""

import dataclasses
import io

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files import nodata, writing
from nll_jax.files.archive.recognition import DATASETS, SCIENTIFIC, recognise
from nll_jax.files.comparison import Verdict, compare
from nll_jax.files.formats import npy
from nll_jax.files.reading import read_pages
from nll_jax.format.document import Limits, Page, Tolerance

_LOSSLESS_WEBP = b"VP8L"


def _tiff_reason(source: memoryview, limits: Limits, planes: int) -> str | None:
    from nll_jax.files.formats.budget import Budget
    from nll_jax.files.formats.tiff import compression, ifd
    from nll_jax.files.formats.tiff import tiff_tags as tt
    from nll_jax.files.formats.tiff.accounting import ByteAccounting, segment_tags
    from nll_jax.files.formats.tiff.tiff_reader import directories_of

    reader = ifd.Reader(source)
    pages = [tags for _, tags, _ in directories_of(reader, Budget(limits))]
    accounting = ByteAccounting(source, reader, pages)
    if not pages or accounting.is_truncated:
        return None
    for tags in pages:
        method = compression.method_of(tags).compression
        start = int(segment_tags(tags)[0].values.max(initial=0))
        is_lossy = method == compression.WEBP and source[start + 12 : start + 16] != _LOSSLESS_WEBP
        # LERC holds alpha as a mask.
        has_alpha = any(ifd.numbers(tags, tt.EXTRA_SAMPLES))
        if (
            is_lossy
            or method not in compression.WRITTEN
            or (method == compression.LERC and has_alpha)
        ):
            return "its compression"
    if accounting.layout_note:
        return "its cloud-optimised layout"
    if codes := accounting.tags_with_offsets():
        return f"its tags {codes}"
    unexplained_bytes = accounting.unexplained_bytes()
    if len(pages) == 1:
        # A stack with only one directory has further planes, which are accounted for here.
        unexplained_bytes -= (planes - 1) * int(segment_tags(pages[0])[1].values.sum())
    return f"{unexplained_bytes} bytes outside its tags" if unexplained_bytes > 0 else None


def only_an_archive_keeps(source: memoryview, limits: Limits, pages: int = 1) -> str | None:
    """What of a scientific, TIFF or BMP file its `pages` would not carry, if anything."""
    origin = recognise(source)
    if origin in (named := SCIENTIFIC | DATASETS):
        return f"its {named[origin]} header"
    try:
        if origin == "tif":
            return _tiff_reason(source, limits, pages)
        if origin == "bmp" and source[28] == 32:
            with meta.collecting_losses() as lost:
                read_pages(source, limits=limits)
            return "each pixel's fourth byte" if lost else None
    except (NllError, IndexError, TypeError, ValueError):
        # The damage is reported later, when the pages are read.
        pass
    return None


def unwritten(originals: list[Page], format: str) -> list[str]:
    """The metadata of a source that a file of this format has no place for."""
    return writing.losses([dataclasses.replace(page, nodata=None) for page in originals], format)


def _as_asked(originals: list[Page], first: Page) -> list[Page]:
    """The originals, with the no-data value that the user gave in place of their own."""
    words = first.metadata.get(meta.SETTINGS, b"").decode("latin-1").split()
    for value in (word.removeprefix("nodata=") for word in words if word.startswith("nodata=")):
        with meta.collecting_losses():
            originals = [nodata.declared(page, nodata.parse(value)) for page in originals]
    return originals


def _as_written(page: Page, reread: Page, original: Page) -> Page:
    """Version 1.0.0 let a palette's colours, and so its indices, move."""
    exact = (original if meta.PALETTE in original.metadata else page).exact_channels
    return dataclasses.replace(page, samples=reread.samples, exact_channels=exact)


def _is_same_npy(pages: list[Page], source: memoryview) -> bool:
    npy.write_header(header := io.BytesIO(), pages)
    return source[: header.tell()] == header.getvalue()


def judge(
    pages: list[Page], bounds: list[Tolerance], source: memoryview, limits: Limits
) -> Verdict:
    """Compares the file that `nll decode` writes from `pages` with a source."""
    lost = [reason] if (reason := only_an_archive_keeps(source, limits, len(pages))) else []
    with meta.collecting_losses() as unread:
        originals = read_pages(source, limits=limits)
    found = compare(pages, _as_asked(originals, pages[0]), bounds)
    format = writing.default_format(pages)
    lost += [*unwritten(originals, format), *map(repr, found.changed_metadata)]
    if format == "npy":
        has_same_bytes = not found.max_error and _is_same_npy(pages, source)
    else:
        with meta.collecting_losses():
            written = writing.write_pages(pages, format)
            reread = read_pages(bytes(written), limits=limits)
        has_same_bytes = written == source
        as_written = list(map(_as_written, pages, reread, originals))
        found = compare(as_written, originals, bounds)
    faults = list(found.broken_promises)
    if (lost or unread) and not has_same_bytes:
        faults.append(f"metadata is lost or differs ({'; '.join([*lost, *unread])})")
    return Verdict(has_same_bytes, found.max_error, found.psnr, tuple(faults))
