"""Adds the golden files of the HDF5 filter that are missing: python tests/golden/hdf5_files.py

`hdf5/digests.json` has the SHA-256 of each dataset's samples, in its own byte order.
"""

import hashlib
import json
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import skimage.data

from nll_jax.format.hdf5_filter import FILTER_ID, FilterSettings
from nll_jax.plugins.hdf5 import Nll

FOLDER = Path(__file__).with_name("hdf5")
PHOTO = np.moveaxis(skimage.data.astronaut()[90:110, 190:215], 2, 0)


def write_types(path):
    ranged = FilterSettings(4, kept=(-1,), valid_range=(0, 250), other_sign=True).to_values()
    cases = {
        "float16": ("<f2", Nll(0.5, effort=0)),
        "float32": ("<f4", {"fillvalue": 9.97e36, **Nll(0.3)}),
        "big-endian float64": (">f8", Nll(0.3, effort=2, nodata=[200, 201])),
        "pointwise": ("<f4", Nll(pointwise=0.01)),
        "big-endian int16": (">i2", {"fillvalue": -999, **Nll(2, effort=3)}),
        "uint64": ("<u8", Nll(1, effort=0, nodata=2**64 - 2)),
        "valid range": ("i1", {"compression": FILTER_ID, "compression_opts": ranged}),
        "lossless": ("<u4", Nll()),
        "shuffled": ("<f4", {"shuffle": True, **Nll(1)}),
        "scaled": ("<i4", {"scaleoffset": 0, **Nll(1, effort=0)}),
        "text": ("S3", Nll(1, effort=0)),
    }
    with h5py.File(path, "w") as file:
        for name, (dtype, options) in cases.items():
            file.create_dataset(name, data=PHOTO[0].astype(dtype), chunks=(20, 16), **options)
    return list(cases)


def write_netcdf(path):
    samples = np.where(PHOTO < 90, 1e20, 250 + PHOTO / 7).astype("f4")
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip(("time", "lat", "lon"), samples.shape, strict=True))
        options = {"fillvalue": np.float32(1e20), "chunks": (2, 20, 25), **Nll(0.05)}
        file.create_variable("temperature", tuple(file.dimensions), data=samples, **options)
    return ["temperature"]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    listing = FOLDER / "digests.json"
    digests = json.loads(listing.read_text()) if listing.exists() else {}
    for name, write in {"types.h5": write_types, "netcdf.nc": write_netcdf}.items():
        if not (FOLDER / name).exists():
            paths = write(FOLDER / name)
            with h5py.File(FOLDER / name) as file:
                digests[name] = {p: hashlib.sha256(file[p][:].tobytes()).hexdigest() for p in paths}
    listing.write_text(json.dumps(digests, indent=1) + "\n")
