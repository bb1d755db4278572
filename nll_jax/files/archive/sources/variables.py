"""What netCDF-3 and HDF5 share: each variable of numbers is a page, and none may change."""

import math
from collections.abc import Iterable

import numpy as np

from nll_jax.files.archive.survey import Band, Survey
from nll_jax.files.nodata import as_sample
from nll_jax.format.volume import DTYPES, MAX_AXES

_WHY_EXACT = "an archive keeps every byte of a netCDF or HDF5 file"
# A page takes tens of bytes to describe and a hole about ten, so smaller ones stay in the skeleton.
_LEAST_PAGE_BYTES, _LEAST_HOLE_BYTES = 1024, 128


def is_worth_a_page(shape: tuple[int, ...], dtype: np.dtype, holes: int) -> bool:
    size = math.prod(shape) * dtype.itemsize
    is_codable = dtype.str[1:] in DTYPES and 1 <= len(shape) <= MAX_AXES
    return is_codable and size >= max(_LEAST_PAGE_BYTES, _LEAST_HOLE_BYTES * holes)


def add_variable(
    survey: Survey,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    fills: Iterable[object],
    coding: str = "",
) -> int:
    """Adds a page, and returns its number.

    The first of `fills` that a sample can have is its no-data value.
    """
    stated = (np.ravel(fill) for fill in fills)  # type: ignore[call-overload]
    numbers = (each[0].item() for each in stated if each.size and each.dtype.kind in "iuf")
    samples = (as_sample(number, dtype) for number in numbers)
    nodata = next((sample for sample in samples if sample is not None), None)
    # Dimensions' names are free text, so the encoder's own trial finds the axes.
    band = Band(name, why_exact=_WHY_EXACT)
    return survey.add_page(shape, dtype, None, bands=band, nodata=nodata, coding=coding)
