"""What a TIFF's tags say that each of its channels means."""

import html
import re
from collections.abc import Sequence

from nll_jax.files.archive.meaning import gdal, names
from nll_jax.files.archive.survey import ALPHA, INDICES, Band
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag

_OME_CHANNEL = re.compile(r"<(?:\w+:)?Channel\b([^>]*)>")
_OME_NAME = re.compile(r'\bName="([^"]*)"')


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


def bands_of(first: Sequence[Tag], required: Sequence[str | None]) -> list[Band]:
    """`first` are the tags of the file's first directory, which describe its overviews too."""
    channels = _OME_CHANNEL.findall(_text(first, tt.DESCRIPTION).decode(errors="replace"))
    stated = [_OME_NAME.search(channel) for channel in channels]
    bands = []
    for number, why in enumerate(required):
        found = stated[number] if len(stated) == len(required) else None
        name = html.unescape(found[1]) if found else ""
        bands.append(Band(name or f"band {number + 1}", required=why, guessed=names.of_array(name)))
    return gdal.described(bands, gdal.in_tag(_text(first, tt.GDAL_METADATA)))
