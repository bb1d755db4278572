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


def codec_for(zarr_format, tau, **settings):
    if zarr_format == 2:
        return {"compressors": [{"id": "nll", "tau": tau, **settings}]}
    return {"serializer": NllCodec(tau, **settings), "compressors": None}


def round_trip(values, zarr_format, attributes=None, **encoding):
    store = zarr.storage.MemoryStore()
    encoding = {"v": {**codec_for(zarr_format, 2), "chunks": (32, 40), **encoding}}
    xr.Dataset({"v": (("y", "x"), values, attributes)}).to_zarr(
        store, encoding=encoding, zarr_format=zarr_format
    )
    return xr.open_zarr(store, chunks=None).v.values


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("marker", [-9999, 32767])
def test_nan_packed_as_a_fill_value_stays_nan(photo, zarr_format, marker):
    values = np.where(photo[..., 2] < 120, np.nan, photo[..., 0] / 10)
    back = round_trip(values, zarr_format, dtype="int16", scale_factor=0.1, _FillValue=marker)
    assert 0.05 < np.isnan(values).mean() < 0.95
    # tau is in the stored integers, so they are what is compared.
    np.testing.assert_allclose(np.rint(10 * back), np.rint(10 * values), rtol=0, atol=2)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("marker", [0, 255])
def test_data_beside_the_fill_value_never_becomes_nan(photo, zarr_format, marker):
    values = (photo[..., 0] % 6 + 1) ^ marker
    values[:4, :4] = marker
    back = round_trip(values, zarr_format, _FillValue=marker)
    np.testing.assert_array_equal(np.isnan(back), values == marker)


def under_the_other_sign(photo, stored):
    """Samples that cross both boundaries of the signs, as read, as stored, and their attribute."""
    bits = 8 * np.dtype(stored).itemsize
    steps = (photo[..., 0] % 16).astype("i8") - 8 + (photo[..., 1] > 150) * 2 ** (bits - 1)
    read, flag = ("u", "true") if stored[0] == "i" else ("i", "false")
    return steps.astype(read + stored[1]), steps.astype(stored), {"_Unsigned": flag}


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("stored", ["i1", "i2", "i4", "u1", "u2"])
@pytest.mark.parametrize("fill", [0, 5])
def test_the_bound_holds_under_the_other_sign(photo, zarr_format, stored, fill):
    read, values, attributes = under_the_other_sign(photo, stored)
    encoding = {"fill_value": fill} if zarr_format == 3 else {}
    back = round_trip(values, zarr_format, attributes, **encoding)
    error = np.abs(back.astype("i8") - read).max()
    # Few values that lie so far apart may be smallest when stored exactly.
    assert back.dtype == read.dtype and (error <= 2 if stored == "i4" else error == 2)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("stored", ["i1", "i2"])
@pytest.mark.parametrize("end", [np.min, np.max])
def test_a_fill_value_at_an_unsigned_end_needs_no_naming(photo, zarr_format, stored, end):
    read, values, attributes = under_the_other_sign(photo, stored)
    attributes["_FillValue"] = end(read).view(stored)
    back = round_trip(values, zarr_format, attributes)
    np.testing.assert_allclose(back, np.where(read == end(read), np.nan, read), rtol=0, atol=2)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("stored", ["i1", "i2"])
@pytest.mark.parametrize("place", [0, 3, -1])
def test_a_fill_value_may_be_named_under_either_sign(photo, zarr_format, stored, place):
    read, values, attributes = under_the_other_sign(photo, stored)
    # This lies among the data, and only the reader's dtype can hold it.
    marker = np.unique(read[values != read])[place]
    attributes["_FillValue"] = marker.view(stored)
    codec = codec_for(zarr_format, 2, nodata=int(marker))
    back = round_trip(values, zarr_format, attributes, **codec)
    np.testing.assert_array_equal(np.isnan(back), read == marker)


@pytest.mark.filterwarnings("ignore:nll_jax ignores axes")
@pytest.mark.parametrize("zarr_format, shards", [(2, None), (3, None), (3, (3, 48, 64))])
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(time=0),
        lambda data: data.isel(y=1, x=2),
        lambda data: data.isel(time=0, y=1, x=2),
        lambda data: data.transpose("x", "time", "y"),
        lambda data: xr.concat([data, data], "member"),
    ],
)
def test_slices_and_stacks_that_inherit_axes_are_written(photo, zarr_format, shards, change):
    dataset = xr.Dataset({"v": (("time", "y", "x"), photo.transpose(2, 0, 1) / np.float32(7))})
    first, second = zarr.storage.MemoryStore(), zarr.storage.MemoryStore()
    encoding = {**codec_for(zarr_format, 0.1, axes="TYX"), "chunks": (3, 24, 64), "shards": shards}
    dataset.to_zarr(first, encoding={"v": encoding}, zarr_format=zarr_format)
    changed = change(xr.open_zarr(first, chunks=None))
    # Zarr itself refuses shards of another array's shape.
    changed.v.encoding.pop("shards")
    changed.to_zarr(second, zarr_format=zarr_format)
    assert "nll" in str(zarr.open_array(second, path="v").metadata.to_dict())
    assert np.abs(xr.open_zarr(second, chunks=None).v - change(dataset).v).max() <= 0.1


@pytest.mark.slow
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
