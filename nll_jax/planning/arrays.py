"""The arrays of one file, as the command that would code them sees them."""

import dataclasses
import functools
import math
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nll_jax.codec.pages import encode_pages
from nll_jax.errors import NllError
from nll_jax.extras import MissingExtraError
from nll_jax.files.archive import recognition
from nll_jax.files.archive.bounds import ArrayBound, Request, settle_bounds
from nll_jax.files.archive.skeleton import Skeleton
from nll_jax.files.archive.survey import Band
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.metadata import collecting_losses
from nll_jax.folders.options import PlanOptions
from nll_jax.folders.sources import Source
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.document import Page, Tolerance
from nll_jax.format.params import Params
from nll_jax.format.volume import Span
from nll_jax.text import describe_error

# An archive's description, with its checksums.
_ARCHIVE_BYTES = 80
_MOST_JUDGED_SAMPLES, _FEWEST_JUDGED = 2**23, 24
_PIECE_BYTES, _MOST_PIECES = 2**16, 16


@dataclasses.dataclass(frozen=True, eq=False)
class Array:
    """One array of a file.

    Attributes:
        name: What a rule would call it; None if a rule for the whole file must serve.
        page: Its shape, axes, no-data and exact channels. The samples are only read by `read`.
        numbers: Turns samples into float64 in stored units, with NaN for what is missing.
        code: Encodes samples with a tolerance in physical units, at an effort.
        scales: The physical units in one stored unit: one, or one for each channel.
        offset: The physical value of a stored 0.
        chunk_shape: The pieces that would be coded separately, if the array is a variable of a
            dataset.
        exact_parts: The channels that stay exact while others may move, each with its reason.
    """

    name: str | None
    page: Page
    read: Callable[[Span], np.ndarray]
    numbers: Callable[[np.ndarray], np.ndarray]
    code: Callable[[np.ndarray, Tolerance, int], bytes]
    scales: tuple[float, ...] = (1,)
    offset: float = 0
    units: str | None = None
    kept_exact: str | None = None
    chunk_shape: tuple[int, ...] | None = None
    exact_parts: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.page.samples.size


@dataclasses.dataclass(frozen=True, eq=False)
class Contents:
    """The arrays of one file, and what else its output would hold.

    Attributes:
        command: The command that suits the file.
        other_bytes: What the output would take besides its arrays, as an estimate.
        why_whole: Why it has no arrays.
        uncoded: The variables that count as other bytes, each with why it stays exact.
    """

    command: str
    arrays: list[Array]
    other_bytes: float
    why_whole: str | None = None
    uncoded: dict[str, str] = dataclasses.field(default_factory=dict)


def packed_bytes(runs: Iterable[Buffer]) -> float:
    """About what bytes take once they are compressed, judged by a few pieces of each run."""
    size, pieces = 0, []
    for run in runs:
        size += len(run)
        stride = max(_PIECE_BYTES, len(run) // _MOST_PIECES)
        pieces += [run[at : at + _PIECE_BYTES] for at in range(0, len(run), stride)]
    sample = b"".join(pieces[:: math.ceil(sum(map(len, pieces)) / 2**21) or 1])
    return size and size * min(1, len(zlib.compress(sample)) / len(sample))


def _numbers(page: Page, samples: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        values = samples.astype(np.float64)
    # A kept zero is a background, which belongs to the range.
    for value in (page.nodata, *filter(None, page.kept)):
        values[samples == value] = np.nan
    values[~np.isfinite(values)] = np.nan
    return values


def _code(
    params: Params,
    page: Page,
    scales: Sequence[float],
    samples: np.ndarray,
    tolerance: Tolerance,
    effort: int,
) -> bytes:
    # A bound that is a whole number of steps must not round down to one step fewer.
    taus = [min(tolerance.taus[0] / scale * (1 + 2**-40), sys.float_info.max) for scale in scales]
    if samples.dtype.kind != "f":
        taus = [min(math.floor(tau), 256**samples.itemsize - 1) for tau in taus]
    tolerance = dataclasses.replace(tolerance, taus=tuple(taus))
    page = dataclasses.replace(page, samples=samples, tolerance=tolerance, metadata={})
    return encode_pages(params, [page], 0, effort=effort)


def _array(
    page: Page, bands: Sequence[Band], bounds: Sequence[ArrayBound], is_named: bool, params: Params
) -> Array:
    moving = next((bands[(bound.channels or (0,))[0]] for bound in bounds if bound.tau), None)
    band, scales = moving or bands[0], tuple(each.scale for each in bands)
    scales = scales if len(set(scales)) > 1 else scales[:1]
    exact_parts = (
        f"{bound.name or f'channel {bound.channels[0]}'}, because {bound.kept_exact}"
        for bound in bounds
        if moving and bound.kept_exact
    )
    return Array(
        band.name if is_named else None,
        page,
        page.samples.__getitem__,
        functools.partial(_numbers, page),
        functools.partial(_code, params, page, scales),
        scales,
        -band.zero * band.scale,
        band.units,
        None if moving else bounds[0].kept_exact or "no bound lets its samples move",
        exact_parts=tuple(exact_parts),
    )


def _subsampled(page: Page) -> Page:
    """The page with only some slices and rows of a large array, since judging reads them all."""
    samples = page.samples
    for axis in range(samples.ndim):
        excess = samples.size // _MOST_JUDGED_SAMPLES
        stride = min(excess, samples.shape[axis] // _FEWEST_JUDGED)
        if stride > 1 and (page.axes or "")[axis : axis + 1] != "C":
            samples = samples[(*[slice(None)] * axis, slice(None, None, stride))]
    return dataclasses.replace(page, samples=samples)


def archive_contents(
    source: Source, names: Sequence[str], options: PlanOptions, exact_because: str | None
) -> Contents:
    """What `nll encode --archive` would find."""
    content, params = source.snapshot(None).content, options.params_or_default
    try:
        with collecting_losses():
            survey = recognition.survey(content, options.limits, Scratch())
            whole = [page.samples for page in survey.pages]
            survey.pages = list(map(_subsampled, survey.pages))
            bounds = settle_bounds(
                survey,
                lambda name: Request(Tolerance((1,)), options.nodata),
                path=source.path,
                names=names,
                axes=options.axes,
                is_archive=True,
                exact_because=exact_because,
            )
    except MissingExtraError:
        raise
    except NllError as error:
        size = _ARCHIVE_BYTES + packed_bytes([content])
        return Contents("encode --archive", [], size, describe_error(error).split(";")[0])
    pairs = zip(survey.pages, whole, strict=True)
    survey.pages = [dataclasses.replace(page, samples=samples) for page, samples in pairs]
    page_names = [{band.name for band in bands} for bands in survey.bands]
    are_named = len(page_names) > 1 and all(
        len(each) == 1 and None not in each for each in page_names
    )
    arrays = [
        _array(page, bands, [bound for bound in bounds if bound.page == number], are_named, params)
        for number, (page, bands) in enumerate(zip(survey.pages, survey.bands, strict=True))
    ]
    return Contents("encode --archive", arrays, _ARCHIVE_BYTES + packed_bytes(Skeleton(survey)))
