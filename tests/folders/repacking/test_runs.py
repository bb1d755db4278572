"""Bounds by rule, earlier bounds, folders, accidents, Zarr, and what verify catches."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import nll_jax
from nll_jax.format.hdf5_filter import FILTER_ID
from tests.folders.repacking.conftest import (
    MEASURED,
    filters_of,
    h5py,
    judge,
    netCDF4,
    refusal,
    repacked,
    waves,
    write_climate,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*multiple fill values")
RELATIVE = {"tau": 0.01, "relative": True}


def rules(*tables):
    lines = (
        "[[rule]]\n" + "\n".join(f"{k} = {json.dumps(v)}" for k, v in t.items()) for t in tables
    )
    Path("rules.toml").write_text("\n".join(lines))
    return "rules.toml"


def one_field(path, values, **attributes):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("t", data=values).attrs.update(attributes)
    return path


def field_of(path):
    with h5py.File(path) as file:
        return file["t"][...], dict(file["t"].attrs)


def test_one_tau_for_different_units_is_refused_with_rules_that_work(climate, capsys):
    from nll_jax.cli.main import main

    assert main(["repack", climate, "out.nc", "--tau", "0.1"]) == 1
    refused, _, drafted = capsys.readouterr().err.partition("\n")
    assert "t2m in K, wind in m s-1" in refused and not os.path.exists("out.nc")
    assert [rule["arrays"] for rule in tomllib.loads(drafted)["rule"]] == list(MEASURED)
    Path("rules.toml").write_text(drafted)
    assert main(["repack", climate, "out.nc", "--rules", "rules.toml"]) == 0
    assert {name: bound for name, (bound, _) in judge("out.nc", climate).items()} == dict.fromkeys(
        MEASURED, 0.04
    )
    assert "t2m: within 0.04 K" in capsys.readouterr().out
    assert main(["verify", "out.nc", climate]) == 0
    assert "wind: bound 0.04 m s-1, largest error 0.03" in capsys.readouterr().out
    # What is left has two spellings of one unit.
    repacked(climate, "other.nc", tau=0.1, rules=rules({"arrays": "wind", "tau": 0}))


def test_units_must_agree_across_a_folder():
    one_field("in/a.h5", waves((30, 30)), units="K")
    one_field("in/b.h5", waves((30, 30)), units="Pa")
    with pytest.raises(nll_jax.NllError, match='(?s)different units.*files = "b.h5"'):
        nll_jax.repack("in", "out", tau=0.1)
    assert not os.path.exists("out")


def test_only_its_own_name_moves_a_coordinate_which_still_needs_no_filter(climate):
    tables = [{"arrays": glob, "tau": 2} for glob in ("t*", "co*", "/height", "qc", "nothing")]
    report = nll_jax.repack(climate, "out.nc", rules=rules(*tables, {"files": climate, "tau": 1}))
    assert "line 13: the rule matches nothing" in report.warning
    bounds = judge("out.nc", climate)
    expected = {"t2m": 2, "count": 2, "height": 2, "qc": 2, "packed": 1, "wind": 1}
    assert {name: bound for name, (bound, error) in bounds.items() if error} == expected
    with h5py.File("out.nc") as file:
        assert FILTER_ID not in filters_of(file["height"])


def test_an_earlier_bound_gets_no_more_error_unless_that_is_asked():
    one_field("in.h5", original := waves((40, 60)).astype("f4"))
    repacked("in.h5", "once.h5", tau=0.25)
    once, _ = field_of("once.h5")
    repacked("once.h5", "plain.h5", plain=True)
    with h5py.File("plain.h5") as file:
        assert filters_of(file["t"]) == [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
    for source, chunks in (("once.h5", None), ("once.h5", (7, 9)), ("plain.h5", None)):
        repacked(source, "twice.h5", tau=1, chunks=chunks, force=True)
        values, attributes = field_of("twice.h5")
        assert np.array_equal(values, once) and attributes["nll_tau"] == 0.25
    repacked("once.h5", "more.h5", tau=1, add_error=True)
    values, attributes = field_of("more.h5")
    assert 0.25 < np.abs(values - original).max() <= attributes["nll_tau"] == 1.25
    assert nll_jax.verify("more.h5", "in.h5").ok


def test_a_bound_that_only_the_filter_states_counts_too():
    from nll_jax.plugins.hdf5 import Nll

    with h5py.File("in.h5", "w") as file:
        file.create_dataset("t", data=waves((40, 60)), chunks=(20, 60), **Nll(tau=0.25))
    repacked("in.h5", "out.h5", tau=1)
    values, attributes = field_of("out.h5")
    assert np.array_equal(values, field_of("in.h5")[0]) and attributes["nll_tau"] == 0.25


def test_a_folder_is_planned_resumed_and_verified():
    for seed, name in enumerate(("a.h5", "deep/b.dat", "deep/c.h5")):
        one_field(f"in/{name}", waves((30, 40), seed))
    Path("in/notes.txt").write_text("notes")
    Path("in/bad.nc").write_text("<html>Not found")
    plan = nll_jax.repack("in", "out", tau=0.1, dry_run=True)
    assert plan.summary["planned"] == 3 and not os.path.exists("out")
    with ThreadPoolExecutor(2) as pool:
        summary = nll_jax.repack("in", "out", tau=0.1, executor=pool).summary
    assert (summary["ok"], summary["skipped"], summary["failed"]) == (3, 1, 1)
    os.remove("in/bad.nc")
    os.remove("out/a.h5")
    assert "no output" in nll_jax.verify("out", "in").files[0]["error"]
    one_field("in/deep/c.h5", waves((30, 40), 9))
    files = nll_jax.repack("in", "out", tau=0.1, resume=True).files
    assert [file["status"] for file in files] == ["ok", "resumed", "failed", "skipped"]
    assert nll_jax.repack("in", "out", tau=0.2, resume=True).summary["failed"] == 3
    assert nll_jax.repack("in", "out", tau=0.1, resume=True, force=True).summary["resumed"] == 2
    assert nll_jax.verify("out", "in").summary["ok"] == 3
    for status in ("ok", "resumed"):
        assert nll_jax.repack("in", "all.zarr", tau=0.1, resume=True).summary[status] == 3
    assert os.path.isfile("all.zarr/deep/b.zarr/zarr.json")
    assert nll_jax.verify("all.zarr", "in").summary["ok"] == 3


def test_nothing_is_replaced_unasked(climate):
    Path("out.nc").write_text("mine")
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.tex").write_text("mine")
    for output, force, cause in (
        ("out.nc", False, "--force replaces it"),
        (climate, True, "is an input"),
        ("mine.zarr", True, "folder of other files"),
    ):
        assert cause in nll_jax.repack(climate, output, force=force).files[0]["error"]
    assert Path("out.nc").read_text() == Path("mine.zarr/thesis.tex").read_text() == "mine"


@pytest.mark.parametrize(
    "options",
    [{"tau": -1}, {"tau": [1, 2]}, {"pointwise": 2}, {"effort": 7}, {"chunks": (0,)}, {"taus": 1}],
)
def test_a_wrong_argument_is_an_error(options):
    with pytest.raises(nll_jax.NllError):
        nll_jax.repack(one_field("in.h5", waves((9, 9))), "out.h5", **options)


def test_chunks_for_a_dimension_that_is_not_there_are_refused(climate):
    assert "name tim, but" in refusal(climate, "out.nc", chunks={"tim": 1})


@pytest.mark.skipif(sys.platform == "win32", reason="there is no limit on a file's size")
@pytest.mark.parametrize(
    ("output", "room"), [("out.nc", 40_000), ("out.nc", 100), ("o.zarr", 4000)]
)
def test_a_full_disk_leaves_nothing(climate, output, room):
    # The child sets its own limit, because `preexec_fn` may deadlock in a process with threads.
    program = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))\n"
    program += "from nll_jax.cli.main import console; console()"
    result = subprocess.run(
        [sys.executable, "-B", "-c", program, "repack", climate, output],
        env={**os.environ, "PYTHONPATH": str(Path(nll_jax.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, os.listdir()) == (1, [climate])
    assert result.stderr == f"nll: in.nc: File too large: {result.stderr.split()[-1]}\n"


def test_a_missing_extra_is_named(climate, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(nll_jax.NllError, match="-m nll_jax.install netcdf"):
        nll_jax.repack(climate, "out.nc")


def _set(name, index, value):
    return lambda file: file[name].__setitem__(index, value)


CHANGES = {
    "beyond its bound": _set("wind", (0, 0, 0), 99),
    "missing or invalid values of t2m": _set("t2m", (0, 0, 0), 280),
    "values of lat differ, though it has no bound": _set("lat", 0, 0.001),
    "values of label differ": _set("label", (0, 0), b"z"),
    "attribute units of wind has another value": lambda f: f["wind"].setncattr("units", "knots"),
    "attribute version of the file has another type": lambda f: f.setncattr("version", 2.0),
    "attribute title of the file is missing": lambda file: file.delncattr("title"),
    "history does not continue": lambda file: file.setncattr("history", "new"),
    "variable wind is missing": lambda file: file.renameVariable("wind", "gust"),
    "dimension time of the file differs": _set("time", 3, 3.1),
    "group /more is not in the original": lambda file: file.createGroup("more"),
}


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_verify_fails_on_any_other_difference(format):
    repacked(write_climate("in.nc", format), "good.nc", effort=0, **RELATIVE)
    bounds, rows = (
        judge("good.nc", "in.nc"),
        nll_jax.verify("good.nc", "in.nc").files[0]["variables"],
    )
    wind = next(row for row in rows if row["name"] == "wind")
    assert (wind["tau"], wind["max_error"]) == bounds["wind"]
    # Errors that are uniform within tau have this RMSE, from which a small sample strays a little.
    assert wind["rmse"] == pytest.approx(wind["tau"] / 3**0.5, rel=0.05)
    for cause, change in CHANGES.items():
        with netCDF4.Dataset(shutil.copy("good.nc", "out.nc"), "a") as file:
            change(file)
        assert cause in "; ".join(nll_jax.verify("out.nc", "in.nc").files[0]["differences"])


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_xarray_reads_a_zarr_store_as_it_reads_the_source(format):
    with netCDF4.Dataset(write_climate("in.nc", format), "a") as file:
        # xarray takes neither of these.
        file.renameVariable("nv", "index")
        file.renameVariable("letters", "pairs")
        if format == "NETCDF4":
            file.createVariable("names", str, ("time",))[:] = np.array(["a", "", "ü"], object)
    repacked("in.nc", "out.zarr", **RELATIVE)
    with xr.open_dataset("in.nc") as old, xr.open_zarr("out.zarr", chunks=None) as new:
        assert set(new.variables) == set(old.variables)
        for name in old.variables:
            if name in MEASURED:
                assert new[name].isnull().equals(old[name].isnull())
                assert 0 < abs(new[name] - old[name]).max() <= new[name].attrs["nll_tau"]
            else:
                xr.testing.assert_identical(new.variables[name], old.variables[name])
        assert new.attrs | {"history": "made"} == old.attrs
    zarr.open_array("out.zarr/wind", mode="r+")[0, 0, 0] = 99
    assert "beyond its bound" in nll_jax.verify("out.zarr", "in.nc").files[0]["error"]
    repacked("in.nc", "out.zarr", force=True, plain=True)
    assert "nll_jax" not in Path("out.zarr/wind/zarr.json").read_text()
    assert sorted(os.listdir()) == ["in.nc", "out.zarr"]


@pytest.mark.parametrize("stable", [True, False])
def test_rewrites_in_zarr_keep_the_bound(stable):
    one_field("in.h5", original := waves((40, 60), noise=0))
    repacked("in.h5", "out.zarr", tau=0.3, stable=stable)
    array = zarr.open_array("out.zarr/t", mode="r+")
    for row in range(4):
        array[:], array[row] = array[:], original[row]
    errors = np.abs(array[:] - original)
    assert errors.max() <= 0.3 and errors[:4].any() == stable


def test_a_name_cannot_lead_out_of_a_zarr_store():
    with h5py.File("in.h5", "w") as file:
        file["../x"] = waves((9, 9))
    assert "does not allow the name" in refusal("in.h5", "out.zarr")


@pytest.mark.parametrize("output", ["out.h5", "out.zarr"])
def test_a_pointwise_bound_holds_for_each_value(output):
    one_field("in.h5", rain := np.exp(waves((40, 60)) - 280).astype("f4") * np.tri(40, 60, 30))
    repacked("in.h5", output, rules=rules({"arrays": "t", "pointwise": 0.02}))
    with h5py.File(output) if output == "out.h5" else nullcontext(zarr.open(output)) as file:
        errors, attributes = np.abs(file["t"][...] - rain), dict(file["t"].attrs)
    # The second half only shows that the bound was used.
    assert (errors <= 0.02 * rain).all() and (errors > 0.015 * rain).any()
    assert attributes == {"nll_pointwise": 0.02}


def test_a_source_that_changes_meanwhile_fails(monkeypatch):
    from nll_jax.files.datasets.chunk_coding import ChunkCoding

    encode, before = ChunkCoding.encode, os.stat(write_climate("in.nc", "NETCDF3_CLASSIC"))

    def encode_and_change(coding, chunk):
        np.memmap("in.nc")[-9] = 7
        os.utime("in.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
        return encode(coding, chunk)

    monkeypatch.setattr(ChunkCoding, "encode", encode_and_change)
    assert "changed while it was being read" in refusal("in.nc", "out.nc")


@pytest.mark.parametrize("effort", [0, 1])
def test_no_value_passes_a_ceiling(effort):
    one_field("in.h5", original := np.minimum(waves((4, 3000)) - 190, 100).astype("f4"), units="%")
    repacked("in.h5", "out.h5", tau=0.7, effort=effort)
    values, _ = field_of("out.h5")
    assert values.max() == 100 and np.array_equal(values == 100, original == 100)
