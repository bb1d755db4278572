"""Reads variables block by block and codes their chunks on all cores, in bounded memory."""

import collections
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nll_jax.engines.threads import core_limit, set_core_limit, usable_cores
from nll_jax.files.datasets.chunking import blocks, boxes
from nll_jax.files.datasets.storage import Storage
from nll_jax.format.hdf5_filter import FILTER_ID
from nll_jax.format.volume import MAX_AXES, Span, span_shape

_MOST_SAMPLES_IN_FLIGHT = 2**25


class ChunkForm(NamedTuple):
    """What a format asks of its chunks.

    Attributes:
        deflate: Turns a whole chunk into what the format stores for the method "deflate".
        any_axis_grows: Whether even an axis that is fixed in the source may be lengthened.
    """

    deflate: Callable[[np.ndarray], bytes]
    any_axis_grows: bool


class Chunk(NamedTuple):
    storage: Storage
    box: Span
    content: bytes


def is_streamed(storage: Storage) -> bool:
    """Whether `coded_chunks` codes this variable. The format's own library stores the others."""
    return storage.coding is not None and storage.chunks is not None


def _pieces(storage: Storage) -> Iterator[tuple[Span, np.ndarray, bytes | None]]:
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
            yield box, part, stored


def _padded(storage: Storage, samples: np.ndarray, can_grow: bool) -> np.ndarray:
    """Pads an edge chunk to the whole chunk shape.

    Padding comes into view where an axis grows, so there it must be the fill value. Elsewhere it
    repeats the edge, which is quicker to code.
    """
    assert storage.chunks and storage.coding
    variable, fill = storage.variable, storage.coding.fill
    for axis, (length, whole) in enumerate(zip(samples.shape, storage.chunks, strict=True)):
        widths = [(0, (whole - length) * (each == axis)) for each in range(samples.ndim)]
        if length < whole and (can_grow or variable.max_shape[axis] != variable.shape[axis]):
            samples = np.pad(samples, widths, constant_values=0 if fill is None else fill)
        elif length < whole:
            samples = np.pad(samples, widths, "edge")
    return samples


def _code(
    storage: Storage, form: ChunkForm, box: Span, samples: np.ndarray, stored: bytes | None
) -> Chunk:
    assert storage.coding
    chunk = _padded(storage, samples, form.any_axis_grows)
    if storage.method == "nll":
        content = storage.coding.encode(chunk)
        # Values that came from the smooth method are far larger when they are coded losslessly.
        return Chunk(storage, box, min(content, stored or content, key=len))
    folded = chunk.reshape(-1, *chunk.shape[1 - MAX_AXES :]) if chunk.ndim > MAX_AXES else chunk
    return Chunk(storage, box, form.deflate(storage.coding.rounded(folded)))


def coded_chunks(
    storages: Iterable[Storage], form: ChunkForm, progress: Callable[[int], object]
) -> Generator[Chunk, None, None]:
    """Yields the coded chunks in a fixed order. Close the generator if you stop before its end."""
    cores, in_flight = usable_cores(), 0
    # Under a limit, one of the cores must be free whenever this thread reads or writes.
    most_waiting = 2 * cores if core_limit() is None else cores - 1
    waiting: collections.deque[tuple[Future[Chunk], int]] = collections.deque()

    def take() -> Chunk:
        nonlocal in_flight
        future, samples = waiting.popleft()
        in_flight -= samples
        progress(math.prod(span_shape((chunk := future.result()).box)))
        return chunk

    pool = ThreadPoolExecutor(cores, "nll_jax", set_core_limit, (core_limit(cores),))
    try:
        for storage in filter(is_streamed, storages):
            samples = math.prod(storage.chunks or ())
            for piece in _pieces(storage):
                waiting.append((pool.submit(_code, storage, form, *piece), samples))
                in_flight += samples
                while len(waiting) > most_waiting or in_flight > _MOST_SAMPLES_IN_FLIGHT:
                    yield take()
        while waiting:
            yield take()
    finally:
        pool.shutdown(cancel_futures=True)
