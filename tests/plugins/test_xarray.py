"""`encoding` bounds physical values, in each format that xarray writes."""

import numpy as np
import pytest
import xarray as xr

from nll_jax import NllError
from nll_jax.plugins.xarray import encoding

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.usefixtures("engine"),
]
FORMATS = ["zarr", "zarr2", "netcdf"]


@pytest.fixture
def dataset():
    rng, axes = np.random.default_rng(0), ("time", "y", "x")
    field = rng.normal(0, 1, (6, 30, 40)).cumsum(axis=2)
    warm = (280 + field).astype("f4")
    warm[:, :3] = np.nan
    made = xr.Dataset(
        {
            "t2m": (axes, warm, {"units": "K"}),
            "sp": (axes, np.where(field > 9, np.nan, 1e5 + 90 * field), {"units": "Pa"}),
            "count": (axes, rng.integers(0, 900, field.shape)),
            "series": ("step", rng.normal(0, 1, 3000), {"units": "m"}),
        },
        {"time": xr.date_range("2000-01-01", periods=6), "depth": (axes[1:], field[0])},
    )
    made.t2m.encoding = {"_FillValue": np.float32(280), "zlib": True}
    made.sp.encoding = {"dtype": "i2", "scale_factor": 1.7, "add_offset": 1e5, "_FillValue": 3}
    return made.assign(sp=made.sp.copy(data=made.sp.where(abs(made.sp - 100005.1) > 1)))


def written(dataset, path, format, **options):
    chosen = encoding(dataset, format=format, **options)
    if format == "netcdf":
        dataset.to_netcdf(path, engine="h5netcdf", encoding=chosen)
        return xr.load_dataset(path, engine="netcdf4")
    dataset.to_zarr(path, encoding=chosen, zarr_format=3 - (format == "zarr2"))
    return xr.load_dataset(path, engine="zarr")


def error(new, old):
    assert new.isnull().equals(old.isnull())
    return float(abs(new - old).max())


@pytest.mark.parametrize("format", FORMATS)
def test_bounds_are_physical_and_the_rest_is_exact(dataset, tmp_path, format):
    before = dataset.copy(deep=True)
    new = written(dataset, tmp_path / "out", format, tau={"t2m": 0.05, "sp": 10})
    assert 0.04 < error(new.t2m, dataset.t2m) <= 0.05
    assert 8 < error(new.sp, dataset.sp) <= 10
    assert new.sp.encoding["dtype"] == "i2"
    xr.testing.assert_identical(new[["count", "series"]], dataset[["count", "series"]])
    xr.testing.assert_identical(dataset, before)


@pytest.mark.parametrize("format", FORMATS)
def test_a_dask_dataset_takes_a_relative_bound(dataset, tmp_path, format):
    lazy = dataset.chunk(time=4, y=16)
    new = written(lazy, tmp_path / "out", format, tau=0.01, relative=True)
    for name in ("t2m", "sp", "series"):
        bound = 0.01 * float(dataset[name].max() - dataset[name].min())
        # The lower end only shows that the bound was used.
        assert 0.9 * bound < error(new[name], dataset[name]) <= bound
    xr.testing.assert_identical(new["count"], dataset["count"])


@pytest.mark.parametrize("format", FORMATS)
def test_what_has_a_bound_gets_no_more_error(dataset, tmp_path, format):
    once = written(dataset, tmp_path / "once", format, tau={"t2m": 0.05})
    with pytest.warns(UserWarning, match="already has a bound"):
        twice = written(once, tmp_path / "twice", format, tau={"t2m": 1})
    assert error(twice.t2m, once.t2m) == 0
    more = written(once, tmp_path / "more", format, tau={"t2m": 1}, add_error=True)
    assert error(more.t2m, once.t2m) > 0.5


def test_added_error_warns_that_the_recorded_bound_is_outdated(dataset):
    dataset.t2m.attrs["nll_tau"] = 0.05
    with pytest.warns(UserWarning, match="attribute nll_tau of t2m leaves out"):
        encoding(dataset, tau={"t2m": 1}, add_error=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tau": 0.1}, "different units"),
        ({"tau": {"t2n": 1}}, "did you mean 't2m'"),
        ({"tau": {"t2m": -1}}, "tau cannot be"),
        ({"pointwise": {"sp": 0.01}}, "takes no pointwise"),
        ({"format": "grib"}, "format must be"),
    ],
)
def test_mistakes_are_named(dataset, options, cause):
    with pytest.raises(NllError, match=cause):
        encoding(dataset, **options)


@pytest.mark.slow
def test_workers_in_other_processes_write_every_format(dataset, tmp_path):
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None):
        for format in FORMATS:
            new = written(dataset.chunk(time=2), tmp_path / format, format, tau={"t2m": 0.05})
            assert 0.04 < error(new.t2m, dataset.t2m) <= 0.05


def test_unsigned_integers_without_a_fill_and_classes_in_floats_come_through(tmp_path):
    y, x = np.mgrid[:40, :60]
    counts = (32768 + 3000 * np.sin(x / 9) * np.cos(y / 7)).astype("u2")
    soil = (9 + 8 * np.sin(x / 9) * np.cos(y / 7)).round().astype("f4")
    packing = {"_Unsigned": "true", "scale_factor": 0.5, "units": "K"}
    stored = {
        "t": (("y", "x"), counts.view("i2"), packing),
        "slt": (("y", "x"), soil, {"units": "~"}),
    }
    dataset = xr.decode_cf(xr.Dataset(stored))
    dataset.to_zarr(tmp_path / "a.zarr", encoding=encoding(dataset, tau=0.01, relative=True))
    back = xr.open_zarr(tmp_path / "a.zarr", chunks=None)
    assert 0 < np.abs(back.t - counts / 2).max() <= 0.01 * np.ptp(counts) / 2
    assert np.array_equal(back.slt, soil)
