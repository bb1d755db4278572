"""Whole documents: pages with their metadata, exact channels and no-data values."""

from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from nll_jax.codec import arguments, encoder, volume_encoder
from nll_jax.codec.decoder import Decoder
from nll_jax.codec.settings import Settings
from nll_jax.engines.native import library
from nll_jax.errors import NllError
from nll_jax.format import container
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page
from nll_jax.format.params import Params

# With a short last axis, an array of three axes is an image with channels.
_MOST_IMAGE_CHANNELS = 4
_MOST_SAMPLES_WITH_BANDS = 2**17


def encode_pages(params: Params, pages: Iterable[Page], tau: Any, **options: Any) -> bytes:
    """One file that holds `pages`, which may differ in shape and dtype.

    `options` are the other fields of `Settings`.
    """
    return b"".join(encode_in_pieces(params, pages, tau, None, **options))


def encode_in_pieces(
    params: Params, pages: Iterable[Page], tau: Any, spill: IO[bytes] | None, **options: Any
) -> Iterable[bytes]:
    """As `encode_pages`, but given an empty `spill` file it keeps the tiles there, not in memory.

    The file has format 1 wherever that suits the pages and the settings, unless `spill` is given.
    """
    arguments.check_model(params, options.get("coder", "auto"))
    pages = [arguments.checked_page(page) for page in pages]
    if not pages:
        raise NllError("there is nothing to encode; give at least one page")
    settings = arguments.checked_settings(params, pages, tau, options)
    if len({page.tolerance for page in pages}) == 1:
        settings = settings.for_page(pages[0])
    are_images = _suit_format_1(pages, settings)
    for page in pages:
        arguments.check_suits_model(params, page, max(settings.taus), are_images)
    needs_format_1 = params.spec.kind == "layered" or library.load() is None
    if are_images and (
        needs_format_1 or (spill is None and not _is_better_as_a_volume(params, pages, settings))
    ):
        shapes = (np.atleast_3d(page.samples).shape for page in pages)
        container.check_sizes(((1, h, w, c) for h, w, c in shapes), settings.limits)
        return [encoder.write_file(params, pages, settings)]
    return volume_encoder.write_file(params, pages, settings, spill)


def _suit_format_1(pages: list[Page], settings: Settings) -> bool:
    is_plain = not (
        settings.relative or settings.stable or settings.keep_ends or settings.pointwise
    )
    return (
        is_plain
        and settings.effort > 0
        and len(settings.taus) == 1
        and all(settings.for_page(page) == settings for page in pages)
        and not (settings.taus[0] >= 1 and any(page.kept for page in pages))
        and all(arguments.is_image(page.samples) for page in pages)
        and all(page.axes in (None, "YXC"[: page.samples.ndim]) for page in pages)
    )


def _is_better_as_a_volume(params: Params, pages: list[Page], settings: Settings) -> bool:
    """Whether a lone array of three axes is better off in the tiles of format 3."""
    page = pages[0]
    if len(pages) > 1 or page.samples.ndim < 3:
        return False
    # A tile of format 1 holds every band.
    has_bands = page.samples.shape[2] > _MOST_IMAGE_CHANNELS
    if params.spec.adaptive and has_bands and page.samples.size > _MOST_SAMPLES_WITH_BANDS:
        return True
    if page.axes or page.exact_channels or not has_bands:
        return False
    return not volume_encoder.best_axes(params, page, settings).startswith("YX")


def decode_pages(
    params: Params, data: Buffer, *, limits: Limits | None = None, coder: str = "auto"
) -> list[Page]:
    """Every page of a file. Every byte of the file is checked."""
    arguments.check_model(params, coder)
    return Decoder(params, data, limits, coder).read_pages()
