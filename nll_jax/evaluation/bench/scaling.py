"""How the time for a sample changes with huge inputs, with tiny chunks, and with a second core."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.bench.cores import pinned
from nll_jax.evaluation.bench.timing import Spread, seconds_to_code, warm_round_trip
from nll_jax.evaluation.codecs import Model, Setting, SetUp, Trial
from nll_jax.evaluation.round_trip import round_trip

CHUNK_SIDE, CHUNKS_DOWN, CHUNKS_ACROSS = 64, 25, 40
LARGE_SIDE = 8000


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


@dataclasses.dataclass(frozen=True)
class TimeRatio:
    what: str
    encode: Spread
    decode: Spread


def mosaic(page: np.ndarray, height: int, width: int) -> np.ndarray:
    """Cuts a page, or mirrors it over and over, to the given size."""
    corner = page[:height, :width]
    padding = [(0, height - corner.shape[0]), (0, width - corner.shape[1]), (0, 0)]
    return np.pad(corner, padding[: page.ndim], mode="symmetric")


def noisy_mosaic(like: Array, height: int, width: int, bound: float = 0) -> np.ndarray:
    """Returns a mosaic of a plane, or of an image with its channels, that never repeats.

    A dictionary coder, not the model, would take exact repeats. So floats gain noise of up to
    `bound`, and integers have their lowest bit flipped at random. Missing samples stay.
    """
    samples, rng = mosaic(like.samples, height, width), np.random.default_rng(0)
    for row in samples:
        valid = like.valid(row)
        if samples.dtype.kind == "f":
            row[valid] += bound * rng.random(row.shape, np.float32)[valid]
        else:
            row[valid] ^= rng.integers(0, 2, row.shape, np.bool_)[valid]
    return samples


def _chunks_and_whole(
    set_up_for: Callable[[np.ndarray], SetUp], like: Array, bound: float
) -> tuple[list[SetUp], list[SetUp]]:
    """The squares of a mosaic are coded in a call each, as Zarr would, and the mosaic in one."""
    whole = noisy_mosaic(like, CHUNKS_DOWN * CHUNK_SIDE, CHUNKS_ACROSS * CHUNK_SIDE, bound)
    chunks = [c for band in np.vsplit(whole, CHUNKS_DOWN) for c in np.hsplit(band, CHUNKS_ACROSS)]
    return [set_up_for(chunk.copy()) for chunk in chunks], [set_up_for(whole)]


def measure_scaling(trial: Trial, page: np.ndarray, megapixels: tuple[float, float]) -> Scaling:
    """Times 3:2 mosaics: the large one once, and the small one before and after it."""
    heights = [max(round(math.sqrt(size * 1e6 / 1.5)), 1) for size in megapixels]
    small, large = (noisy_mosaic(Array(page), height, height * 3 // 2) for height in heights)
    sizes = [math.prod(image.shape[:2]) / 1e6 for image in (small, large)]
    trips = (warm_round_trip(trial, [image]) for image in (small, large, small))
    before, between, after = np.array([(t.encode_seconds, t.decode_seconds) for t in trips])
    pairs = zip((before + after) / 2 / sizes[0], between / sizes[1], strict=True)
    return Scaling((sizes[0], sizes[1]), *pairs)


def measure_chunks(trial: Trial, page: np.ndarray) -> Chunks:
    chunks, whole = _chunks_and_whole(lambda x: round_trip(trial, [x]).set_up, Array(page), 0)
    seconds = (seconds_to_code(set_ups, time.process_time) for set_ups in (chunks, whole))
    return Chunks(len(chunks), CHUNK_SIDE, *zip(*seconds, strict=True))


def time_ratio(
    experiment: str, model: Model, array: Array, bound: float, repeats: int
) -> TimeRatio:
    """Runs "chunks" or "cores" on a mosaic of the array's first plane."""
    axes = array.axes or "YX".rjust(array.samples.ndim, "Z")[-array.samples.ndim :]
    first = np.atleast_2d(array.samples[tuple(slice(None) if a in "YX" else 0 for a in axes)])
    plane = Array(first, "YX", array.nodata)

    def set_up_for(samples: np.ndarray) -> SetUp:
        content = dataclasses.replace(plane, samples=samples)
        return round_trip(Trial(model, Setting(bound)), content).set_up

    def seconds(set_ups: Sequence[SetUp], cores: int) -> tuple[float, float]:
        with pinned(cores):
            return seconds_to_code(set_ups)

    if experiment == "chunks":
        chunks, whole = _chunks_and_whole(set_up_for, plane, bound)
        what = f"{len(chunks)} chunks of {CHUNK_SIDE}x{CHUNK_SIDE} over one array, on one core"
        over, under = (chunks, 1), (whole, 1)
    else:
        whole = [set_up_for(noisy_mosaic(plane, LARGE_SIDE, LARGE_SIDE, bound))]
        what = f"One core over two, on {LARGE_SIDE**2 / 1e6:.3g} million samples"
        over, under = (whole, 1), (whole, 2)
    ratios = [np.divide(seconds(*over), seconds(*under)) for _ in range(repeats)]
    return TimeRatio(what, *map(Spread.of, np.transpose(ratios)))
