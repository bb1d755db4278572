"""How far decoded pages are from their originals, judged without rounding."""

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files.io.mapping import blocks
from nll_jax.format.document import Page, Tolerance


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The differences over all pages.

    Attributes:
        max_error: The largest error among finite samples. For floats it is rounded up.
        psnr: The PSNR in decibels, against each page's peak; None if there is no error, or no peak.
        broken_promises: The bound, exact channels, NaN, infinities or no-data that did not hold.
        changed_metadata: The names of the original's entries that are missing or differ.
    """

    max_error: float
    psnr: float | None
    broken_promises: tuple[str, ...]
    changed_metadata: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Verdict:
    """How the file that decoding writes stands to its original.

    Attributes:
        faults: The promises that did not hold, and what was lost.
    """

    has_same_bytes: bool = False
    max_error: float = 0
    psnr: float | None = None
    faults: tuple[str, ...] = ()

    @property
    def match(self) -> str | None:
        if self.faults:
            return None
        if self.has_same_bytes:
            return "identical bytes"
        return "within tau" if self.max_error else "identical samples and metadata"


def _form(page: Page) -> str:
    shape = page.samples.shape
    return f"{page.samples.dtype.name} of shape {shape + (1,) * (len(shape) == 2)}"


def _distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """|a - b|: exact for integers, and for finite floats the least float64 that is no smaller."""
    if a.dtype.kind != "f":
        return np.maximum(a, b).astype(np.uint64) - np.minimum(a, b).astype(np.uint64)
    high, low = np.maximum(a, b).astype(np.float64), -np.minimum(a, b).astype(np.float64)
    is_larger = np.abs(high) >= np.abs(low)
    larger, smaller = np.where(is_larger, high, low), np.where(is_larger, low, high)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        total = larger + smaller
        # Dekker's Fast2Sum: this is exactly what the addition rounded away.
        lost = smaller - (total - larger)
        return np.abs(np.where(lost > 0, np.nextafter(total, np.inf), total))


def _keeps_share(ours: np.ndarray, theirs: np.ndarray, share: float, tau: float) -> bool:
    """Whether finite floats keep a pointwise bound, their zeros, and their signs."""
    is_flipped = np.signbit(ours) != np.signbit(theirs)
    if (is_flipped & (ours != 0) | (theirs == 0) & (is_flipped | (ours != 0))).any():
        return False
    with np.errstate(under="ignore"):
        surely_allowed = np.nextafter(share * np.abs(theirs.astype(np.float64)), 0)
    doubtful = np.flatnonzero(_distances(ours, theirs) > np.maximum(surely_allowed, tau))
    pairs = ((Fraction(ours[i].item()), Fraction(theirs[i].item())) for i in doubtful)
    return all(abs(after - before) <= Fraction(share) * abs(before) for after, before in pairs)


class _Tally:
    """One page's differences, gathered block by block."""

    def __init__(self, page: Page, bound: Tolerance, kept: Sequence[float]) -> None:
        self.max_error: float = 0
        self.norm = 0.0
        self.low, self.high = math.inf, -math.inf
        self.broken: set[str] = set()
        self._page, self._taus, self._kept = page, bound.taus, kept
        self._share = bound.pointwise

    def add(self, ours: np.ndarray, theirs: np.ndarray, first_channel: int) -> None:
        """Adds one block. Both arrays are (samples, channels), in native byte order."""
        bits = f"u{ours.itemsize}"
        differ = ours != theirs if ours.dtype.kind != "f" else ours.view(bits) != theirs.view(bits)
        valid = np.isfinite(ours) & np.isfinite(theirs)
        if (differ & ~valid).any():
            self.broken.add("the NaN or infinite samples differ")
        if not valid.all():
            ours, theirs = np.where(valid, ours, 0), np.where(valid, theirs, 0)
        if self._page.nodata is not None:
            nodata = ours.dtype.type(self._page.nodata)
            if ((ours == nodata) != (theirs == nodata)).any():
                self.broken.add("the no-data samples differ")
            valid &= theirs != nodata
        for value in np.array(self._kept, ours.dtype):
            if ((ours == value) != (theirs == value)).any():
                self.broken.add("the background differs")
        if len(values := theirs[valid]):
            self.low = min(self.low, values.min().item())
            self.high = max(self.high, values.max().item())
        if not differ.any():
            return
        errors = _distances(ours, theirs)
        # Python compares an int with a float exactly, and NumPy does not.
        largest = errors.max(axis=0).tolist()
        for index in np.flatnonzero(differ.any(axis=0)).tolist():
            channel = first_channel + index
            tau = self._taus[channel if len(self._taus) > 1 else 0]
            if channel in self._page.exact_channels:
                self.broken.add("an exact channel differs")
            elif self._share:
                if not _keeps_share(ours[:, index], theirs[:, index], self._share, tau):
                    self.broken.add("the pointwise bound does not hold")
            elif largest[index] > tau:
                self.broken.add("the bound does not hold")
            elif not tau:
                self.broken.add("the samples' bits differ")
        self.max_error = max(self.max_error, top := max(largest))
        if 0 < top < math.inf:
            with np.errstate(under="ignore"):
                squares = float(np.square(errors / float(top)).sum())
            self.norm = math.hypot(self.norm, top * math.sqrt(squares))


def _tally(page: Page, original: Page, bound: Tolerance) -> _Tally:
    ours, theirs = page.samples, original.samples.reshape(page.samples.shape)
    axis = (page.axes or "YXC"[: ours.ndim]).find("C")
    native = ours.dtype.newbyteorder("=")

    def by_channel(block: np.ndarray) -> np.ndarray:
        block = block[..., None] if axis < 0 else np.moveaxis(block, axis, -1)
        return block.reshape(-1, block.shape[-1]).astype(native, copy=False)

    tally = _Tally(page, bound, original.kept)
    for span in blocks(ours.shape):
        block = meta.samples_in_range(dataclasses.replace(page, samples=ours[span]))
        tally.add(by_channel(block), by_channel(theirs[span]), 0 if axis < 0 else span[axis].start)
    return tally


def _peak(original: Page, tally: _Tally) -> float:
    dtype = original.samples.dtype
    if dtype.kind == "f" or dtype.itemsize > 2:
        return tally.high - tally.low
    return 256**dtype.itemsize - 1 if dtype.kind == "i" else meta.maximum_of(original)


def compare(
    decoded: Sequence[Page],
    originals: Sequence[Page],
    bounds: Sequence[Sequence[float] | Tolerance] | None = None,
) -> Comparison:
    """Measures the differences, and refuses pages that differ in number, shape or dtype.

    `bounds` has, for each page, one tau, one for each channel, or an absolute `Tolerance`.
    """
    if len(decoded) != len(originals):
        raise NllError(f"the file has {len(decoded)} pages, and the original has {len(originals)}")
    max_error: float = 0
    norm, broken, changed = 0.0, set(), set()
    bounds = bounds or [(math.inf,)] * len(decoded)
    for page, original, bound in zip(decoded, originals, bounds, strict=True):
        if _form(page) != _form(original):
            raise NllError(f"the file holds {_form(page)}, and the original {_form(original)}")
        own = bound if isinstance(bound, Tolerance) else Tolerance(tuple(bound))
        tally = _tally(page, original, own)
        max_error = max(max_error, tally.max_error)
        if tally.norm:
            peak = _peak(original, tally)
            norm = math.hypot(norm, tally.norm / peak if peak > 0 else math.inf)
        broken |= tally.broken
        changed |= {n for n, value in original.metadata.items() if page.metadata.get(n) != value}
    count = sum(page.samples.size for page in originals)
    has_psnr = 0 < norm < math.inf and max_error < math.inf
    psnr = 10 * math.log10(count) - 20 * math.log10(norm) if has_psnr else None
    changed -= {meta.ORIGIN, meta.TIFF_COMPRESSION}
    return Comparison(max_error, psnr, tuple(sorted(broken)), tuple(sorted(changed)))
