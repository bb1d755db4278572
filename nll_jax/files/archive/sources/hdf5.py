"""HDF5, and so netCDF-4. A dataset is one hole, or each of its chunks is.

The library only says where the samples lie. It reads none, so no filter is loaded and no other file
is opened. What is not understood here stays in the skeleton.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nll_jax.extras import require
from nll_jax.files.archive.hdf5_chunks import Pipeline
from nll_jax.files.archive.sources.variables import add_variable, is_worth_a_page
from nll_jax.files.archive.survey import Survey
from nll_jax.files.io.mapping import ViewStream
from nll_jax.format.layout import Hole
from nll_jax.format.volume import Span, span_shape


def _dtype(dataset: Any) -> np.dtype | None:
    """The dtype of a dataset's stored bytes, if they are plain numbers."""
    try:
        dtype = dataset.dtype
    except (TypeError, ValueError):  # NumPy has no such type.
        return None
    if dtype.kind not in "biuf" or dataset.id.get_type().get_size() != dtype.itemsize:
        return None
    # HDF5 has no booleans, so any byte may lie in what h5py reads as one.
    return np.dtype("u1" if dtype.kind == "b" else dtype.str)


def _fill_value(dataset: Any) -> object:
    is_defined = dataset.id.get_create_plist().fill_value_defined()
    return dataset.fillvalue if is_defined else 0


def _fills(dataset: Any) -> Iterator[object]:
    for name in ("_FillValue", "missing_value"):
        try:
            yield dataset.attrs[name]
        except (KeyError, OSError, TypeError):
            continue
    yield _fill_value(dataset) or ()


def _plain_holes(
    span: Span, chunk: tuple[int, ...], itemsize: int
) -> Iterator[tuple[int, Span, int]]:
    """The offset, the box and the padding of each hole in an uncompressed chunk.

    A hole's rows are evenly spaced, so a chunk that reaches past its dataset may need several.
    """
    shape = span_shape(span)
    outer = max((axis for axis in range(len(chunk) - 1) if shape[axis] < chunk[axis]), default=0)
    for index in np.ndindex(*shape[:outer]):
        skipped = sum(at * math.prod(chunk[axis + 1 :]) for axis, at in enumerate(index))
        starts = (part.start + at for part, at in zip(span, index, strict=False))
        box = *(slice(start, start + 1) for start in starts), *span[outer:]
        yield skipped * itemsize, box, (chunk[-1] - shape[-1]) * itemsize


def _add_chunked(survey: Survey, name: str, dataset: Any, dtype: np.dtype) -> None:
    shape, chunk, settings = dataset.shape, dataset.chunks, dataset.id.get_create_plist()
    filters = tuple(settings.get_filter(index)[0] for index in range(settings.get_nfilters()))
    pipeline = Pipeline.of(filters, chunk)
    corners = [range(0, length, step) for length, step in zip(shape, chunk, strict=True)]
    count = math.prod(map(len, corners))
    # A dataset that is mostly unwritten could be a page of any size.
    is_sparse = 2 * dataset.id.get_num_chunks() < count
    if (filters and not pipeline) or is_sparse or not is_worth_a_page(shape, dtype, count):
        return
    found: list[Any] = []
    dataset.id.chunk_iter(found.append)
    # A chunk's mask names the filters that were left out for it.
    if any(each.filter_mask for each in found):
        return
    stored = {each.chunk_offset: each for each in found}
    coding = pipeline.coding if pipeline else ""
    page = add_variable(survey, name, shape, dtype, _fills(dataset), coding)
    for corner in itertools.product(*corners):
        span = tuple(
            slice(at, min(at + step, length))
            for at, step, length in zip(corner, chunk, shape, strict=True)
        )
        if (each := stored.get(corner)) is None:
            survey.unwritten.append((page, span, _fill_value(dataset)))
        elif pipeline:
            packed = survey.content[each.byte_offset : each.byte_offset + each.size]
            decode = functools.partial(pipeline.decode, packed, dtype, span_shape(span))
            survey.add_coded_hole(Hole(each.byte_offset, each.size, page, span), decode)
        else:
            for offset, box, padding in _plain_holes(span, chunk, dtype.itemsize):
                survey.add_hole(page, each.byte_offset + offset, box, padding)


def locate(survey: Survey) -> None:
    h5py = require("h5py", "netcdf")

    def add(path: str | bytes, dataset: Any) -> None:
        if not (isinstance(dataset, h5py.Dataset) and dataset.shape):
            return
        name = path if isinstance(path, str) else path.decode(errors="replace")
        if (dtype := _dtype(dataset)) is None:
            return
        if dataset.chunks:
            _add_chunked(survey, name, dataset, dtype)
            return
        # A dataset that is compact, virtual or in another file has no offset.
        offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
        if offset is not None and is_worth_a_page(dataset.shape, dtype, 1):
            page = add_variable(survey, name, dataset.shape, dtype, _fills(dataset))
            survey.add_hole(page, offset)

    with h5py.File(ViewStream(survey.content), "r") as file:
        # The visit follows no soft or external link, and meets each dataset once.
        file.visititems(add)
