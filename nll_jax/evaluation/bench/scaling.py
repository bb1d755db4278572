"""Whether a pixel of a huge image, or of a tiny one, costs more time than an ordinary one's."""

from __future__ import annotations

import dataclasses
import math
import statistics
import time

import numpy as np

from nll_jax.evaluation.bench.timing import Case, count_pixels, round_trip
from nll_jax.evaluation.codecs import Setting
from nll_jax.evaluation.metrics import check


@dataclasses.dataclass(frozen=True)
class Scaling:
    """Each pair is the small image's figure, then the large one's."""

    megapixels: tuple[float, float]
    encode_seconds_per_megapixel: tuple[float, float]
    decode_seconds_per_megapixel: tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Chunks:
    """CPU seconds, over all threads: for the chunks one by one, then for them as one image."""

    count: int
    side: int
    encode_seconds: tuple[float, float]
    decode_seconds: tuple[float, float]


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


def measure_chunks(case: Case, page: np.ndarray, count: int, side: int = 64) -> Chunks:
    """Codes the squares of a mosaic in a call each, as Zarr would, and then the whole mosaic."""
    rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
    whole = without_repeats(mosaic(page, rows * side, count // rows * side))
    chunks = [chunk for band in np.vsplit(whole, rows) for chunk in np.hsplit(band, count // rows)]

    def seconds(images: list[np.ndarray]) -> tuple[float, float]:
        start = time.process_time()
        files = [case.codec.encode([image], Setting(case.tau)) for image in images]
        middle = time.process_time()
        decoded = [case.codec.decode(f, [image])[0] for f, image in zip(files, images, strict=True)]
        end = time.process_time()
        check(images, decoded, case.tau)
        return middle - start, end - middle

    seconds(chunks[:1])  # Whatever must compile does so here.
    apart, together = seconds(chunks), seconds([whole])
    return Chunks(count, side, (apart[0], together[0]), (apart[1], together[1]))
