"""Scientific arrays: their axes, their missing samples, and their error in exact arithmetic."""

from __future__ import annotations

import dataclasses
import math
import sys
import zipfile
import zlib
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from nll_jax.codec.arguments import checked_page, rounded_down
from nll_jax.errors import NllError
from nll_jax.format.document import Page


@dataclasses.dataclass(frozen=True, eq=False)
class Array:
    """Samples of any real dtype and shape. With `axes` None, our encoder chooses them."""

    samples: np.ndarray
    axes: str | None = None
    nodata: float | None = None

    @classmethod
    def of_pages(cls, pages: Sequence[Page]) -> Array:
        """Several pages become slices on a new first axis."""
        page = pages[0]
        if len({(other.samples.shape, other.samples.dtype) for other in pages}) > 1:
            raise NllError("its pages differ in shape or dtype, so they are not one array")
        if len(pages) > 1:
            stack = np.stack([other.samples for other in pages])
            page = Page(stack, nodata=page.nodata, axes=page.axes and "Z" + page.axes)
        page = checked_page(page)
        samples = np.ascontiguousarray(page.samples, page.samples.dtype.newbyteorder("="))
        return cls(samples, page.axes, page.nodata)

    @classmethod
    def of_image(cls, pages: Sequence[np.ndarray]) -> Array:
        return cls.of_pages([Page(page, axes="YXC"[: page.ndim]) for page in pages])

    @classmethod
    def from_npz(cls, path: Path) -> Array:
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as npz:
                if "samples" not in npz:
                    raise ValueError("it holds no array named 'samples'")
                axes = np.asarray(npz["axes"]).item() if "axes" in npz else None
                page = Page(np.asarray(npz["samples"]), axes=axes)
        except (
            ValueError,
            EOFError,
            MemoryError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise NllError(f"cannot read it as .npz: {error}") from error
        return cls.of_pages([page])

    def valid(self, samples: np.ndarray) -> np.ndarray:
        """Returns where `samples` are data: not NaN, infinite or this array's no-data value."""
        finite = np.isfinite(samples)
        return finite if self.nodata is None else finite & (samples != self.nodata)

    def bound(self, tau: float, *, relative: bool) -> float:
        """Returns the largest error allowed, in the samples' units; whole for integers."""
        if relative:
            data = self.samples[self.valid(self.samples)]
            span = Fraction(data.max().item()) - Fraction(data.min().item()) if data.size else 0
            tau = rounded_down(Fraction(tau) * span)
        return tau if self.samples.dtype.kind == "f" else math.floor(tau)

    def compare(self, decoded: np.ndarray) -> tuple[float, int]:
        """Returns the data's largest error, and how many samples changed to or from missing."""
        both = self.valid(self.samples) & self.valid(decoded)
        before, after = self.samples[~both], decoded[~both]
        kept = (before == after) | (np.isnan(before) & np.isnan(after))
        return _largest_error(self.samples[both], decoded[both]), int(np.count_nonzero(~kept))


def _largest_error(first: np.ndarray, second: np.ndarray) -> float:
    """Returns the exact error for integers. For floats it is rounded up, so it hides no excess."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    if first.dtype.kind != "f":
        return int((high.astype(np.uint64) - low.astype(np.uint64)).max(initial=0))
    high, low = high.astype(np.float64), low.astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        error = high - low
        seen = error - high  # Knuth's two-sum finds what the subtraction rounded away.
        dropped = (high - (error - seen)) - (low + seen)
        error = np.where(dropped > 0, np.nextafter(error, np.inf), error)
    return min(float(error.max(initial=0)), sys.float_info.max)
