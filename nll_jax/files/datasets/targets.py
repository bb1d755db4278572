"""Chooses the writer for a source and a kind of output, and says what that output will hold."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from nll_jax.extras import require
from nll_jax.files.datasets.chunk_coding import ChunkCoding
from nll_jax.files.datasets.chunking import read_middle
from nll_jax.files.datasets.model import Changes, Dataset
from nll_jax.files.datasets.storage import Storage

# The smooth method wins only where few bits are left, and so it is tried only there.
_MOST_BITS_FOR_SMOOTH, _SAMPLES_TO_TRY = 2, 2**16

# A writer takes what the output holds, each variable's storage, the changes to attributes, a stream
# or for Zarr a folder, and a function to tell of progress. It returns the bytes of each variable's
# samples.
Writer = Callable[[Any, Mapping[str, Storage], Changes, Any, Callable[[int], object]], dict]


@dataclasses.dataclass(frozen=True)
class Target:
    """An output that can be written.

    Attributes:
        content: The source, as the output's format holds it.
    """

    format: str
    content: Dataset
    write: Writer
    warnings: list[str]


def target_for(source: Dataset, is_zarr: bool) -> Target:
    """Refuses a source that holds anything which the output could not."""
    if is_zarr:
        require("zarr", "zarr")
        from nll_jax.files.datasets import zarr_stores

        return Target("Zarr", zarr_stores.as_zarr(source), zarr_stores.write_store, [])
    require("h5py", "netcdf")
    from nll_jax.files.datasets import hdf5, hdf5_copying, netcdf4_writing

    if isinstance(source, hdf5.Hdf5Dataset):
        warnings = hdf5_copying.check_copyable(source)
        return Target(source.format, source, hdf5_copying.write_copy, warnings)
    content, warnings = netcdf4_writing.as_netcdf4(source)
    return Target("netCDF-4", content, netcdf4_writing.write_netcdf4, warnings)


def saving_if_not_stable(storage: Storage, stored_bytes: int) -> int:
    """The bytes that a variable would save with `stable` off, estimated from its middle."""
    variable, coding = storage.variable, storage.coding
    if not (coding and coding.tau and coding.stable and coding.effort and storage.method == "nll"):
        return 0
    if len(variable.shape) < 2 or 8 * stored_bytes >= _MOST_BITS_FOR_SMOOTH * variable.size:
        return 0
    sample = read_middle(variable, _SAMPLES_TO_TRY)
    codings: list[ChunkCoding] = [coding, dataclasses.replace(coding, stable=False)]
    stable, free = (len(each.encode(sample)) for each in codings)
    return max(0, math.floor(stored_bytes * (1 - free / stable)))
