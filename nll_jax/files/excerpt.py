"""Keeps metadata true when only a page or a region of a file is decoded."""

import dataclasses

import numpy as np

from nll_jax.files import metadata as meta
from nll_jax.files.formats import palette
from nll_jax.files.formats.tiff import ifd, tiff_tags
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.format.document import Page

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _RATIONAL_POLYNOMIALS = 33550, 33922, 34264, 50844
# These entries and tags describe each channel, or the channels' colours together.
_CHANNEL_ENTRIES = (
    meta.COLOUR, meta.ICC, meta.PALETTE, meta.PALETTE_RANKS, meta.PNG_CHUNKS, meta.PNG_KEY,
)  # fmt: skip
_CHANNEL_TAGS = (
    tiff_tags.PHOTOMETRIC, tiff_tags.EXTRA_SAMPLES, tiff_tags.GDAL_METADATA, *tiff_tags.YCBCR_TAGS,
    tiff_tags.COLOUR_MAP, 280, 281, 301, 332, 333, 334, 340, 341,
)  # fmt: skip


def _moved(tag: Tag, tags: list[Tag], top: int, left: int) -> Tag:
    """A GeoTIFF tag, restated for an image whose first pixel was at (top, left)."""
    if tag.type != ifd.DOUBLE:
        return tag
    values, scale = tag.values.copy(), ifd.numbers(tags, _PIXEL_SCALE)
    if tag.code == _TIE_POINTS and len(values) == 6 and len(scale) >= 2:
        values[3:5] += (left * scale[0], -top * scale[1])
    elif tag.code == _TIE_POINTS:
        values[0::6] -= left
        values[1::6] -= top
    elif tag.code == _TRANSFORMATION and len(values) == 16:
        values[3::4] += left * values[0::4] + top * values[1::4]
    elif tag.code == _RATIONAL_POLYNOMIALS and len(values) >= 4:
        values[2:4] -= (top, left)
    return dataclasses.replace(tag, values=values)


def _with_channels(page: Page, first: int) -> Page:
    """`page`, whose channels are some of an image's from `first` on, as plain bands."""
    count = meta.channel_count(page.samples)
    metadata = {name: v for name, v in page.metadata.items() if name not in _CHANNEL_ENTRIES}
    if structure := metadata.get(meta.TIFF_TAGS):
        tags = [tag for tag in ifd.loads(structure) if tag.code not in _CHANNEL_TAGS]
        metadata[meta.TIFF_TAGS] = ifd.dumps(tags, ifd.Reader(structure).dialect.order)
    if metadata != page.metadata:
        meta.not_kept("the channels' colours, names, scales and offsets are left out of an excerpt")
    if count > 1 and metadata.get(meta.ORIGIN) != b"npy":
        metadata[meta.COLOUR] = meta.BANDS
    exact = tuple(c - first for c in page.exact_channels if first <= c < first + count)
    return dataclasses.replace(page, metadata=metadata, exact_channels=exact)


def excerpt(whole: Page, samples: np.ndarray, *corner: int) -> Page:
    """The page made of `samples`, which were cut from `whole` at `corner`, to stand alone.

    Only the shape and dtype of the samples are looked at.
    """
    if not meta.is_picture(whole):
        return dataclasses.replace(whole, samples=samples, exact_channels=())
    top, left, channel = (*corner, 0, 0, 0)[:3]
    window = slice(top, top + samples.shape[0]), slice(left, left + samples.shape[1])
    metadata = dict(palette.crop_ranks(whole, window).metadata)
    metadata.pop(meta.TIFF_CHILD, None)
    if structure := metadata.get(meta.TIFF_TAGS):
        tags = ifd.loads(structure)
        if any(map(tiff_tags.describes_stack, tags)):
            meta.not_kept("the description of the whole image's shape is left out")
        tags = [_moved(tag, tags, top, left) for tag in tags if not tiff_tags.describes_stack(tag)]
        metadata[meta.TIFF_TAGS] = ifd.dumps(tags, ifd.Reader(structure).dialect.order)
    page = dataclasses.replace(whole, samples=samples, metadata=metadata)
    return page if samples.shape[2:] == whole.samples.shape[2:] else _with_channels(page, channel)
