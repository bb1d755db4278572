"""What netCDF files hold comes through, as netCDF4 and xarray read it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nll_jax
from nll_jax.files.datasets.opening import open_dataset
from nll_jax.format.hdf5_filter import FILTER_ID
from tests.folders.repacking.conftest import (
    MEASURED,
    add,
    filters_of,
    h5py,
    judge,
    netCDF4,
    refusal,
    repacked,
    waves,
    write_climate,
)

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.mark.parametrize("format", [*CLASSIC, "NETCDF4_CLASSIC", "NETCDF4"])
def test_only_measurements_move_and_all_else_comes_through(format):
    write_climate("in.nc", format)
    repacked("in.nc", "out.nc", tau=0.01, relative=True)
    bounds = judge("out.nc", "in.nc")
    assert tuple(bounds) == MEASURED
    with xr.open_dataset("out.nc", engine="h5netcdf", mask_and_scale=False) as by_h5netcdf:
        assert by_h5netcdf.t2m.dims == ("time", "lat", "lon")
    with netCDF4.Dataset("in.nc") as source:
        for name, (bound, error) in bounds.items():
            spread = np.ptp(np.ma.masked_invalid(source[name][:]).compressed())
            # netCDF4 unpacks and subtracts in float32, on values some seven times the spread.
            assert bound == pytest.approx(0.01 * spread, rel=1e-5)
            # This only shows that the bound was used. `judge` has held the error to it.
            assert error > 0.9 * bound
    with h5py.File("out.nc") as file:
        filtered = {name for name in file if FILTER_ID in filters_of(file[name])}
    assert filtered == {*MEASURED, "count", "qc", "soil"}


def test_without_a_bound_it_is_lossless_and_the_same_each_time(climate):
    repacked(climate, "out.nc")
    repacked(climate, "again.nc")
    assert not judge("out.nc", climate)
    assert Path("out.nc").read_bytes() == Path("again.nc").read_bytes()


def test_groups_types_and_ragged_records_come_through():
    with netCDF4.Dataset("in.nc", "w") as file:
        file.setncattr_string("history", "first")
        file.setncattr_string("keywords", ["a", "", "ü"])
        file.setncatts({"long": "x" * 70_000, "none": np.float32([]), "big": np.uint64(2**64 - 1)})
        for name, length in (("time", None), ("never", None), ("x", 50)):
            file.createDimension(name, length)
        cloud = file.createEnumType("u1", "cloud", {"clear": 0, "stratus": 1, "missing": 255})
        pair = file.createCompoundType(np.dtype([("a", "i2"), ("b", "f8", 2)]), "pair")
        ragged = file.createVLType("f4", "ragged")
        file.setncattr("origin", np.array([(1, [2, 3])], pair.dtype))
        inner = file.createGroup("outer/inner")
        inner.createDimension("x", 30)
        inner.createDimension("y", None)
        options = {"endian": "big", "zlib": True, "fletcher32": True, "chunksizes": (2, 7)}
        add(inner, "big", ">f4", ("time", "x"), waves((9, 30)), options, units="K")
        add(inner, "grows", "f4", ("time", "y"), waves((9, 20)), units="K")
        add(file, "short", "f8", ("time", "x"), units="K")[:4] = waves((4, 50))
        add(file, "empty", "f4", ("never", "x"), units="K")
        add(file, "unwritten", "f4", ("x",), units="K")
        add(file, "zstd", "f4", ("time", "x"), waves((9, 50)), {"compression": "zstd"}, units="K")
        add(file, "sky", cloud, ("time", "x"), np.eye(9, 50, dtype="u1"), _FillValue=255)
        add(inner, "pairs", pair, ("x",), np.array([(n, [n, -n]) for n in range(30)], pair.dtype))
        add(file, "lists", ragged, ("time",))[2] = np.float32([1, 2, 3])
        add(file, "names", str, ("time",), np.array(["a", "", "ü"], object), _FillValue="none")
        add(file, "note", str, ())[...] = "alone"
    repacked("in.nc", "out.nc", tau=0.25)
    bounds = judge("out.nc", "in.nc")
    assert all(bounds[name][1] > 0.2 for name in ("outer/inner/big", "short", "zstd"))
    if shutil.which("ncdump"):
        new, old = (
            subprocess.run(["ncdump", "-n", "x", "-h", name], capture_output=True, check=True)
            for name in ("out.nc", "in.nc")
        )
        lines = [line for line in new.stdout.splitlines() if b"nll" not in line]
        assert lines == [line for line in old.stdout.splitlines() if b"history" not in line]


@pytest.mark.parametrize("stable", [True, False])
def test_no_sample_changes_between_valid_and_missing(stable):
    shape, axes, rng = (40, 60), ("y", "x"), np.random.default_rng(0)
    field = waves(shape, noise=2)
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("y", 40)
        file.createDimension("x", 60)
        kelvin, fine = {"units": "K"}, {"units": "K", "scale_factor": 0.25}
        add(file, "ranged", "f4", axes, field, valid_range=np.float32([270.1, 290.1]), **kelvin)
        add(file, "above", "f8", axes, field, valid_min=275.3, **kelvin)
        many = np.arange(270, 290, dtype="f4")
        add(file, "many", "f4", axes, np.round(field * 4) / 4, missing_value=many, **kelvin)
        codes = rng.integers(0, 256, shape).astype("u1").view("i1")
        unsigned = {"_Unsigned": "true", "_FillValue": np.int8(-1)}
        add(file, "bytes", "i1", axes, codes, valid_range=np.int8([2, -6]), **unsigned, **fine)
        add(file, "default", "i2", axes, rng.integers(-32768, -32750, shape), **fine)
        add(file, "physical", "i2", axes, field, valid_range=np.float32([20, 285]), **fine)
        add(file, "negative", "i4", axes, field * 100, scale_factor=-0.01, **kelvin)
        add(file, "scaled", "f4", axes, field, scale_factor=np.float32(1.7), **kelvin)
    repacked("in.nc", "out.nc", tau=1, stable=stable)
    bounds = judge("out.nc", "in.nc")
    assert len(bounds) == 8
    assert all(0.5 <= error <= bound == 1 for bound, error in bounds.values())


def test_a_bound_holds_after_the_reader_s_rounding():
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("x", 5000)
        codes = np.random.default_rng(0).integers(-3000, 3000, 5000)
        packing = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}
        add(file, "t", "i2", ("x",), codes, units="K", **packing)
    repacked("in.nc", "out.nc", tau=0.05)
    assert 0.039 < judge("out.nc", "in.nc")["t"][1] <= 0.05
    row = repacked("in.nc", "fine.nc", tau=0.004)
    assert "finer than its steps" in row["variables"][0]["exact_because"]


def test_an_undeclared_fill_value_is_no_part_of_the_range():
    field = waves((40, 60)).astype("f4")
    field[:4, :4], field[-1] = 1e20, -9999
    spread = np.ptp(field[abs(field) < 9999].astype(float))
    with h5py.File("in.h5", "w") as file:
        file["t"] = field
    repacked("in.h5", "out.h5", tau=0.01, relative=True)
    with h5py.File("out.h5") as file:
        # The exact product is rounded down, where NumPy's is rounded to the nearest.
        assert file["t"].attrs["nll_tau"] in (0.01 * spread, np.nextafter(0.01 * spread, 0))
        assert (file["t"][:4, :4] == field[0, 0]).all() and (file["t"][-1] == -9999).all()


@pytest.mark.parametrize("stable", [True, False])
def test_appends_and_rewrites_keep_the_bound(stable):
    field = waves((9, 24, 40), noise=0).astype("f4")
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, length in (("time", None), ("y", 24), ("x", 40)):
            file.createDimension(name, length)
        add(file, "t", "f4", ("time", "y", "x"), field[:3], units="K")
    repacked("in.nc", "out.nc", tau=0.3, stable=stable, chunks={"time": 5, "x": 32})
    judge("out.nc", "in.nc")
    for step in (4, 3, 8, 5, 6, 7):
        with netCDF4.Dataset("out.nc", "a") as file:
            assert file["t"].chunking() == [5, 24, 32]
            file["t"][step] = field[step]
            assert step != 4 or file["t"][3].mask.all()
    with netCDF4.Dataset("out.nc") as file:
        errors = np.abs(file["t"][:] - field)
    assert 0.25 < errors.max() <= 0.3
    assert errors[3:].any() == stable


@pytest.mark.parametrize("format", CLASSIC)
@pytest.mark.parametrize("recorded", [["i1"], ["i2", "S1", "f8"]])
def test_any_box_of_a_classic_file_is_read(format, recorded):
    rng = np.random.default_rng(0)
    with netCDF4.Dataset("in.nc", "w", format=format) as file:
        for name, length in (("time", None), ("y", 5), ("x", 9001)):
            file.createDimension(name, length)
        add(file, "fixed", "f4", ("y", "x"), waves((5, 9001)))
        for dtype in recorded:
            values = rng.integers(0, 9, (4, 5, 9001)).astype(dtype)
            add(file, dtype, dtype, ("time", "y", "x"), values)
    with open_dataset("in.nc") as ours, netCDF4.Dataset("in.nc") as theirs:
        for variable in list(ours.variables.values()) * 10:
            box = tuple(slice(*sorted(rng.integers(0, n + 1, 2))) for n in variable.shape)
            assert np.array_equal(variable.read(box), theirs[variable.name][box])


def test_attributes_keep_their_bytes_and_leftover_books_are_renamed():
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("x", 3)
        add(file, "x", "f4", ("x",), [1, 2, 3], units="?C?", XNetcdf4Dimid=np.int32(7))
    content = Path("in.nc").read_bytes().replace(b"?C?", b"\xb0C\0").replace(b"XNet", b"_Net")
    Path("in.nc").write_bytes(content)
    (warning,) = repacked("in.nc", "out.nc")["warnings"]
    assert "_Netcdf4Dimid is now nll_original_Netcdf4Dimid" in warning
    with h5py.File("out.nc") as file:
        assert file["x"].attrs["units"] == b"\xb0C"
        assert file["x"].attrs.get_id("units").get_type().get_size() == 3
        assert file["x"].attrs["nll_original_Netcdf4Dimid"] == 7
    Path("in.nc").write_bytes(content.replace(b"units", b"CLASS"))
    assert "keeps for itself" in refusal("in.nc", "other.nc")


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_that_was_cut_short_is_refused(format):
    content = Path(write_climate("in.nc", format)).read_bytes()
    for length in (0, 3, 40, 900, len(content) - 9):
        Path("in.nc").write_bytes(content[:length])
        assert refusal("in.nc", "out.nc")


def size_in(path, name):
    with h5py.File(path) as file:
        return file[name].id.get_storage_size()


def size_with_sz3(path, name, tau):
    """In one chunk, and with the mean in place of missing samples."""
    from hdf5plugin import SZ3

    with netCDF4.Dataset(path) as source, h5py.File("sz3.h5", "w") as file:
        masked = np.ma.masked_invalid(source[name][...]).squeeze()
        values = masked.filled(masked.mean()).astype("f4")
        file.create_dataset("x", data=values, chunks=values.shape, **SZ3(absolute=tau))
    return size_in("sz3.h5", "x")


@pytest.mark.slow
def test_the_shared_files_pass_and_are_smaller_than_with_sz3(data_dir):
    report = nll_jax.repack(data_dir / "netcdf", "out", tau=1e-3, relative=True)
    assert report.summary["ok"] == 9
    assert nll_jax.verify("out", data_dir / "netcdf").summary["ok"] == 9
    for source in (data_dir / "netcdf").iterdir():
        bounds = judge(Path("out", source.name), source)
        options = {"decode_times": False}
        with xr.open_dataset(source, **options) as old:
            new = xr.load_dataset(Path("out", source.name), **options)
            for name in old.coords:
                xr.testing.assert_identical(new.variables[name], old.variables[name])
            for name in bounds.keys() & old.keys():
                assert 0 < abs(new[name] - old[name]).max() <= bounds[name][0]
        ours = sum(size_in(Path("out", source.name), name) for name in bounds)
        # The project's target for these files is to be a fifth smaller than SZ3.
        assert 0 < ours <= 0.8 * sum(size_with_sz3(source, n, b) for n, (b, _) in bounds.items())
