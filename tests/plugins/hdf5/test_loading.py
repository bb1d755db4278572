"""One import serves h5py, h5netcdf and netCDF4, each with its own libhdf5 and its own filters."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from nll_jax.cli.main import main
from nll_jax.engines.native import hdf5_filter

GOLDEN = Path(__file__).parents[2] / "golden/hdf5/netcdf.nc"
USE_ALL = """
import h5netcdf, h5py, hdf5plugin, netCDF4, numpy as np
from nll_jax.plugins.hdf5 import Nll

samples = np.sin(np.arange(999.0))
with h5netcdf.File("ours.nc", "w") as file:
    file.dimensions["x"] = 999
    file.create_variable("t", ("x",), data=samples, **Nll(0.1))
    file.create_variable("z", ("x",), data=samples, **hdf5plugin.LZ4())
with netCDF4.Dataset("theirs.nc", "w") as file:
    file.createDimension("x", 999)
    file.createVariable("z", "f8", "x", compression="zstd")[:] = samples
with netCDF4.Dataset("ours.nc") as a, h5netcdf.File("ours.nc") as b, h5py.File("ours.nc") as c:
    assert all(0.05 < abs(file["t"][:] - samples).max() <= 0.1 for file in (a, b, c))
    assert (c["z"][:] == samples).all()
with netCDF4.Dataset("theirs.nc") as file:
    assert file["z"].filters()["zstd"] and (file["z"][:] == samples).all()
"""


def run(script, folder):
    environment = {name: value for name, value in os.environ.items() if name != "HDF5_PLUGIN_PATH"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", ["ours, h5py, netCDF4", "netCDF4, ours, h5py", "h5py, netCDF4, hdf5plugin, ours"]
)
def test_any_order_of_import_serves_them_all(plugin, tmp_path, order):
    run(f"import {order.replace('ours', plugin.__name__)}\n{USE_ALL}", tmp_path)


def test_netcdf4_reads_without_h5py_and_the_environment_is_left_alone(plugin, tmp_path):
    script = f"""
import os, sys, pytest
sys.modules["h5py"] = None
from nll_jax.plugins.hdf5 import Nll, NllError
assert "HDF5_PLUGIN_PATH" not in os.environ and not {{"netCDF4", "jax"}} & sys.modules.keys()
import netCDF4
assert netCDF4.Dataset({str(GOLDEN)!r})["temperature"][:].count()
with pytest.raises(NllError, match="h5py is not installed.*netcdf"):
    Nll(1)
"""
    run(script, tmp_path)


def test_the_command_prints_a_folder_that_holds_only_the_filter(plugin, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--plugin-path"])
    assert capsys.readouterr().out == f"{plugin.PLUGIN_PATH}\n"
    assert list(Path(plugin.PLUGIN_PATH).iterdir()) == [hdf5_filter.PATH]


def test_the_command_says_if_the_filter_is_not_built(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(hdf5_filter, "PATH", tmp_path / "absent.so")
    assert main(["--plugin-path"]) == 1
    printed = capsys.readouterr()
    assert not printed.out and "the HDF5 filter is not built" in printed.err
