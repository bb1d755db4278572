"""Bit depth, error and PSNR, the same for every codec."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from nll_jax.errors import NllError


class CheckError(NllError):
    """A codec did not give back what it promised, so its rate means nothing."""


@dataclasses.dataclass(frozen=True)
class SampleRange:
    """Samples lie in `offset .. offset + 2**depth - 1`; the depth is at least 8."""

    dtype: np.dtype
    offset: int
    depth: int

    @classmethod
    def of(cls, page: np.ndarray) -> SampleRange:
        if page.dtype.itemsize == 1:
            return cls(page.dtype, 0, 8)
        offset = min(int(page.min()), 0)
        return cls(page.dtype, offset, max((int(page.max()) - offset).bit_length(), 8))

    def to_unsigned(self, page: np.ndarray) -> np.ndarray:
        shifted = page.astype(np.int32) - self.offset if self.offset else page
        return shifted.astype(np.uint8 if self.depth == 8 else np.uint16, copy=False)

    def from_unsigned(self, unsigned: np.ndarray) -> np.ndarray:
        if unsigned.dtype == self.dtype:
            return unsigned
        top = 1 if self.dtype == bool else np.iinfo(self.dtype).max
        return np.minimum(unsigned.astype(np.int32) + self.offset, top).astype(self.dtype)


@dataclasses.dataclass(frozen=True)
class Distortion:
    """The largest error in sample units, and the PSNR in dB (None when there is no error)."""

    max_error: int
    psnr: float | None


def check(
    originals: Sequence[np.ndarray], decoded: Sequence[np.ndarray], tau: float | None
) -> Distortion:
    """Measures the error, and raises CheckError if it passes tau. PSNR's peak is 2**depth - 1."""
    if [(p.shape, p.dtype) for p in originals] != [(p.shape, p.dtype) for p in decoded]:
        raise CheckError("the decoded pages differ from the original in number, shape or type")
    largest, squares = 0, 0.0
    for original, page in zip(originals, decoded, strict=True):
        error = np.abs(np.subtract(page, original, dtype=np.int32)).ravel()
        largest = max(largest, int(error.max()))
        squares += float(np.einsum("i,i", error, error, dtype=np.float64))
    if tau is not None and largest > tau:
        raise CheckError(f"the largest error is {largest}, past the bound of {tau}")
    if not largest:
        return Distortion(0, None)
    peak = 2 ** max(SampleRange.of(page).depth for page in originals) - 1
    samples = sum(page.size for page in originals)
    return Distortion(largest, 10 * math.log10(peak**2 * samples / squares))
