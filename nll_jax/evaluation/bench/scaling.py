"""Whether a pixel of a huge image costs more time than a pixel of an ordinary one."""

from __future__ import annotations

import dataclasses
import math
import statistics

import numpy as np

from nll_jax.evaluation.bench.timing import Case, count_pixels, round_trip


@dataclasses.dataclass(frozen=True)
class Scaling:
    """Each pair is the small image's figure, then the large one's."""

    megapixels: tuple[float, float]
    encode_seconds_per_megapixel: tuple[float, float]
    decode_seconds_per_megapixel: tuple[float, float]


def mosaic(page: np.ndarray, height: int, width: int) -> np.ndarray:
    """Cuts a page, or mirrors it over and over, to the given size."""
    corner = page[:height, :width]
    padding = [(0, height - corner.shape[0]), (0, width - corner.shape[1]), (0, 0)]
    return np.pad(corner, padding[: page.ndim], mode="symmetric")


def without_repeats(image: np.ndarray) -> np.ndarray:
    """Flips lowest bits at random. A dictionary coder, not the model, would take exact repeats."""
    return image ^ np.random.default_rng(0).integers(0, 2, image.shape, np.bool_)


def measure_scaling(case: Case, page: np.ndarray, megapixels: tuple[float, float]) -> Scaling:
    """Times 3:2 mosaics: the large one once, and the small one before and after it."""
    heights = [max(round(math.sqrt(size * 1e6 / 1.5)), 1) for size in megapixels]
    small, large = ([without_repeats(mosaic(page, height, height * 3 // 2))] for height in heights)
    before, between, after = (round_trip(case, pages) for pages in (small, large, small))
    sizes = count_pixels(small) / 1e6, count_pixels(large) / 1e6
    small_encode = statistics.fmean([before.encode_seconds, after.encode_seconds])
    small_decode = statistics.fmean([before.decode_seconds, after.decode_seconds])
    return Scaling(
        megapixels=sizes,
        encode_seconds_per_megapixel=(small_encode / sizes[0], between.encode_seconds / sizes[1]),
        decode_seconds_per_megapixel=(small_decode / sizes[0], between.decode_seconds / sizes[1]),
    )
