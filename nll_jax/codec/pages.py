"""Whole documents: pages with their metadata, exact channels and no-data values."""

from collections.abc import Iterable

import numpy as np

from nll_jax.codec import arguments
from nll_jax.codec.decoder import Decoder
from nll_jax.codec.encoder import write_file
from nll_jax.errors import NllError
from nll_jax.format import container
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Limits, Page
from nll_jax.format.params import Params


def encode_pages(
    params: Params,
    pages: Iterable[Page],
    tau: int,
    *,
    effort: int = 1,
    coder: str = "auto",
    limits: Limits | None = None,
    fallback: bool = True,
) -> bytes:
    """One file that holds `pages`, which may differ in shape and dtype.

    Without `fallback`, the model codes a tile even where a classic method would be smaller.
    """
    arguments.check_model(params, coder)
    effort = arguments.checked_effort(params, effort)
    limits = container.checked_limits(limits)
    pages = [arguments.checked_page(page) for page in pages]
    if not pages:
        raise NllError("there is nothing to encode; give at least one page")
    tau = arguments.checked_tau(tau, pages)
    shapes = (np.atleast_3d(page.samples).shape for page in pages)
    container.check_sizes(((1, h, w, c) for h, w, c in shapes), limits)
    for page in pages:
        arguments.check_suits_model(params, page, tau)
    return write_file(params, pages, tau, effort, coder, limits, fallback)


def decode_pages(
    params: Params, data: Buffer, *, limits: Limits | None = None, coder: str = "auto"
) -> list[Page]:
    """Every page of a file. Every byte of it is checked."""
    arguments.check_model(params, coder)
    return Decoder(params, data, limits, coder).read_pages()


def salvage_pages(
    params: Params, data: Buffer, *, limits: Limits | None = None
) -> tuple[list[Page], list[str]]:
    """What is left of a damaged file whose header is sound, and a line for each part that is lost.

    Lost tiles are filled with the page's no-data value, or else with 0.
    """
    arguments.check_model(params, "auto")
    decoder = Decoder(params, data, limits, "auto", salvage=True)
    return decoder.read_pages(), decoder.losses
