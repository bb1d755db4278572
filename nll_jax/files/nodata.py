"""A page's no-data value, and GDAL's TIFF tag that states it."""

import dataclasses
import math

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.format.document import Page


def parse(text: str) -> float:
    """The number in `text`: an int if it is written as one, since floats round 64-bit integers."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def as_sample(value: float, dtype: np.dtype) -> float | None:
    from nll_jax.codec.arguments import checked_nodata

    try:
        return checked_nodata(value, dtype)
    except NllError:
        return None


def from_tags(tags: list[Tag], dtype: np.dtype) -> float | None:
    """The stated value, if it is finite and a sample can have it."""
    tag = ifd.find(tags, tt.GDAL_NODATA)
    if tag is None or dtype.kind == "b":
        return None
    try:
        return as_sample(parse(tag.text.decode().replace(",", ".")), dtype)
    except ValueError:
        return None


def to_tag(value: float) -> Tag:
    return Tag.of(tt.GDAL_NODATA, ifd.ASCII, f"{value}\0".encode())


def declared(page: Page, value: float) -> Page:
    """`page` with `value` as its no-data, in its TIFF tags too.

    Warns if the page cannot have it.
    """
    dtype, structure = page.samples.dtype, page.metadata.get(meta.TIFF_TAGS)
    tags = ifd.loads(structure)
    photometric = ifd.numbers(tags, tt.PHOTOMETRIC)
    if photometric == [tt.MASK]:
        return page
    if photometric == [tt.INDEXED]:
        meta.not_kept("a palette TIFF is kept exact, with its own no-data value")
        return page
    sample = as_sample(value, dtype)
    is_special = dtype.kind == "f" and isinstance(value, float) and not math.isfinite(value)
    if sample is None and not is_special:
        meta.not_kept(f"no {dtype.name} sample can be {value}, so that is not the no-data value")
        return page
    if page.nodata not in (None, sample):
        meta.not_kept(f"the file's own no-data value, {page.nodata}, is now an ordinary value")
    metadata = dict(page.metadata)
    if structure and (is_special or sample != page.nodata):
        tags = [tag for tag in tags if tag.code != tt.GDAL_NODATA]
        tags.append(to_tag(value if sample is None else sample))
        metadata[meta.TIFF_TAGS] = ifd.dumps(tags, ifd.Reader(structure).dialect.order)
    return dataclasses.replace(page, metadata=metadata, nodata=sample)
