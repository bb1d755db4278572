"""Debian's netCDF and HDF5 tools read and write the filter, given only HDF5_PLUGIN_PATH."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from nll_jax.format.hdf5_filter import FILTER_ID, FilterSettings
from tests.conformance.conftest import need
from tests.plugins.hdf5.fields import field, largest_error, stored_values

TAU, FILL = 0.3, np.float32(1e20)
SAMPLES = field((6, 45, 70))
SAMPLES[:, 9:14, 20:33] = FILL


@pytest.fixture
def tool(plugin, tmp_path):
    def run(command, plugins=plugin.PLUGIN_PATH):
        name, *arguments = command.split()
        need(shutil.which(name), f"{name} is not installed")
        command, environment = [shutil.which(name), *arguments], {"HDF5_PLUGIN_PATH": plugins}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stdout

    return run


@pytest.fixture(autouse=True)
def sources(plugin, tmp_path):
    h5netcdf = pytest.importorskip("h5netcdf")
    deflated = {"compression": "gzip", "shuffle": True}
    for name, options in ("plain", {}), ("deflated", deflated), ("ours", plugin.Nll(TAU)):
        with h5netcdf.File(tmp_path / f"{name}.nc", "w") as file:
            file.dimensions = {"time": None, "lat": 45, "lon": 70}
            file.resize_dimension("time", 6)
            times = file.create_variable("time", ("time",), data=np.arange(6) * 1.01)
            times.attrs["units"] = np.bytes_("days since 2000-01-01")
            file.create_variable(
                "t",
                ("time", "lat", "lon"),
                data=SAMPLES,
                fillvalue=FILL,
                chunks=(4, 32, 64),
                **options,
            )


@pytest.fixture
def judged(h5py, tmp_path):
    """The samples of a file that has the filter, keeps the bound and is smaller."""

    def read(name, original=SAMPLES, tau=TAU):
        assert os.path.getsize(tmp_path / name) < os.path.getsize(tmp_path / "deflated.nc")
        with h5py.File(tmp_path / name) as file:
            assert FilterSettings.from_values(stored_values(file["t"])).tau == tau
            assert file["t"].id.get_storage_size() < original.nbytes / (5 if tau else 1.3)
            assert tau / 2 <= largest_error(file["t"][:], original) <= tau
            assert (file["time"][:6] == np.arange(6) * 1.01).all()
            return file["t"][:]

    return read


@pytest.mark.parametrize(
    "command",
    [
        "ncdump -p 9 -v t ours.nc",
        "h5dump -y -A 0 -m %.9g -d t ours.nc",
        "cdo -s outputf,%.9g ours.nc",
        "ncks --trd -H -C -s %.9g\\n -v t ours.nc",
    ],
)
def test_they_read(tool, judged, command):
    listed = re.split(r"\n t =|DATA \{", tool(command))[-1]
    words = re.findall(r"_|[\d.e+]+", listed)
    found = np.array([FILL if word == "_" else word for word in words], "f4")
    assert (found == judged("ours.nc").ravel()).all()


def test_without_the_filter_a_file_lists_but_its_samples_are_an_error(tool, tmp_path):
    (tmp_path / "none").mkdir()
    assert "float t(time, lat, lon)" in tool("ncdump -v time ours.nc", "none")
    with pytest.raises(subprocess.CalledProcessError):
        tool("ncdump -v t ours.nc", "none")


def test_they_write(plugin, tool, judged):
    values = ",".join(map(str, plugin.Nll(TAU).filter_options))
    tool(f"h5repack -f t:UD={FILTER_ID},0,5,{values} deflated.nc repacked.nc")
    judged("repacked.nc")
    tool(f"nccopy -F t,{FILTER_ID},{TAU}d plain.nc copied.nc")
    judged("copied.nc")
    tool(f"nccopy -F t,{FILTER_ID},{TAU}d,0,0d,1e20d plain.nc quickly.nc")
    judged("quickly.nc")


@pytest.mark.parametrize(
    "command",
    [
        "nccopy -c time/1,lat/45,lon/70 ours.nc copy.nc",
        "h5repack -l t:CHUNK=6x20x70 ours.nc copy.nc",
        "ncks ours.nc copy.nc",
    ],
)
def test_their_copies_keep_the_filter_and_the_bound(tool, judged, command):
    tool(command)
    judged("copy.nc")


def test_records_that_are_appended_keep_the_bound(tool, judged):
    tool("ncrcat ours.nc ours.nc twice.nc")
    judged("twice.nc", np.concatenate([SAMPLES, SAMPLES]))


def test_behind_shuffle_they_write_losslessly(plugin, tool, judged):
    values = ",".join(map(str, plugin.Nll(TAU).filter_options))
    tool(f"h5repack -f t:SHUF -f t:UD={FILTER_ID},0,5,{values} plain.nc shuffled.nc")
    judged("shuffled.nc", tau=0)


def test_a_wrong_parameter_is_named_though_netcdf_hides_errors(tool):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        tool(f"nccopy -F t,{FILTER_ID},{TAU} plain.nc copied.nc")
    assert "0.05d" in failure.value.stderr
