"""Reads variables block by block and codes their chunks on all cores, in bounded memory."""

import collections
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nll_jax.engines.threads import usable_cores
from nll_jax.files.datasets.chunking import blocks, boxes
from nll_jax.files.datasets.model import Box, box_shape
from nll_jax.files.datasets.storage import Storage
from nll_jax.format.hdf5_filter import FILTER_ID
from nll_jax.format.volume import MAX_AXES

_MOST_SAMPLES_IN_FLIGHT = 2**25

# Turns a whole chunk into what a format stores for the method "deflate".
Deflater = Callable[[np.ndarray], bytes]


class Chunk(NamedTuple):
    storage: Storage
    box: Box
    content: bytes


def is_streamed(storage: Storage) -> bool:
    """Whether `coded_chunks` takes it. The format's own library stores the others."""
    return storage.coding is not None and storage.chunks is not None


def _pieces(storage: Storage) -> Iterator[tuple[Box, np.ndarray, bytes | None]]:
    """Each chunk's place and samples, and the chunk as it is stored if that could be used."""
    variable, chunks = storage.variable, storage.chunks or ()
    is_reusable = list(variable.filters) == [FILTER_ID] and variable.chunks == chunks
    is_reusable &= storage.method == "nll" and storage.exact_because is not None
    for block in blocks([variable], chunks):
        samples = variable.read(block)
        for box in boxes(block, chunks):
            pairs = zip(box, block, strict=True)
            part = samples[tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)]
            stored = variable.read_chunk(tuple(span.start for span in box)) if is_reusable else None
            # A view would keep its whole block in memory.
            yield box, part if box == block else part.copy(), stored


def _padded(storage: Storage, samples: np.ndarray) -> np.ndarray:
    """The padding comes into view when the variable grows, so it must then be the fill value."""
    assert storage.chunks and storage.coding
    if samples.shape == storage.chunks:
        return samples
    if storage.coding.fill is None:
        widths = [(0, whole - n) for whole, n in zip(storage.chunks, samples.shape, strict=True)]
        return np.pad(samples, widths, "edge")
    chunk = np.full(storage.chunks, storage.coding.fill, samples.dtype)
    chunk[tuple(map(slice, samples.shape))] = samples
    return chunk


def _code(
    storage: Storage, deflate: Deflater, box: Box, samples: np.ndarray, stored: bytes | None
) -> Chunk:
    assert storage.coding
    chunk = _padded(storage, samples)
    if storage.method == "nll":
        content = storage.coding.encode(chunk)
        # Values that came from the smooth method are far larger when they are coded losslessly.
        return Chunk(storage, box, min(content, stored or content, key=len))
    folded = chunk.reshape(-1, *chunk.shape[1 - MAX_AXES :]) if chunk.ndim > MAX_AXES else chunk
    return Chunk(storage, box, deflate(storage.coding.rounded(folded)))


def coded_chunks(
    storages: Iterable[Storage], deflate: Deflater, progress: Callable[[int], object]
) -> Generator[Chunk, None, None]:
    """In a fixed order. Close it if you stop before its end."""
    cores, in_flight = usable_cores(), 0
    waiting: collections.deque[tuple[Future[Chunk], int]] = collections.deque()

    def take() -> Chunk:
        nonlocal in_flight
        future, samples = waiting.popleft()
        in_flight -= samples
        progress(math.prod(box_shape((chunk := future.result()).box)))
        return chunk

    pool = ThreadPoolExecutor(cores, "nll_jax")
    try:
        for storage in filter(is_streamed, storages):
            samples = math.prod(storage.chunks or ())
            for piece in _pieces(storage):
                waiting.append((pool.submit(_code, storage, deflate, *piece), samples))
                in_flight += samples
                while len(waiting) > 2 * cores or in_flight > _MOST_SAMPLES_IN_FLIGHT:
                    yield take()
        while waiting:
            yield take()
    finally:
        pool.shutdown(cancel_futures=True)
