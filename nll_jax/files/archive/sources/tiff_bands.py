"""What a TIFF's tags say that each of its channels means."""

import dataclasses
import html
import re
from collections.abc import Iterable, Sequence

import numpy as np

from nll_jax.files.archive.meaning import gdal, names
from nll_jax.files.archive.survey import ALPHA, INDICES, LUMA_AND_CHROMA, Band
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag

_OME_CHANNEL = re.compile(r"<(?:\w+:)?Channel\b([^>]*)>")
_OME_NAME = re.compile(r'\bName="([^"]*)"')
_PAGE_NAME = 285
# The tags YCbCrCoefficients and ReferenceBlackWhite.
_USUAL_YCBCR = {529: (0.299, 0.587, 0.114), 532: (0, 255, 128, 255, 128, 255)}


def reasons(tags: Sequence[Tag], channels: int, is_measured: bool) -> tuple[str | None, ...]:
    """For each channel of one directory, why it must stay exact, if it must."""
    exact = tt.exact_channels(tags, channels) if is_measured else set(range(channels))
    photometric = ifd.numbers(tags, tt.PHOTOMETRIC)
    if len(exact) < channels:
        why = "its signed values could wrap around" if photometric == [tt.CIELAB] else ALPHA
    elif ifd.find(tags, tt.COLOUR_MAP):
        why = INDICES
    else:
        why = "its tags make it a mask, classes or a camera's mosaic"
    return tuple(why if channel in exact else None for channel in range(channels))


def _text(tags: Sequence[Tag], code: int) -> bytes:
    tag = ifd.find(tags, code)
    return tag.text if tag else b""


def _colour(tags: Sequence[Tag]) -> Band:
    if ifd.numbers(tags, tt.PHOTOMETRIC) != [tt.YCBCR]:
        return Band()
    for code, usual in _USUAL_YCBCR.items():
        values = np.array(ifd.numbers(tags, code), float)
        if len(values) and not (
            len(values) == 2 * len(usual) and np.allclose(values[::2], values[1::2] * usual)
        ):
            return Band(why_likely_exact="its luma and chroma become RGB in an unusual way")
    return LUMA_AND_CHROMA


def _stated(tags: Sequence[Tag], why_exact: Sequence[str | None]) -> list[Band]:
    description = _text(tags, tt.DESCRIPTION).decode(errors="replace")
    stated = [_OME_NAME.search(channel) for channel in _OME_CHANNEL.findall(description)]
    why_likely_exact = names.of_array(_text(tags, _PAGE_NAME).decode(errors="replace"))
    # XML, JSON and ImageJ's lines name much else than the samples.
    if len(why_exact) == 1 and not re.search("[<{=]", description):
        why_likely_exact = why_likely_exact or names.of_description(description)
    bands = []
    for number, why in enumerate(why_exact):
        found = stated[number] if len(stated) == len(why_exact) else None
        name = html.unescape(found[1]) if found else ""
        band = _colour(tags) if number < 3 else Band()
        band = dataclasses.replace(band, name=name or f"band {number + 1}")
        bands.append(band.with_reasons(why, why_likely_exact or names.of_array(name)))
    return gdal.described(bands, gdal.in_tag(_text(tags, tt.GDAL_METADATA)))


def bands_of(directories: Iterable[Sequence[Tag]], why_exact: Sequence[str | None]) -> list[Band]:
    """The bands of a stack. What any of its directories says of a channel holds for them all."""
    codes = (_PAGE_NAME, tt.DESCRIPTION, tt.GDAL_METADATA)
    distinct = {tuple(_text(tags, code) for code in codes): tags for tags in directories}
    bands, *others = (_stated(tags, why_exact) for tags in distinct.values())
    for other in others:
        bands = [
            dataclasses.replace(band, scale=max(band.scale, its.scale)).with_reasons(
                None, its.why_likely_exact
            )
            for band, its in zip(bands, other, strict=True)
        ]
    return bands
