"""A zero background and an undeclared fill value stay, as the format's own reader sees them."""

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

IS_OUTSIDE = np.hypot(*np.ogrid[-24:24, -32:32]) > 26


def read_band(path):
    with rasterio.open(path) as file:
        assert file.nodata is None
        return file.read(1)


FORMATS = {
    "a.nii.gz": (
        lambda path, samples: nibabel.save(nibabel.Nifti1Image(samples, np.eye(4)), path),
        lambda path: np.asarray(nibabel.load(path).dataobj),
    ),
    "a.fits": (fits.writeto, lambda path: fits.getdata(path, memmap=False)),
    "a.tif": (tifffile.imwrite, read_band),
    "a.npy": (np.save, np.load),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("dtype, low", [("u2", 1), ("i2", -60), ("f4", -60), ("f4", 0.01)])
def test_zeros_stay_and_no_others_appear(trip, waves, error, name, dtype, low):
    write, read = FORMATS[name]
    write(name, samples := np.where(IS_OUTSIDE, 0, waves((48, 64), dtype, low, 90)).astype(dtype))
    after = read(trip(name, 3).after).astype(dtype)
    assert 2 < error(after, samples) <= 3 and np.array_equal(after == 0, samples == 0)
    assert low < 0 or after.min() == 0


def test_an_undeclared_fill_value_stays(trip, waves, error):
    tifffile.imwrite("a.tif", samples := np.where(IS_OUTSIDE, -9999, waves((48, 64), "f4", 9, 90)))
    after = read_band(trip("a.tif", 2).after)
    assert 1 < error(after, samples) <= 2 and np.array_equal(after == -9999, IS_OUTSIDE)


@pytest.mark.parametrize("flags", [(), ("--stable",)])
def test_a_background_is_not_declared_as_no_data(nll, trip, waves, flags):
    samples = np.where(IS_OUTSIDE, 0, waves((48, 64), "i2", 1, 90))
    np.save("a.npy", samples)
    packed = trip("a.npy", 3, *flags).packed
    assert nll("info", packed, "--json").report["files"][0]["nodata"] is None
    assert nll("decode", packed, "-o", "a.tif").status == 0
    assert np.array_equal(read_band("a.tif") == 0, IS_OUTSIDE)


def test_a_background_stays_beside_a_no_data_value(trip, waves):
    samples = np.where(IS_OUTSIDE, 0, waves((48, 64), "i2", -9, 90))
    np.save("a.npy", samples)
    after = np.load(trip("a.npy", 3, "--nodata", 5).after)
    assert (after != samples).any()
    assert all(np.array_equal(after == value, samples == value) for value in (0, 5))
