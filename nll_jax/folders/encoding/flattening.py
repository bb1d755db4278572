"""Warns where tau is so large that a page could come back as one value."""

import math
from collections.abc import Sequence

import numpy as np

from nll_jax.files import metadata as meta
from nll_jax.files.archive.survey import valid_ends
from nll_jax.files.io.mapping import blocks
from nll_jax.format.document import Page, Tolerance


def _width(arrays: list[np.ndarray], nodata: float | None, enough: float) -> float:
    """The valid samples' range. Once that is past `enough`, the rest is not read."""
    low, high = math.inf, -math.inf
    for block in (samples[span] for samples in arrays for span in blocks(samples.shape)):
        if ends := valid_ends(block, nodata):
            low, high = min(low, ends[0]), max(high, ends[1])
        if high - low > enough:
            break
    return max(high - low, 0)


def _samples_by_tau(page: Page, taus: Sequence[float]) -> dict[float, list[np.ndarray]]:
    """The page's channels by their tau, without the exact ones."""
    axis = page.axes.find("C") if page.axes else -1
    has_channels = "C" in page.axes if page.axes else page.samples.ndim > 2
    is_split = len(taus) > 1 or (page.exact_channels and has_channels)
    found: dict[float, list[np.ndarray]] = {}
    planes = list(np.moveaxis(page.samples, axis, 0)) if is_split else [page.samples]
    for channel, plane in enumerate(planes):
        if channel not in page.exact_channels:
            found.setdefault(taus[channel % len(taus)], []).append(np.atleast_1d(plane))
    return found


def _may_flatten(arrays: list[np.ndarray], page: Page, tau: float, relative: bool) -> bool:
    # Integers round their bound down, so one below 1 moves none of them.
    least = 0 if page.samples.dtype.kind == "f" else 1
    if page.samples.dtype.kind == "b" or not tau or tau < (0.5 if relative else least):
        return False
    if relative:
        width = _width(arrays, page.nodata, least)
        return width > 0 and tau * width >= least
    step = 2 * (math.floor(tau) if least else tau)
    return 0 < _width(arrays, page.nodata, step) <= step


def warn(pages: Sequence[Page], tolerance: Tolerance) -> None:
    """Warns of the pages at risk. Each was encoded with its own tolerance, or else this one."""

    def is_at_risk(page: Page, own: Tolerance) -> bool:
        by_tau = _samples_by_tau(page, own.taus).items()
        return any(_may_flatten(arrays, page, tau, own.relative) for tau, arrays in by_tau)

    found = [n for n, page in enumerate(pages) if is_at_risk(page, page.tolerance or tolerance)]
    if found:
        where = "its samples" if len(pages) == 1 else f"page {found[0]}"
        where += f" and of {len(found) - 1} more" * (len(found) > 1)
        meta.not_kept(
            f"tau is at least half the range of {where}, so all detail there may be lost; "
            "give masks, labels and small values a lower --tau"
        )
