"""Puts together what a source's header, names and content suggest about one of its pages."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from nll_jax.files.archive.meaning import background, content, names
from nll_jax.files.archive.survey import Band
from nll_jax.files.nodata import as_sample
from nll_jax.format.document import Page
from nll_jax.format.volume import axis_length


@dataclasses.dataclass(frozen=True)
class SourceFacts:
    """What bears on every array of one source.

    Attributes:
        uses_guesses: Whether the source's names and content count, and not only its header.
    """

    origin: str
    names: Sequence[str]
    exact_because: str | None
    uses_guesses: bool


def channel_of(page: Page, channel: int) -> tuple[np.ndarray, str | None]:
    """The samples of one channel, and their axes."""
    if not page.axes or "C" not in page.axes:
        return page.samples, page.axes
    samples = np.moveaxis(page.samples, page.axes.index("C"), 0)[channel]
    return np.atleast_1d(samples), page.axes.replace("C", "") or "X"


def _is_colour(page: Page) -> bool:
    channels = axis_length(page.samples.shape, page.axes or "", "C")
    return page.samples.dtype.kind == "u" and page.samples.itemsize == 1 and channels in (3, 4)


def guess(page: Page, channel: int, band: Band, source: SourceFacts) -> str | None:
    """Why a channel should stay exact, unless a rule says otherwise."""
    if why := source.exact_because or band.why_likely_exact:
        return why
    if not source.uses_guesses:
        return None
    for name in source.names:
        if why := names.of_file(name, source.origin, page.samples.dtype, _is_colour(page)):
            return why
    return content.guess(*channel_of(page, channel), page.nodata, source.origin)


def backgrounds(
    page: Page, bands: Sequence[Band], moving: Sequence[int], source: SourceFacts
) -> tuple[list[float], list[float]]:
    """The stored zeros and the fill value that must stay, where these channels have them."""
    if not (moving and source.uses_guesses):
        return [], []
    dtype, zeros = page.samples.dtype, []
    arrays = (
        [page.samples] if len(moving) == len(bands) else [channel_of(page, c)[0] for c in moving]
    )
    is_photograph = _is_colour(page) and source.origin in ("png", "bmp", "pnm")
    for value in dict.fromkeys([bands[moving[0]].zero, 0]):
        zero = as_sample(value if dtype.kind == "f" or math.isinf(value) else round(value), dtype)
        if (
            zero is not None
            and zero not in zeros
            and (
                background.is_background(page.samples, zero, colour_axis=-1)
                if is_photograph
                else any(background.is_background(samples, zero) for samples in arrays)
            )
        ):
            zeros.append(zero)
    fills = (background.fill_value(samples, page.nodata) for samples in arrays)
    return zeros, [fill for fill in fills if fill is not None and fill not in zeros][:1]
