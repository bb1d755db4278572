"""xarray keeps `_FillValue` in an attribute, which no codec sees."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

from nll_jax.plugins.zarr import NllCodec

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

READER = """
import sys, numpy, xarray
assert "nll_jax" not in sys.modules
numpy.save(sys.argv[2], xarray.open_zarr(sys.argv[1], chunks=None).sst.values)
"""


def codec_for(zarr_format, tau):
    if zarr_format == 2:
        return {"compressors": [{"id": "nll", "tau": tau}]}
    return {"serializer": NllCodec(tau), "compressors": None}


def round_trip(values, zarr_format, **encoding):
    store = zarr.storage.MemoryStore()
    encoding = {"v": {**codec_for(zarr_format, 2), "chunks": (32, 40), **encoding}}
    xr.Dataset({"v": (("y", "x"), values)}).to_zarr(
        store, encoding=encoding, zarr_format=zarr_format
    )
    return xr.open_zarr(store, chunks=None).v.values


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("marker", [-9999, 32767])
def test_nan_packed_as_a_fill_value_stays_nan(photo, zarr_format, marker):
    values = np.where(photo[..., 2] < 120, np.nan, photo[..., 0] / 10)
    back = round_trip(values, zarr_format, dtype="int16", scale_factor=0.1, _FillValue=marker)
    assert 0.05 < np.isnan(values).mean() < 0.95
    np.testing.assert_allclose(back, values, rtol=0, atol=0.2001)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("marker", [0, 255])
def test_data_beside_the_fill_value_never_becomes_nan(photo, zarr_format, marker):
    values = (photo[..., 0] % 6 + 1) ^ marker
    values[:4, :4] = marker
    back = round_trip(values, zarr_format, _FillValue=marker)
    np.testing.assert_array_equal(np.isnan(back), values == marker)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_cluster_writes_a_masked_field_that_a_fresh_process_opens(photo, tmp_path, zarr_format):
    months = np.stack([np.roll(photo[..., 0], shift, 1) for shift in range(4)])
    sst = np.where(photo[..., 2] < 120, np.nan, 271 + np.sqrt(months, dtype="f4"))
    dataset = xr.Dataset({"sst": (("time", "y", "x"), sst)}).chunk(time=2, x=32)
    store = tmp_path / "sst.zarr"
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            local_directory=str(tmp_path / "scratch"),
        ) as cluster,
        Client(cluster),
    ):  # fmt: skip
        encoding = {"sst": codec_for(zarr_format, 0.05)}
        dataset.to_zarr(store, encoding=encoding, zarr_format=zarr_format)
    subprocess.run([sys.executable, "-c", READER, store, tmp_path / "back.npy"], check=True)
    back = np.load(tmp_path / "back.npy")
    assert back.dtype == np.float32
    np.testing.assert_array_equal(np.isnan(back), np.isnan(sst))
    assert 0.04 < np.nanmax(np.abs(back.astype(float) - sst)) <= 0.05
