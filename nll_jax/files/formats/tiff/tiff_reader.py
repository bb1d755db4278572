"""Reads every page of a TIFF or BigTIFF, overviews and SubIFDs included."""

import dataclasses
import io
import json
import re
from collections.abc import Iterator

import numpy as np
import tifffile

from nll_jax.errors import DamagedFileError, FormatError
from nll_jax.files import metadata as meta
from nll_jax.files.formats import palette
from nll_jax.files.formats.budget import Budget
from nll_jax.files.formats.npy import require_supported
from nll_jax.files.formats.tiff import compression, ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.files.formats.tiff.missing_samples import read_samples
from nll_jax.files.nodata import from_tags
from nll_jax.format.document import Page

_COLOURS = {
    tt.WHITE_IS_ZERO: meta.MIN_IS_WHITE,
    tt.BLACK_IS_ZERO: None,
    tt.RGB: None,
    tt.INDEXED: None,
    tt.MASK: None,
    tt.SEPARATED: meta.CMYK,
    tt.YCBCR: meta.YCBCR,
    tt.CIELAB: meta.LAB,
    9: meta.LAB,
    10: meta.LAB,
}
_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
_APERIO_YCBCR = 33003


def directories_of(reader: ifd.Reader, budget: Budget) -> Iterator[tuple[int, list[Tag], bool]]:
    """Each page's offset and tags, and whether it is a SubIFD, with children after their parent.

    tifffile's own walk stops quietly at a broken link, which would lose the later pages.
    """
    pending, count = [(reader.first, False)], 0
    while pending:
        offset, is_child = pending.pop()
        if offset == 0 or reader.has_read(offset):
            continue
        budget.limits.check("pages", count := count + 1)
        tags, following = reader.directory(offset)
        if broken := sorted(set(reader.unreadable) & (tt.STORAGE | tt.LAYOUT)):
            raise DamagedFileError(f"the TIFF is truncated or damaged: tags {broken} are broken")
        pending.append((following, is_child))
        pending += [(child, True) for child in reversed(ifd.numbers(tags, ifd.SUB_IFDS))]
        yield offset, tags, is_child


def _planes(page: tifffile.TiffPage, tags: list[Tag], data: bytes, budget: Budget) -> np.ndarray:
    """The page's samples, (depth, height, width, channels)."""
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise FormatError(f"TIFF of photometric type {name} is not supported; develop it to RGB")
    if page.compression == _APERIO_YCBCR:
        raise FormatError("the colours of Aperio's YCbCr JPEG 2000 cannot be converted")
    if page.dtype is None or not isinstance(page.bitspersample, int):
        raise FormatError(f"TIFF samples of {page.bitspersample} bits are not supported")
    require_supported(page.dtype)
    separate, depth, height, width, contiguous = page.shaped
    channels = 3 if page.photometric == tt.INDEXED else separate * contiguous
    budget.admit(height, width, channels, depth)
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(pieces) < np.prod(page.chunked) or any(at + size > len(data) for at, size in pieces):
        raise DamagedFileError("the TIFF is truncated: some of its samples are missing")
    planes = read_samples(page, tags, data)
    return np.moveaxis(planes, 0, -1).reshape(depth, height, width, separate * contiguous)


def _colour_map(tags: list[Tag]) -> tuple[np.ndarray, int]:
    """The palette, (n, 3), in 8 bits if its 16-bit entries were made from that, and the factor."""
    entries = np.array(ifd.numbers(tags, tt.COLOUR_MAP), np.uint16).reshape(3, -1).T
    for scale in (257, 256, 1):
        if not (entries % scale).any() and entries.max() // scale < 256:
            return (entries // scale).astype(np.uint8), scale
    return entries, 257


def page_of(
    samples: np.ndarray, source: tifffile.TiffPage, tags: list[Tag], nodata: float | None
) -> Page:
    channels = samples.shape[2]
    photometric = int(source.photometric) if ifd.find(tags, tt.PHOTOMETRIC) else tt.BLACK_IS_ZERO
    extras = ifd.numbers(tags, tt.EXTRA_SAMPLES)
    is_interleaved = source.planarconfig == 1 and not extras
    if photometric == tt.YCBCR and source.compression in _JPEG_COMPRESSIONS and is_interleaved:
        # The JPEG decoder has converted the colours.
        photometric = tt.RGB
        tags = [tag for tag in tags if tag.code not in (tt.PHOTOMETRIC, *tt.YCBCR_TAGS)]
        tags.append(Tag.of(tt.PHOTOMETRIC, ifd.SHORT, [tt.RGB]))
    if photometric == tt.RGB and channels == 4 and not extras:
        extras = [tt.UNASSOCIATED_ALPHA]
    metadata = tt.to_metadata(tags, source.parent.byteorder)
    metadata[meta.TIFF_COMPRESSION] = b"%d %d %d" % compression.method_of(tags)

    if photometric == tt.INDEXED:
        if channels > 1:
            raise FormatError("a palette TIFF with extra samples is not supported; save it as RGBA")
        if samples.dtype.kind == "f" or samples.itemsize > 2:
            raise FormatError(f"a palette TIFF cannot have indices of {samples.dtype.name}")
        entries, scale = _colour_map(tags)
        colours, undo = palette.expand(samples[:, :, 0].astype(np.uint16), entries)
        if scale != 257:
            undo[meta.PALETTE_SCALE] = b"%d" % scale
        # The indices are classes on a map, and one may be no-data, so they must come back.
        return meta.make_page(colours, metadata | undo, exact_channels=(0, 1, 2))

    colour = _COLOURS[photometric]
    if colour is None and tt.ASSOCIATED_ALPHA in extras:
        colour = meta.PREMULTIPLIED
    elif colour is None and channels != (3 if photometric == tt.RGB else 1) + any(extras[-1:]):
        colour = meta.BANDS
    if colour is not None:
        metadata[meta.COLOUR] = colour
    return meta.make_page(
        samples,
        metadata,
        maximum=2**source.bitspersample - 1 if samples.dtype.kind == "u" else None,
        exact_channels=tuple(sorted(tt.exact_channels(tags, channels))),
        nodata=nodata,
    )


def _whole_stack(tiff: tifffile.TiffFile, first: np.ndarray, budget: Budget) -> np.ndarray:
    """All planes of a file in which ImageJ, MetaMorph or tifffile gave only the first a page."""
    series = tiff.series[0]
    promised = re.search(r"^images=(\d+)", tiff.pages.first.description, re.MULTILINE)
    if tiff.is_imagej and promised and series.size < int(promised[1]) * first[0, :, :, 0].size:
        raise DamagedFileError("the ImageJ stack is truncated")
    count = series.size // first[0].size
    if not series.is_truncated or count <= len(first):
        return first
    depth, height, width, channels = first.shape
    budget.admit(height, width, channels, count - depth)
    planes = series.asarray().reshape(count, *tiff.pages.first.shaped)[:, :, 0]
    return np.moveaxis(planes, 1, -1).reshape(count, *first.shape[1:])


def _untruncated(tag: Tag) -> Tag:
    """tifffile's description of a stack, for a file in which each plane has a directory."""
    if not tt.describes_stack(tag) or b'"truncated"' not in tag.text:
        return tag
    fields = json.loads(tag.text)
    fields.pop("truncated", None)
    return Tag.of(tag.code, tag.type, json.dumps(fields).encode() + b"\0")


def read(data: bytes, budget: Budget) -> list[Page]:
    reader = ifd.Reader(data)
    directories = list(directories_of(reader, budget))
    if not directories:
        raise DamagedFileError("the TIFF has no pages")
    if reader.unreadable:
        meta.not_kept(f"the damaged TIFF tags {sorted(set(reader.unreadable))} are not kept")
    pages, nodata = [], None
    # Without OME, tifffile never looks for other files that the description names.
    with tifffile.TiffFile(io.BytesIO(data), is_ome=False) as tiff:
        for index, (offset, tags, is_child) in enumerate(directories):
            tiff.filehandle.seek(offset)
            source = tifffile.TiffPage(tiff, index)
            planes = _planes(source, tags, data, budget)
            if len(directories) == 1 and (tiff.is_imagej or tiff.is_stk or tiff.is_shaped):
                planes = _whole_stack(tiff, planes, budget)
            is_overview = source.subfiletype & tt.IS_REDUCED and source.photometric != tt.MASK
            if ifd.find(tags, tt.GDAL_NODATA) or not is_overview or planes.dtype == bool:
                stated = from_tags(tags, planes.dtype)
                nodata = nodata if source.photometric == tt.MASK else stated
            else:
                stated = nodata
            if len(planes) > 1:
                tags = list(map(_untruncated, tags))
            for plane in planes:
                page = page_of(plane, source, tags, stated)
                marks = {meta.TIFF_CHILD: b""} if is_child else {}
                pages.append(dataclasses.replace(page, metadata={**page.metadata, **marks}))
                tags = [tag for tag in tags if not tt.describes_stack(tag)]
    return pages
