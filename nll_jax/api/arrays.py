"""Arrays to bytes and back. Every function may be called from several threads at once."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from nll_jax.codec import arguments, regions
from nll_jax.codec.decoder import Decoder, Window, allocate
from nll_jax.codec.pages import encode_pages
from nll_jax.codec.shortcuts import decode_if_small, encode_if_small
from nll_jax.engines import forking
from nll_jax.errors import NllError
from nll_jax.format import model_store
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.container import Container, StoredWholeError
from nll_jax.format.document import Limits
from nll_jax.format.params import Params
from nll_jax.format.volume import span_shape

Region = tuple[slice, ...] | slice | tuple[int, int, int, int]


def load_params(source: str | os.PathLike[str] = model_store.DEFAULT_MODEL) -> Params:
    """Loads a shipped model by name, an exported model file, or a training workdir.

    A shipped name wins over a file or folder of the same name; write `./layered` for those.
    """
    if not isinstance(source, str | os.PathLike):
        raise NllError(f"a model is given by a name or a path, not by {type(source).__name__}")
    if model_store.names_a_workdir(source):
        forking.check_jax_works()
        from nll_jax.training.export import export_workdir

        return export_workdir(source)
    return model_store.load_stored(source)


def encode(
    params: Params,
    img: Any,
    tau: float | Sequence[float] = 0,
    *,
    axes: str | None = None,
    nodata: float | None = None,
    relative: bool = False,
    pointwise: float | None = None,
    stable: bool | None = None,
    effort: int = 1,
    coder: str = "auto",
    limits: Limits | None = None,
) -> bytes:
    """Compresses an image so that no decoded sample differs from it by more than `tau`.

    Args:
        params: A model from `load_params`.
        img: A Pillow image, or an array of 1 to 8 axes: bool, integers or floats up to 64 bits.
            NaN and the infinities come back as themselves.
        tau: The largest error, in the samples' own units, or one for each channel; 0 is lossless.
        axes: A letter for each axis: Y and X are the plane, C is channels, and any other letter
            counts slices. Without it, a short trial chooses.
        nodata: A value that samples keep if they have it, and never take if they do not.
        relative: Whether `tau` is a share of the range of the valid samples.
        pointwise: For floats, the largest error as a share of each sample's own size, such as
            0.01. Where `tau` is the looser bound, `tau` holds instead.
        stable: Whether coding the decoded values again must change nothing. By default true for
            floats, and false for integers.
        effort: 0 to 3. Higher is smaller, and slower to encode and to decode. 0 has no network.
        coder: "auto", "native", "fused" or "numpy". They write the same bytes.
        limits: The largest image to accept.
    """
    arguments.check_model(params, coder)
    has_no_option = nodata is stable is limits is pointwise is None and relative is False
    is_plain = has_no_option and not arguments.checked_effort(params, effort)
    if is_plain and (data := encode_if_small(img, tau, axes)):
        return data
    page = arguments.page_of(img)
    if axes is not None or nodata is not None:
        page = dataclasses.replace(page, axes=page.axes if axes is None else axes, nodata=nodata)
    options = {"effort": effort, "coder": coder, "limits": limits, "pointwise": pointwise}
    return encode_pages(params, [page], tau, relative=relative, stable=stable, **options)


def decode(
    params: Params,
    data: Buffer,
    *,
    region: Region | None = None,
    page: int | None = None,
    limits: Limits | None = None,
    coder: str = "auto",
) -> np.ndarray:
    """The image in a file, with the shape and dtype it was encoded from.

    Args:
        params: The model that wrote the file. Any shipped model reads the files of all.
        data: The file's bytes, or a memory map of it.
        region: A slice for each axis, or (top, left, height, width). Only the tiles that it
            touches are read.
        page: The page to read, from 0. Without it, several pages are stacked on a new first axis.
        limits: The largest image to accept.
        coder: As in `encode`. They all read the same samples.
    """
    arguments.check_model(params, coder)
    whole = region is None and page is None
    if whole and (samples := decode_if_small(params, data, limits)) is not None:
        return samples
    try:
        decoder = Decoder(params, data, limits, coder)
    except StoredWholeError:
        from nll_jax.files.archive.whole_images import samples_of

        return samples_of(Container(data, limits), page, region)
    decoder.file.check_length(whole=whole)
    if whole:
        decoder.read_sections()
    return _read(decoder, region, page, preview=False)


def preview(
    params: Params, data: Buffer, *, page: int | None = None, limits: Limits | None = None
) -> np.ndarray:
    """The lossy layer of a layered file, uint8 RGB. Its error is not bounded by tau.

    `data` need only be the file's first `info(data).preview_bytes` bytes. `page` is as in `decode`.
    """
    arguments.check_model(params, "auto")
    decoder = Decoder(params, data, limits, "auto")
    if not decoder.file.info.preview_bytes:
        raise NllError("the file has no preview; decode it, or encode with the model 'layered'")
    return _read(decoder, None, page, preview=True)


def _read(decoder: Decoder, region: Region | None, page: int | None, preview: bool) -> np.ndarray:
    header = decoder.file.header
    if page is not None:
        numbers = [regions.checked_page_number(page, header.pages)]
    elif len({(sheet.page_shape, sheet.dtype) for sheet in header.sheets}) == 1:
        numbers = list(range(header.pages))
    else:
        raise NllError(
            f"the file's {header.pages} pages differ in shape or dtype; choose one with page="
        )
    sheet, is_stacked = decoder.sheet_of(numbers[0]), len(numbers) > 1
    if is_stacked and regions.has_slices(region):
        pages, *parts = regions.checked_region(region, (len(numbers), *sheet.page_shape))
        numbers, span = numbers[pages], tuple(parts)
    else:
        span = regions.checked_region(region, sheet.page_shape)
    out = allocate((len(numbers), *span_shape(span)), sheet.dtype)
    decoder.fill([Window(number, span, out[i]) for i, number in enumerate(numbers)], preview)
    return out if is_stacked else out[0]
