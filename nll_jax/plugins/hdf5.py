"""The HDF5 filter. Importing this lets h5py, h5netcdf and netCDF4 read datasets that have it."""

import importlib.util
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from nll_jax.codec import arguments
from nll_jax.engines.native import hdf5_filter
from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.format.hdf5_filter import FILTER_ID, FilterSettings

__all__ = ["FILTER_ID", "PLUGIN_PATH", "Nll"]

PLUGIN_PATH = str(hdf5_filter.plugin_folder())

hdf5_filter.register_with_netcdf4()
# netCDF4 can read without h5py.
_Filter: Any = object
if importlib.util.find_spec("h5py"):
    hdf5_filter.register_with_h5py()
    _Filter = require("h5py", "netcdf").filters.FilterRefBase


def _bound(value: Any, name: str) -> float:
    if np.ndim(value):
        raise NllError(f"{name} must be one number, because a chunk may hold any channels")
    (bound,) = arguments.checked_taus(value)
    # The filter takes a subnormal bound for a mistake on a command line.
    return bound if bound >= sys.float_info.min else 0


def _kept(nodata: Any) -> tuple[float, ...]:
    listed = nodata if isinstance(nodata, list | tuple) or np.ndim(nodata) else [nodata]
    values = [np.asarray(value).item() for value in listed if value is not None]
    for value in values:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise NllError(f"the no-data value must be a number, not {value!r}")
    # NaN and the infinities are exact anyway.
    return tuple(value for value in values if abs(value) <= sys.float_info.max)


class Nll(_Filter):
    """The filter's settings, for h5py: `file.create_dataset("t", data=t, **Nll(tau=0.05))`.

    Args:
        tau: The largest error, in the units that the dataset stores. 0 is lossless.
        effort: From 0, the quickest, to 3, the smallest.
        pointwise: For floats, the largest error as a share of each sample's own size. Where `tau`
            is looser, that holds.
        nodata: A value, or up to 8, that stay exact and that no other sample takes. The dataset's
            fill value is always such a value.

    Attributes:
        filter_options: The same as numbers, for `h5repack`, `nccopy` or `H5Pset_filter`.
    """

    filter_id = FILTER_ID

    def __init__(
        self,
        tau: float = 0,
        *,
        effort: int = 1,
        pointwise: float = 0,
        nodata: float | Sequence[float] | None = None,
    ) -> None:
        require("h5py", "netcdf")
        if (effort := arguments.whole_number(effort, "effort")) not in (0, 1, 2, 3):
            raise NllError(f"effort must be 0, 1, 2 or 3, not {effort}")
        if not isinstance(pointwise, numbers.Real) or not 0 <= pointwise < 1:
            raise NllError(f"pointwise must be a share from 0 to below 1, not {pointwise!r}")
        settings = FilterSettings(
            _bound(tau, "tau"), effort, _bound(pointwise, "pointwise"), _kept(nodata)
        )
        self.filter_options: tuple[int, ...] = settings.to_values()

    def __repr__(self) -> str:
        given = FilterSettings.from_values(self.filter_options)
        return (
            f"Nll(tau={given.tau}, effort={given.effort}, pointwise={given.pointwise}, "
            f"nodata={given.kept or None})"
        )
