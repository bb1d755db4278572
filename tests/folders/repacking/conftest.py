import numpy as np
import pytest

netCDF4 = pytest.importorskip("netCDF4")
h5py = pytest.importorskip("h5py")


def waves(shape, seed=0, noise=0.3):
    """About 280 +- 20."""
    axes = np.indices(shape)
    smooth = 20 * np.sin(axes[-1] / 7 + seed) * np.cos(axes[max(0, len(shape) - 2)] / 5)
    return 280 + smooth + axes[0] / 9 + np.random.default_rng(seed).normal(0, noise, shape)


def add(group, name, dtype, dimensions, values=None, create=None, **attributes):
    """Stores `values` as they are."""
    fill = attributes.pop("_FillValue", None)
    variable = group.createVariable(name, dtype, dimensions, fill_value=fill, **(create or {}))
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    if values is not None:
        variable[...] = values
    return variable


def write_climate(path, format="NETCDF4"):
    """Three measurements, and one of each kind of variable that must stay exact."""
    shape, field = (3, 24, 40), ("time", "lat", "lon")
    rng = np.random.default_rng(1)
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts({"title": "Wärme", "history": "made", "empty": "", "version": np.int16(2)})
        sizes = {"time": None, "lat": 24, "lon": 40, "nv": 2, "letters": 5, "unused": 7}
        for name, length in sizes.items():
            file.createDimension(name, length)
        add(file, "time", "f8", ("time",), [0.1, 1.1, 2.1], units="days since 2000-01-01")
        add(file, "lon", "f4", ("lon",), np.arange(40) * 9.01, units="degrees_east")
        add(file, "lat", "f4", ("lat",), np.arange(24) * 3.3, units="degrees_north", bounds="edge")
        add(file, "edge", "f4", ("lat", "nv"), waves((24, 2)), units="K")
        temperature = waves(shape).astype("f4")
        temperature[:, :3, :5], temperature[0, 9, 9], temperature[1, 9, 9] = -999, 281, np.nan
        add(
            *(file, "t2m", "f4", field, temperature),
            **{"_FillValue": np.float32(-999), "missing_value": np.float32(281), "units": "K"},
            coordinates="height sigma",
            cell_measures="area: surface",
            grid_mapping="crs",
        )
        packed = np.round((waves(shape, 2) - 280) / 0.0017).astype("i2")
        packed[2, 20:] = -32767
        add(
            *(file, "packed", "i2", field, packed),
            **{"_FillValue": np.int16(-32767), "units": "kelvin"},
            scale_factor=np.float32(0.0017),
            add_offset=np.float32(280),
        )
        add(file, "wind", "f8", field, waves(shape, 3) - 280, units="m s-1")
        add(file, "height", "f4", ("lat", "lon"), waves(shape[1:], 4), units="m")
        add(file, "sigma", "f4", (), 0.995, formula_terms="sigma: sigma ps: ps")
        add(file, "ps", "f4", field, waves(shape, 5), units="Pa")
        add(file, "surface", "f4", ("lat", "lon"), waves(shape[1:], 6), units="m2")
        add(file, "observed", "f8", field, waves(shape, 7), units="seconds since 2000-01-01")
        add(file, "crs", "S1", (), grid_mapping_name="latitude_longitude")
        add(file, "weights", "f8", ("lat",), waves((24,), 8), units="kg")
        add(file, "count", "i4", field, waves(shape, 9), units="1")
        flags = rng.integers(0, 90, shape)
        add(file, "qc", "f4", field, flags, units="K", flag_masks=np.float32([1, 2]))
        add(file, "soil", "f4", field, np.kron(rng.integers(0, 9, (3, 3, 5)), np.ones((8, 8))))
        add(file, "label", "S1", ("time", "letters"), np.array([list("ab cd")] * 3, "S1"))
        # Neither of these is the coordinate of the dimension whose name it has.
        add(file, "nv", "i2", ("lon",), np.arange(40))
        add(file, "letters", "i1", ("letters", "nv"), np.arange(10).reshape(5, 2))
    return path


MEASURED = ("t2m", "packed", "wind")


def _same(new, old):
    if isinstance(old, np.ndarray) and old.dtype.hasobject:
        return new.shape == old.shape and all(map(_same, new.flat, old.flat))
    if isinstance(old, np.ndarray | np.generic):
        new, old = np.asarray(new), np.asarray(old)
        is_float = old.dtype.kind == "f"
        return new.dtype.name == old.dtype.name and np.array_equal(new, old, equal_nan=is_float)
    return type(new) is type(old) and new == old


def _assert_same_attributes(new, old):
    names = [name for name in old.ncattrs() if name != "history" and name[:4] != "nll_"]
    assert [name for name in new.ncattrs() if name != "history" and name[:4] != "nll_"] == names
    assert not [name for name in names if not _same(new.getncattr(name), old.getncattr(name))]


def _judge_group(new, old, found):
    _assert_same_attributes(new, old)
    assert (list(new.groups), list(new.variables)) == (list(old.groups), list(old.variables))
    assert str(new.dimensions) == str(old.dimensions)
    for kind in ("cmptypes", "vltypes", "enumtypes"):
        assert str(getattr(new, kind)) == str(getattr(old, kind))
    for name, original in old.variables.items():
        copy = new[name]
        _assert_same_attributes(copy, original)
        assert (copy.dimensions, copy.shape) == (original.dimensions, original.shape)
        assert getattr(copy.datatype, "name", str) == getattr(original.datatype, "name", str)
        if "nll_tau" in copy.ncattrs():
            after, before = np.ma.masked_invalid(copy[...]), np.ma.masked_invalid(original[...])
            assert np.array_equal(np.ma.getmaskarray(after), np.ma.getmaskarray(before))
            error = np.abs(after.astype(float) - before).filled(0).max(initial=0)
            assert error <= copy.nll_tau
            found[f"{old.path}/{name}".lstrip("/")] = copy.nll_tau, error
        for each in (copy, original):
            each.set_auto_maskandscale(False)
        if "nll_tau" in copy.ncattrs():
            # netCDF4 masks by a range in physical units as if that were in stored ones.
            stays = np.ma.getmaskarray(before) & (name != "physical")
            assert _same(copy[...][stays], original[...][stays]), name
        else:
            assert _same(copy[...], original[...]), name
    for name in old.groups:
        _judge_group(new.groups[name], old.groups[name], found)


def judge(output, source):
    """Compares through netCDF4. Returns the bound and the error of each variable that has one."""
    import nll_jax.plugins.hdf5  # noqa: F401

    found = {}
    with netCDF4.Dataset(output) as new, netCDF4.Dataset(source) as old:
        assert new.data_model.startswith("NETCDF4")
        assert new.history.startswith(getattr(old, "history", ""))
        assert new.history.splitlines()[-1].startswith("nll repack")
        _judge_group(new, old, found)
    return found


def repacked(source, output, **options):
    """Repacks one file, has it verified, and returns its row of the report."""
    import nll_jax

    (row,) = nll_jax.repack(source, output, **options).files
    assert row["status"] == "ok", row["error"]
    (verified,) = nll_jax.verify(output, source).files
    assert verified["status"] == "ok", verified["error"]
    return row


def refusal(source, output, **options):
    import os

    import nll_jax

    (row,) = nll_jax.repack(source, output, **options).files
    assert row["status"] == "failed"
    assert not os.path.exists(output)
    return row["error"]


def filters_of(dataset):
    creation = dataset.id.get_create_plist()
    return [creation.get_filter(index)[0] for index in range(creation.get_nfilters())]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch, engine):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def climate():
    return write_climate("in.nc")
