"""The variables of a netCDF or HDF5 file, as `nll repack` would store them."""

import dataclasses
import functools
import math
import sys
import zlib

import numpy as np

from nll_jax.files.datasets.bounds import extent_of
from nll_jax.files.datasets.conventions import Meaning
from nll_jax.files.datasets.exactness import Exactness, Judge
from nll_jax.files.datasets.model import Dataset, Variable
from nll_jax.files.datasets.storage import Request, Storage, plan_storage, why_unmoved
from nll_jax.folders.options import PlanOptions
from nll_jax.format.document import Page, Tolerance
from nll_jax.planning.arrays import Array, Contents

# What HDF5 takes for itself, as measured on repacked files.
_FILE_BYTES, _VARIABLE_BYTES, _ATTRIBUTE_BYTES, _INDEX_BYTES, _CHUNK_BYTES = 4000, 600, 60, 2600, 40
_MOST_DEFLATED = 2**18


def _numbers(meaning: Meaning, stored: np.ndarray) -> np.ndarray:
    return (meaning.physical(stored) - meaning.offset) / abs(meaning.scale)


def _code(
    variable: Variable,
    exactness: Exactness | None,
    nodata: float | None,
    chunk: np.ndarray,
    tolerance: Tolerance,
    effort: int,
) -> bytes:
    stable = tolerance.stable is not False
    request = Request(tolerance.taus[0], False, tolerance.pointwise, stable, effort, nodata)
    # Only scaled floats ask for the extent, and a chunk's serves as well as the variable's.
    storage = plan_storage(variable, exactness, request, functools.partial(extent_of, chunk))
    assert storage.coding is not None
    return storage.coding.encode(chunk)


def _uncoded_bytes(storage: Storage) -> float:
    """Of a variable that does not get our filter."""
    variable = storage.variable
    size = variable.size * variable.dtype.itemsize
    if storage.method == "none" or not variable.is_numeric or not size:
        return size
    rows = max(1, _MOST_DEFLATED * variable.shape[0] // variable.size)
    box = (slice(0, min(rows, variable.shape[0])), *variable.whole[1:])
    planes = (
        np.ascontiguousarray(variable.read(box)).view(np.uint8).reshape(-1, variable.dtype.itemsize)
    )
    return size * len(zlib.compress(planes.T.tobytes())) / planes.size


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
        Page(np.broadcast_to(np.zeros((), variable.dtype), variable.shape)),
        variable.read,
        functools.partial(_numbers, meaning),
        functools.partial(_code, variable, exactness, options.nodata),
        (abs(meaning.scale),),
        meaning.offset,
        meaning.units or None,
        why,
        storage.chunks,
    )


def dataset_contents(dataset: Dataset, options: PlanOptions) -> Contents:
    variables = dataset.variables.values()
    attributes = [group.attributes for group in dataset.groups.values()]
    judge, arrays, uncoded = Judge(variables, attributes), [], {}
    other_bytes: float = _FILE_BYTES
    for each in (*attributes, *(variable.attributes for variable in variables)):
        texts = (piece for found in each.values() if found.is_text for piece in found.value)
        other_bytes += _ATTRIBUTE_BYTES * len(each) + sum(map(len, texts))
    for variable in variables:
        exactness = judge.why_exact(variable)
        why = why_unmoved(variable, exactness, Request(tau=1))
        asked = Request(tau=sys.float_info.max * 2**-64, nodata=options.nodata)
        storage = plan_storage(variable, exactness, asked, lambda meaning: None)
        other_bytes += _VARIABLE_BYTES
        if storage.chunks:
            pairs = zip(variable.shape, storage.chunks, strict=True)
            other_bytes += _INDEX_BYTES + _CHUNK_BYTES * math.prod(
                -(-n // side) for n, side in pairs
            )
        if storage.method == "nll" and variable.size:
            arrays.append(_array(storage, exactness, why, options))
        else:
            other_bytes += _uncoded_bytes(storage)
            uncoded[variable.label] = why or "it is a single value, or empty"
    return Contents("repack", arrays, other_bytes, uncoded=uncoded)
