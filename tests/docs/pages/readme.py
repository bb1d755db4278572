"""The files that the README's reader has."""

import numpy as np
import skimage.data
import tifffile
import xarray
from PIL import Image

from tests.docs.reader import Reduction

REDUCTIONS = [
    Reduction(r"^launch/(demo|test)\.sh.*", r"test -x $PYTHONPATH/launch/\1.sh", "CI runs these."),
    Reduction(r"^import nll_jax\n", r"\g<0>import numpy; field = numpy.load('field.npy')\n", ""),
    Reduction(r"^(python -m nll_jax.main|nll export|nll encode scan.tif).*", "true", "Too long."),
]


def prepare(folder):
    Image.fromarray(skimage.data.astronaut()[:128, 160:288]).save(folder / "photo.png")
    (folder / "scans").mkdir()
    tifffile.imwrite(folder / "scans/a.tif", skimage.data.camera()[:64, :64])
    field = np.random.RandomState(0).normal(size=(4, 32, 32)).astype(np.float32)
    np.save(folder / "field.npy", field)
    xarray.Dataset({"t": (("time", "y", "x"), field)}).to_netcdf(folder / "in.nc")
