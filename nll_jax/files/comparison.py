"""How far decoded pages are from their originals."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.format.document import Page

_SAMPLES_AT_ONCE = 2**22


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The differences over all pages.

    Attributes:
        psnr: In decibels, against each page's whole range; None if the samples are identical.
        broken_promises: Exact channels and no-data samples that did not come back.
        changed_metadata: The names of the original's entries that are missing or differ.
    """

    max_error: int
    psnr: float | None
    broken_promises: tuple[str, ...]
    changed_metadata: tuple[str, ...]


def _form(page: Page) -> str:
    return f"{page.samples.dtype.name} of shape {np.atleast_3d(page.samples).shape}"


def compare(decoded: Sequence[Page], originals: Sequence[Page]) -> Comparison:
    """Refuses pages that differ in number, shape or dtype."""
    if len(decoded) != len(originals):
        raise NllError(f"the file has {len(decoded)} pages, and the original has {len(originals)}")
    max_error, relative_squares = 0, 0.0
    broken, changed = set(), set()
    for page, original in zip(decoded, originals, strict=True):
        if _form(page) != _form(original):
            raise NllError(f"the file holds {_form(page)}, and the original {_form(original)}")
        ours, theirs = np.atleast_3d(meta.samples_in_range(page), original.samples)
        peak = 2**16 - 1 if theirs.dtype.kind == "i" else meta.maximum_of(original)
        rows = max(1, _SAMPLES_AT_ONCE // theirs[0].size)
        for top in range(0, len(theirs), rows):
            band, original_band = ours[top : top + rows], theirs[top : top + rows]
            errors = np.abs(band.astype(np.int32) - original_band)
            max_error = max(max_error, int(errors.max()))
            relative_squares += float(np.square(errors, dtype=np.float64).sum()) / peak**2
            if errors[:, :, list(page.exact_channels)].any():
                broken.add("an exact channel differs")
            nodata = page.nodata
            if nodata is not None and ((band == nodata) != (original_band == nodata)).any():
                broken.add("the no-data samples differ")
        changed |= {n for n, value in original.metadata.items() if page.metadata.get(n) != value}
    count = sum(page.samples.size for page in originals)
    psnr = 10 * math.log10(count / relative_squares) if max_error else None
    return Comparison(
        max_error, psnr, tuple(sorted(broken)), tuple(sorted(changed - {meta.ORIGIN}))
    )
