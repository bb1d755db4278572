"""Recognises netCDF and HDF5 files by their content, and opens them."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.files.datasets import netcdf3
from nll_jax.files.datasets.model import Dataset

# In a folder, a file with such a name that cannot be read is reported as a failure, not skipped.
SUFFIXES = frozenset({".cdf", ".h5", ".hdf5", ".he5", ".nc", ".nc3", ".nc4", ".netcdf"})
_HDF5, _HDF4, _LEAST_USER_BLOCK = b"\x89HDF\r\n\x1a\n", b"\x0e\x03\x13\x01", 512


def format_of(path: str | os.PathLike[str]) -> str | None:
    """For a regular file, "netCDF-3", "HDF5" (which netCDF-4 is too) or "HDF4"; or else None."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        start, offset = stream.read(len(_HDF5)), _LEAST_USER_BLOCK
        if start.startswith(netcdf3.MAGICS):
            return "netCDF-3"
        if start.startswith(_HDF4):
            return "HDF4"
        # The first member of a tar file would pass for HDF5 after a user block.
        if (start + stream.read(_LEAST_USER_BLOCK))[257:262] == b"ustar" and start != _HDF5:
            return None
        # A user block, whose size is a power of two, may come first.
        while start and start != _HDF5:
            stream.seek(offset)
            start, offset = stream.read(len(_HDF5)), 2 * offset
    return "HDF5" if start else None


@contextlib.contextmanager
def open_dataset(path: str | os.PathLike[str]) -> Iterator[Dataset]:
    """No samples are read until they are asked for. Only netCDF-3 needs no extra."""
    with open(path, "rb") as stream:
        format = format_of(path)
        if format == "netCDF-3":
            yield netcdf3.read_dataset(stream)
            return
    if format == "HDF4":
        raise NllError("this is HDF4, which is another format; h4toh5 converts it to HDF5")
    if format is None:
        raise NllError("this is neither a netCDF nor an HDF5 file")
    require("h5py", "netcdf")
    from nll_jax.files.datasets.hdf5 import open_hdf5

    with open_hdf5(Path(path)) as dataset:
        yield dataset


@contextlib.contextmanager
def open_output(path: Path) -> Iterator[Dataset]:
    """As `open_dataset`, but it also takes a Zarr store that `nll repack` wrote."""
    if path.is_dir():
        require("zarr", "zarr")
        from nll_jax.files.datasets.zarr_stores import read_store

        yield read_store(path)
    else:
        with open_dataset(path) as dataset:
            yield dataset
