"""The variables of a netCDF or HDF5 file, as `nll repack` would store them."""

import dataclasses
import functools
import math
import os
import sys
import tempfile
import zlib
from collections.abc import Callable

import numpy as np

from nll_jax.files.datasets.bounds import extent_of
from nll_jax.files.datasets.chunk_coding import ChunkCoding
from nll_jax.files.datasets.chunking import read_middle
from nll_jax.files.datasets.conventions import Meaning
from nll_jax.files.datasets.exactness import Exactness, ExactnessJudge
from nll_jax.files.datasets.model import Dataset, Variable
from nll_jax.files.datasets.storage import Request, Storage, plan_storage, why_not_bounded
from nll_jax.files.datasets.targets import Target, target_for
from nll_jax.folders.options import PlanOptions
from nll_jax.format.document import Page, Tolerance, placeholder
from nll_jax.format.volume import span_shape
from nll_jax.planning.arrays import Array, Contents

# These are the sizes of a chunk's entry in HDF5's index, a bound's attribute and the history line.
_CHUNK_BYTES, _BOUND_BYTES, _HISTORY_BYTES = 48, 80, 120
_MOST_WRITTEN_SAMPLES = 2**18


def _numbers(meaning: Meaning, stored: np.ndarray) -> np.ndarray:
    return (meaning.physical(stored) - meaning.offset) / abs(meaning.scale)


def _chunk_encoder(
    variable: Variable, exactness: Exactness | None, nodata: float | None
) -> Callable[[np.ndarray, Tolerance, int], bytes]:
    # Only scaled floats ask for the extent, and that of the middle serves an estimate.
    extent = functools.cache(lambda meaning: extent_of(read_middle(variable), meaning))

    @functools.cache
    def coding(tolerance: Tolerance, effort: int) -> ChunkCoding:
        stable = tolerance.stable is not False
        request = Request(tolerance.taus[0], False, tolerance.pointwise, stable, effort, nodata)
        found = plan_storage(variable, exactness, request, extent).coding
        assert found is not None
        return found

    return lambda chunk, tolerance, effort: coding(tolerance, effort).encode(chunk)


def _deflated_bytes(variable: Variable) -> float:
    samples = np.ascontiguousarray(read_middle(variable, _MOST_WRITTEN_SAMPLES))
    planes = samples.view(np.uint8).reshape(-1, samples.itemsize).T
    return variable.size * len(zlib.compress(planes.tobytes())) / samples.size


def _emptied(storage: Storage) -> Storage:
    """The same storage with one chunk of zeros, which is enough for HDF5 to start its index."""
    variable = storage.variable
    assert storage.coding is not None
    variable = dataclasses.replace(
        variable,
        read=lambda box: np.zeros(span_shape(box), variable.dtype),
        chunks=storage.chunks,
        stored_chunks=lambda: [(0,) * len(variable.shape)],
        filters={},
    )
    coding = dataclasses.replace(storage.coding, tau=0, effort=0)
    return dataclasses.replace(storage, variable=variable, coding=coding)


def _other_bytes(target: Target, storages: dict[str, Storage]) -> float:
    """Writes the file without its large variables' samples, and measures that."""
    size, written = float(_HISTORY_BYTES), dict(storages)
    for path, storage in storages.items():
        variable, is_ours = storage.variable, storage.method == "nll"
        if storage.chunks and storage.coding and (is_ours or variable.size > _MOST_WRITTEN_SAMPLES):
            written[path] = _emptied(storage)
            counts = (-(-n // side) for n, side in zip(variable.shape, storage.chunks, strict=True))
            size += _CHUNK_BYTES * max(0, math.prod(counts) - 1)
            size += _BOUND_BYTES if is_ours else _deflated_bytes(variable)
    with tempfile.TemporaryFile() as stream:
        sizes = target.write(target.content, written, {}, stream, int)
        size += stream.seek(0, os.SEEK_END)
    return size - sum(n for path, n in sizes.items() if written[path] is not storages[path])


def _array(
    storage: Storage, exactness: Exactness | None, why: str | None, options: PlanOptions
) -> Array:
    variable, coding = storage.variable, storage.coding
    assert coding is not None
    meaning = coding.meaning
    if math.isnan(meaning.scale):
        meaning = dataclasses.replace(meaning, scale=1)
    return Array(
        variable.label,
        Page(placeholder(variable.shape, variable.dtype)),
        variable.read,
        functools.partial(_numbers, meaning),
        _chunk_encoder(variable, exactness, options.nodata),
        (abs(meaning.scale),),
        meaning.offset,
        meaning.units or None,
        why,
        storage.chunks,
    )


def dataset_contents(dataset: Dataset, options: PlanOptions) -> Contents:
    target = target_for(dataset, is_zarr=False)
    judge = ExactnessJudge.of(target.content)
    # Any bound that lets samples move gives the same chunks and the same filter.
    asked = Request(tau=sys.float_info.max * 2**-64, nodata=options.nodata)
    arrays, uncoded, storages = [], {}, {}
    for variable in target.content.variables.values():
        exactness = judge.why_exact(variable)
        why = why_not_bounded(variable, exactness, asked)
        storages[variable.path] = storage = plan_storage(variable, exactness, asked, lambda _: None)
        if storage.method == "nll" and variable.size:
            arrays.append(_array(storage, exactness, why, options))
        else:
            uncoded[variable.label] = why or "it is a single value, or empty"
    return Contents("repack", arrays, _other_bytes(target, storages), uncoded=uncoded)
