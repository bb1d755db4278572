"""A made-up elevation model of a coast, and a made-up satellite scene, as GDAL writes them."""

import numpy as np
import rasterio

from tests.docs.made_up import landscape, noise

NODATA = -9999
PIXEL_METRES = 10


def elevation():
    height = 60 + 50 * landscape((256, 384), 5, 2.3)
    return np.where(height > 0, height, NODATA).astype(np.float32)


def _write(path, bands, names=None, overviews=(), **options):
    count, height, width = bands.shape
    place = rasterio.Affine(PIXEL_METRES, 0, 500_000, 0, -PIXEL_METRES, 4_650_000)
    options |= {"tiled": True, "blockxsize": 128, "blockysize": 128, "compress": "deflate"}
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32633", place, bands.dtype, **options
    ) as raster:
        raster.write(bands)
        if names:
            raster.descriptions = names
        raster.build_overviews(overviews)


def prepare(folder):
    (folder / "site").mkdir()
    _write(folder / "site/dem.tif", elevation()[None], overviews=[4], nodata=NODATA, predictor=3)
    shape = (128, 256)
    plants = landscape(shape, 6, 1.6)
    red = 900 - 150 * plants + 15 * noise(shape, 7)
    infrared = 2800 + 400 * plants + 25 * noise(shape, 8)
    bands = np.rint([red, infrared, np.where(plants > -0.5, 4, 5)]).astype(np.uint16)
    bands[:, np.add(*np.ogrid[:128, :256]) < 60] = 0
    _write(folder / "site/scene.tif", bands, ("red", "nir", "SCL"), nodata=0, predictor=2)
