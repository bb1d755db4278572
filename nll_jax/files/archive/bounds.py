"""Settles how far each array of a surveyed source may move: as asked, if it holds measurements."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from nll_jax.codec.arguments import checked_axes, checked_pointwise, rounded_down
from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files.archive import recognition
from nll_jax.files.archive.meaning import gdal
from nll_jax.files.archive.meaning.guessing import SourceFacts, backgrounds, channel_of, guess
from nll_jax.files.archive.survey import LUMA_AND_CHROMA, Band, Survey, valid_ends
from nll_jax.files.io.mapping import blocks
from nll_jax.files.nodata import as_sample
from nll_jax.format.document import Page, Tolerance
from nll_jax.format.volume import axis_length

_RGB_UNITS = LUMA_AND_CHROMA.units


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of one array.

    Attributes:
        is_physical: Whether tau is in the units after any slope or scale, not in stored units.
        overrides_guess: Whether a rule named this array or this one file. Such a rule bounds an
            array that a guess would keep exact, but never one whose change would break the file.
    """

    tolerance: Tolerance
    nodata: float | None = None
    is_physical: bool = False
    overrides_guess: bool = False


@dataclasses.dataclass(frozen=True)
class ArrayBound:
    """What holds for one array: a page, or those of its channels that are treated alike.

    Attributes:
        tau: The absolute bound in stored units, after integers' rounding; 0 if it is exact.
        physical_tau: The bound after the slope or scale; None if there is none.
        kept_exact: Why the array is exact although a bound was asked for; otherwise None.
        keeps_zero: Whether the array has a background of zero, which stays exact.
        fill_value: A fill value that no header declares, which stays exact too.
        channels: The array's channels, or none if the array is the whole page.
        is_guess: Whether a rule that names the array would override `kept_exact`.
        is_rounded_to_zero: Whether the array is exact only because its tau is below one stored
            unit.
        pointwise: Its bound as a share of each value, which holds where `tau` is tighter.
    """

    name: str | None
    page: int
    tau: float
    physical_tau: float | None = None
    units: str | None = None
    kept_exact: str | None = None
    keeps_zero: bool = False
    fill_value: float | None = None
    channels: tuple[int, ...] = ()
    is_guess: bool = False
    is_rounded_to_zero: bool = False
    pointwise: float = 0

    @property
    def may_move(self) -> bool:
        return bool(self.tau or self.pointwise)


def settle_bounds(
    survey: Survey,
    ask: Callable[[str | None], Request],
    *,
    path: Path | None,
    names: Sequence[str],
    axes: str | None,
    is_archive: bool,
    exact_because: str | None,
) -> list[ArrayBound]:
    """Gives each page of `survey` its tolerance, its exact channels and the values that it keeps.

    Args:
        ask: Gives the request for an array by its name, which is None for an unnamed array.
        path: Where the source lies, if it is a file.
        names: The source's path, and those of links to it.
        axes: The axes that the user gave for a .npy file.
        is_archive: Whether the user asked for an archive. Otherwise only scientific formats are
            guessed at, and an image is coded as it would be in a plain file.
        exact_because: A reason to keep every array exact, unless its request overrides that.
    """
    sidecars = gdal.read_sidecars([str(path), *names] if path else [])
    uses_guesses = is_archive or survey.origin in recognition.SCIENTIFIC
    uses_guesses |= any(".msk" in Path(name).name.lower() for name in names)
    source, found = SourceFacts(survey.origin, names, exact_because, uses_guesses), []
    for number, page in enumerate(survey.pages):
        page, bands = _with_axes(page, survey.bands[number], axes, survey.origin)
        bands = survey.bands[number] = gdal.described(bands, sidecars.statements)
        if sidecars.why_exact:
            bands = [dataclasses.replace(band, why_exact=sidecars.why_exact) for band in bands]
        if sidecars.nodata is not None and page.nodata is None:
            page = dataclasses.replace(page, nodata=as_sample(sidecars.nodata, page.samples.dtype))
        asked = {name: ask(name) for name in dict.fromkeys(band.name for band in bands)}
        page, bands = _with_channels(page, bands, asked[bands[0].name])
        requests = [asked[band.name] for band in bands]
        survey.pages[number], bounds = _settle_page(page, number, bands, requests, source)
        found += bounds
    if not is_archive and all(page.samples.dtype.kind != "f" for page in survey.pages):
        checked_pointwise(requests[0].tolerance.pointwise, [survey.pages[0].samples.dtype])
    if tau := max((b.physical_tau or 0 for b in found if b.units == _RGB_UNITS), default=0):
        meta.not_kept(f"its colours are luma and chroma, so read as RGB they may move by {tau:g}")
    return found


def _with_axes(
    page: Page, bands: list[Band], axes: str | None, origin: str
) -> tuple[Page, list[Band]]:
    if axes and origin == "npy":
        axes = checked_axes(axes, page.samples.ndim)
        channels = axis_length(page.samples.shape, axes or "", "C")
        return dataclasses.replace(page, axes=axes), bands[:1] * channels
    if axes not in (None, page.axes):
        meta.not_kept(f"--axes is for .npy arrays; this file's samples have the axes {page.axes}")
    return page, bands


def _with_channels(page: Page, bands: list[Band], request: Request) -> tuple[Page, list[Band]]:
    """A tau for each channel makes the last axis of an array with unnamed axes its channels."""
    if page.axes or len(request.tolerance.taus) == 1 or page.samples.ndim < 2:
        return page, bands
    page = dataclasses.replace(page, axes="SWVUTZYXC"[-page.samples.ndim :])
    return page, bands[:1] * page.samples.shape[-1]


def _with_nodata(page: Page, requests: Sequence[Request]) -> Page:
    for value in dict.fromkeys(each.nodata for each in requests if each.nodata is not None):
        sample = as_sample(value, page.samples.dtype)
        if page.nodata in (None, sample):
            page = dataclasses.replace(page, nodata=sample)
        else:
            meta.not_kept(f"the header stays as it is, so its no-data value, {page.nodata}, holds")
    return page


def _asked_tau(request: Request, band: Band, channel: int, channels: int) -> float:
    """The tau that is asked of one channel, in stored units or as a share of the range."""
    taus = request.tolerance.taus
    if len(taus) not in (1, channels):
        raise NllError(
            f"{len(taus)} values of tau do not suit {channels} channel(s); give one for "
            "each along the axis C, which without `axes` is the last"
        )
    tau = taus[channel % len(taus)]
    if not request.is_physical or request.tolerance.relative or band.scale == 1:
        return tau
    # The quotient is rounded down, so that not even the last bit of the physical bound is passed.
    room = math.floor(tau) - 1 if band.is_rounded and tau >= 2 else tau
    return rounded_down(Fraction(room) / Fraction(band.scale))


def _asked_share(request: Request, band: Band, kind: str) -> tuple[float, str | None]:
    """The pointwise bound, or why the one that was asked for cannot apply."""
    if not (share := request.tolerance.pointwise):
        return 0, None
    if kind != "f":
        return 0, "a pointwise bound needs floats, and its samples are integers"
    return (
        (0, "it has an offset, so a share of a sample is none of its value")
        if band.zero
        else (share, None)
    )


def _may_move(tau: float, request: Request, kind: str) -> bool:
    return tau >= 1 or bool(tau and (kind == "f" or request.tolerance.relative))


def _valid_range(page: Page, channels: Sequence[int], kept: Sequence[float]) -> Fraction:
    """The range of these channels' samples that are valid and are not `kept`."""
    arrays = (channel_of(page, channel)[0] for channel in channels)
    parts = (samples[span] for samples in arrays for span in blocks(samples.shape))
    others = (part[~np.isin(part, np.array(kept, part.dtype))] for part in parts)
    found = (valid_ends(part, page.nodata) for part in others if part.size)
    ends = [Fraction(end) for pair in found if pair for end in pair]
    return max(ends) - min(ends) if ends else Fraction(0)


def _absolute_taus(
    page: Page,
    taus: Sequence[float],
    requests: Sequence[Request],
    bands: Sequence[Band],
    kept: Sequence[float],
) -> list[float]:
    """The absolute taus. Channels with one relative tau share a range, as in `nll_jax.encode`."""
    groups: dict[object, list[int]] = {}
    for channel, request in enumerate(requests):
        if request.tolerance.relative and taus[channel]:
            is_alone = len(request.tolerance.taus) > 1
            key = channel if is_alone else (request.tolerance, bands[channel].scale)
            groups.setdefault(key, []).append(channel)
    found = list(taus)
    for channels in groups.values():
        width = _valid_range(page, channels, kept)
        for channel in channels:
            found[channel] = rounded_down(Fraction(taus[channel]) * width)
    return found


def _settle_page(
    page: Page,
    number: int,
    bands: Sequence[Band],
    requests: Sequence[Request],
    source: SourceFacts,
) -> tuple[Page, list[ArrayBound]]:
    page, kind = _with_nodata(page, requests), page.samples.dtype.kind
    asked, shares, reasons = [], [], []
    for channel, (band, request) in enumerate(zip(bands, requests, strict=True)):
        asked.append(tau := _asked_tau(request, band, channel, len(bands)))
        share, why_no_share = _asked_share(request, band, kind)
        why = band.why_exact or ("its samples are true or false" if kind == "b" else None)
        if not (why or request.overrides_guess):
            is_needed = share or _may_move(tau, request, kind)
            why = guess(page, channel, band, source) if is_needed else band.why_likely_exact
        reasons.append(why if tau or share else why_no_share)
        shares.append(0 if why else share)
    allowed = [0 if why else tau for tau, why in zip(asked, reasons, strict=True)]
    may_move = [
        channel for channel, tau in enumerate(allowed) if _may_move(tau, requests[channel], kind)
    ]
    zeros, fills = backgrounds(page, bands, may_move, source)
    kept = tuple(value for value in zeros + fills if value != page.nodata)
    absolute = _absolute_taus(page, allowed, requests, bands, kept)
    widest = 256**page.samples.itemsize - 1
    taus = absolute if kind == "f" else [min(math.floor(tau), widest) for tau in absolute]

    # A page has one share, which must suit every channel that moves.
    share = min((each for each, tau in zip(shares, taus, strict=True) if each or tau), default=0)
    if share < max(shares):
        meta.not_kept(f"its bands share one pointwise bound, so all get the tightest, {share:g}")
    moving = [channel for channel, tau in enumerate(taus) if tau or (share and shares[channel])]
    tolerance = requests[moving[0] if moving else 0].tolerance
    is_alike = len(moving) == len(bands) and len({band.scale for band in bands}) == 1
    if not (tolerance.relative and is_alike and all(r.tolerance == tolerance for r in requests)):
        # An exact channel needs no tau of its own, and one tau for all suits format 1.
        shared = {taus[channel] for channel in moving} or {0}
        each = tuple(shared) if len(shared) == 1 else tuple(taus)
        tolerance = dataclasses.replace(tolerance, taus=each, relative=False)
    tolerance = dataclasses.replace(tolerance, pointwise=share)
    exact = [
        channel
        for channel, band in enumerate(bands)
        if page.axes and (band.why_exact or reasons[channel] or (moving and channel not in moving))
    ]
    page = dataclasses.replace(page, tolerance=tolerance, exact_channels=tuple(exact), kept=kept)

    bounds = [
        ArrayBound(
            band.name,
            number,
            tau,
            physical_tau=None if band.scale == 1 else band.physical(tau),
            units=band.units,
            kept_exact=why,
            keeps_zero=bool(tau and zeros),
            fill_value=fills[0] if tau and fills else None,
            is_guess=bool(why) and not band.why_exact and kind != "b",
            is_rounded_to_zero=bool(unrounded) and not tau,
            pointwise=min(share, own),
        )
        for band, unrounded, tau, why, own in zip(
            bands, absolute, taus, reasons, shares, strict=True
        )
    ]
    return page, _merged_by_channel(bounds)


def _merged_by_channel(bounds: Sequence[ArrayBound]) -> list[ArrayBound]:
    """One bound for each set of a page's channels that are treated alike."""
    alike: dict[ArrayBound, list[int]] = {}
    for channel, bound in enumerate(bounds):
        alike.setdefault(bound, []).append(channel)
    return [
        dataclasses.replace(bound, channels=tuple(channels) if len(alike) > 1 else ())
        for bound, channels in alike.items()
    ]


def scales_note(survey: Survey, bounds: Sequence[Sequence[float]]) -> bytes:
    """For each page, what turns its largest tau into its largest bound in scaled units.

    The note is empty if no page has a scale.
    """
    if all(band.scale == 1 for bands in survey.bands for band in bands):
        return b""
    scales = []
    for page, bands, taus in zip(survey.pages, survey.bands, bounds, strict=True):
        each = [
            band.physical(taus[channel % len(taus)]) / max(taus) if max(taus) else band.scale
            for channel, band in enumerate(bands)
            if channel not in page.exact_channels or not max(taus)
        ]
        scales.append(max(each, default=1))
    return " ".join(map(repr, scales)).encode()
