"""GDAL, through rasterio, writes the originals and judges what comes back."""

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.transform import Affine

PLACE = {"crs": "EPSG:32618", "transform": Affine(30, 0, 1000, 0, -20, 5000)}


def bands(dtype, count=2):
    steps = np.random.default_rng(0).normal(size=(count, 20, 35))
    return (50 + 2 * steps.cumsum(axis=2)).astype(dtype)


def save(samples, **options):
    count, height, width = samples.shape
    size = {"count": count, "height": height, "width": width, "dtype": samples.dtype}
    with rasterio.open("a.tif", "w", "GTiff", **size, **PLACE, **options) as out:
        out.write(samples)


def restored(nll, *flags):
    assert nll("encode", "a.tif", *flags).status == nll("verify", "a.nll", "a.tif").status == 0
    assert nll("decode", "a.nll", "-o", "back/")[::2] == (0, "")
    return rasterio.open("back/a.tif")


@pytest.mark.parametrize(
    "dtype, nodata, options",
    [
        ("f4", np.nan, {"compress": "deflate", "predictor": 3}),
        ("f4", float(np.finfo("f4").min), {"tiled": True, "blockxsize": 16, "blockysize": 16}),
        ("f4", -9999.9, {"endianness": "big"}),
        ("f8", -1e300, {"interleave": "band"}),
        ("i1", -128, {}),
        ("i4", -9999, {"endianness": "big"}),
        ("u4", 2**32 - 1, {}),
        ("i8", -9999, {}),
        ("u8", 0, {}),
    ],
)
def test_samples_place_and_no_data_come_back(nll, dtype, nodata, options):
    samples = bands(dtype)
    samples[:, 3:9, :11] = nodata
    save(samples, nodata=nodata, **options)
    with rasterio.open("a.tif") as before, restored(nll, "--tau", 1.5) as after:
        assert (after.crs, after.transform) == (before.crs, before.transform)
        assert (after.dtypes, repr(after.nodata)) == (before.dtypes, repr(before.nodata))
        back, valid = after.read(), before.read_masks() > 0
        assert np.array_equal(after.read_masks() > 0, valid) and not valid.all()
    assert 0 < np.abs(back[valid].astype(float) - samples[valid]).max() <= 1.5
    by_tifffile = tifffile.imread("back/a.tif")
    if options.get("interleave") != "band":
        by_tifffile = np.moveaxis(by_tifffile, 2, 0)
    np.testing.assert_array_equal(by_tifffile, back)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("missing", [np.s_[:, 3:19, 5:], np.s_[1, 3:19, 5:], np.s_[:, :16]])
def test_nan_in_a_lerc_mask_stays_nan(nll, interleave, tiled, missing):
    samples = bands("f4")
    samples[missing] = np.nan
    blocks = {"tiled": tiled, "blockxsize": 16, "blockysize": 16}
    save(samples, compress="lerc_deflate", interleave=interleave, **blocks)
    with restored(nll) as after:
        np.testing.assert_array_equal(after.read(), samples)


@pytest.mark.parametrize("nodata", [np.nan, -9999.5, float(np.finfo("f4").min)])
def test_tiles_that_are_left_out_are_no_data(nll, nodata):
    samples = bands("f4", 1)
    samples[:, :16, :16] = nodata
    save(samples, nodata=nodata, sparse_ok=True, tiled=True, blockxsize=16, blockysize=16)
    with restored(nll) as after:
        np.testing.assert_array_equal(after.read(), samples)


@pytest.mark.parametrize("own", [None, -1])
@pytest.mark.parametrize("given", ["-1e30", "nan"])
def test_the_tag_follows_the_flag(nll, own, given):
    samples = bands("f4")
    samples[:, :4] = float(given)
    save(samples, nodata=own)
    warned = "own no-data value" in nll("encode", "a.tif", "--nodata", given, "-o", "b.nll").err
    assert warned == (own is not None)
    with restored(nll, "--tau", 1, "--nodata", given) as after:
        assert np.array_equal(after.read_masks() > 0, samples > 0)


def test_a_value_that_no_sample_can_have_leaves_the_files_own(nll):
    save(bands("u1"), nodata=50)
    assert "no uint8 sample can be -9999" in nll("encode", "a.tif", "--nodata", -9999).err
    assert nll("info", "a.nll", "--json").report["files"][0]["nodata"] == 50


def test_slices_keep_their_place_on_the_map(nll):
    save(samples := bands("f4", 3), nodata=-1, photometric="rgb")
    nll("encode", "a.tif")
    assert "channels" in nll("decode", "a.nll", "--region", "2:9,-5:,1:", "-o", "b.tif").err
    with rasterio.open("b.tif") as part:
        assert part.transform == Affine(30, 0, 1900, 0, -20, 4960) and part.nodata == -1
        assert np.array_equal(part.read(), samples[1:, 2:9, -5:])
        assert [colour.name for colour in part.colorinterp] == ["gray", "undefined"]
