"""Adds the Zarr stores of the release that is imported: python tests/golden/zarr_stores.py

`zarr/digests.json` has the SHA-256 of each array's samples, as the release that wrote it read
them. The stores are zipped, and are never written again.
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import skimage.data
import zarr

import nll_jax
from nll_jax.plugins.zarr import NllCodec

FOLDER = Path(__file__).with_name("zarr")
PHOTO = np.moveaxis(skimage.data.astronaut()[90:110, 190:215], 2, 0)
FIELD = np.where(PHOTO < 90, np.nan, 250 + PHOTO / 7).astype("f4")


def arrays(major):
    """Yields each array's name, its samples, and the arguments of `zarr.create_array`."""

    def coded(**settings):
        return {"serializer": NllCodec(**settings), "compressors": None, "chunks": (1, 20, 16)}

    yield "photograph", PHOTO, coded(tau=2)
    yield "lossless", PHOTO.astype("i2") - 99, coded()
    if major >= 2:
        from nll_jax.plugins.numcodecs import Nll

        yield "field", FIELD, coded(tau=0.05, axes="TYX") | {"fill_value": np.nan}
        yield "sharded", FIELD, coded(tau=0.05, nodata=0) | {"shards": (3, 20, 32)}
        yield "zarr2", FIELD, {"zarr_format": 2, "compressors": Nll(tau=0.05)}
    if major >= 3:
        yield "effort0", FIELD, coded(tau=0.05, effort=0)
        yield "pointwise", FIELD, coded(tau=1e-6, pointwise=0.001)
        yield "unstable", FIELD, coded(tau=0.5, stable=False)
        yield "zarr2-pointwise", FIELD, {"zarr_format": 2, "compressors": Nll(pointwise=0.001)}


def digest(array):
    return hashlib.sha256(array[...].astype(array.dtype.newbyteorder("<")).tobytes()).hexdigest()


def main():
    index, target = FOLDER / "digests.json", FOLDER / f"{nll_jax.__version__}.zip"
    if target.exists():
        return
    digests = json.loads(index.read_text()) if index.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, samples, options in arrays(int(nll_jax.__version__.split(".")[0])):
            array = zarr.create_array(Path(scratch, name), data=samples, **options)
            digests[f"{target.stem}/{name}"] = digest(array)
        shutil.make_archive(FOLDER / target.stem, "zip", scratch)
    index.write_text(json.dumps(digests, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
