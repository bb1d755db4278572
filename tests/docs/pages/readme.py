"""The files that the README's reader has."""

import numpy as np
import skimage.data
import tifffile
import xarray
from PIL import Image

from tests.docs.reader import Reduction

REDUCTIONS = [
    Reduction(
        r"^launch/demo\.sh",
        "python $PYTHONPATH/launch/demo.py photo.png",
        "The script installs the project, and then runs this.",
    ),
    Reduction(r"^launch/test\.sh", r"test -x $PYTHONPATH/\g<0>", "It is what runs this test."),
]


def prepare(folder):
    Image.fromarray(skimage.data.astronaut()[:128, 160:288]).save(folder / "photo.png")
    (folder / "scans").mkdir()
    tifffile.imwrite(folder / "scans/a.tif", skimage.data.camera()[:64, :64])
    field = np.random.RandomState(0).normal(size=(4, 32, 32)).astype(np.float32)
    np.save(folder / "field.npy", field)
    xarray.Dataset({"t": (("time", "y", "x"), field)}).to_netcdf(folder / "in.nc")
