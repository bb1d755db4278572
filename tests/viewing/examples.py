"""Sources for the viewer's tests, here and in the browser."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

OCEAN = "it's $(an) ocean.nc"


def write_ocean(path, format="NETCDF4"):
    """Temperatures that are packed and have land, and winds with a NaN."""
    netcdf = pytest.importorskip("netCDF4")
    time, y, x = np.ogrid[:4, :36, :72]
    with netcdf.Dataset(path, "w", format=format) as file:
        for name, values, units in [
            ("time", time, "days since 2000-01-01"),
            ("lat", 5 * y - 87.5, "degrees_north"),
            ("lon", 5 * x, "degrees_east"),
        ]:
            file.createDimension(name, values.size)
            variable = file.createVariable(name, "f8", (name,))
            variable[:], variable.units = values.ravel(), units
        wind = file.createVariable("wind", "f4", ("time", "lat", "lon"))
        speeds = np.random.default_rng(0).normal(np.sin(x / 7) * y + time, 1)
        speeds[:, 0, 0] = np.nan
        wind[:], wind.units = speeds, "m s-1"
        sst = file.createVariable("sst", "i2", ("time", "lat", "lon"), fill_value=-32768)
        sst.set_auto_maskandscale(False)
        stored = 50 * y + x + 100 * time - 1000
        stored += np.random.default_rng(1).integers(-30, 30, stored.shape) * (x != 40)
        stored[:, 5:15, 8:20] = -32768
        sst[:] = stored
        sst.setncatts({"scale_factor": 0.01, "add_offset": 280.0, "units": "K"})
        sst.long_name = "<img src=x>Sea"
        sst.setncattr("b<b>note<", "<script>alert(1)</script>")


def write_flux(path):
    """Values below a thousandth, whose units have a long name."""
    netcdf = pytest.importorskip("netCDF4")
    y, x = np.ogrid[:36, :72]
    with netcdf.Dataset(path, "w") as file:
        file.createDimension("y", y.size)
        file.createDimension("x", x.size)
        flux = file.createVariable("flux", "f4", ("y", "x"))
        flux[:] = 1e-4 * np.sin(x / 9) * np.cos(y / 7)
        flux.units = "micromoles per square metre per second"


def ct_slice(stored, **attributes):
    pydicom = pytest.importorskip("pydicom")
    image, uid = pydicom.Dataset(), pydicom.uid
    image.file_meta = pydicom.dataset.FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    image.SOPClassUID, image.SeriesInstanceUID, image.Modality = uid.CTImageStorage, "1.2.3", "CT"
    image.set_pixel_data(stored.astype("i2"), "MONOCHROME2", 16)
    image.update({"RescaleSlope": 2, "RescaleIntercept": -1024, **attributes})
    return image


def write_series(folder):
    """Three slices, whose names run against their places."""
    folder.mkdir()
    y, x = np.ogrid[:32, :40]
    for place in range(3):
        stored = 100 * place + 5 * y + x - 55
        image = ct_slice(stored, ImagePositionPatient=[0, 0, place])
        image.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        image.save_as(folder / f"{2 - place}.dcm", enforce_file_format=True)


def write_classes(path):
    image = Image.fromarray(np.arange(48, dtype="u1").reshape(6, 8) % 3, "P")
    image.putpalette([0, 0, 0, 250, 0, 0, 10, 200, 30, *range(90)])
    image.save(path)


def run_in_shell(command, folder):
    """Runs a command that the viewer offered."""
    if sys.platform == "win32":
        pytest.skip("the command is for a POSIX shell")
    script = f'nll() {{ "$PYTHON" -m nll_jax.cli "$@"; }}\n{command}'
    environment = {**os.environ, "PYTHON": sys.executable}
    run = subprocess.run(["sh", "-c", script], cwd=folder, env=environment, capture_output=True)
    assert run.returncode == 0, run.stderr
