"""Sorts the evaluation arrays into the sets that the manual's figures are for.

    python launch/figure_arrays.py DATA OUT

launch/measure.sh says what DATA holds. OUT gets the folders floats/, integers/ and netcdf/.
"""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

NETCDF_FIELDS = (
    ("80", "T"),
    ("80", "V"),
    ("hgt", "HGT"),
    ("pop", "t"),
    ("tas_rotated_grid_EUR11", "tas"),
    ("uas_rectilinear_grid_2D", "uas"),
    ("era5_1995-07-14T12", "d2m"),
)


def netcdf_fields(data: Path) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yields each field's file, its variable, and its float32 samples without axes of length 1."""
    import xarray

    for name, variable in NETCDF_FIELDS:
        with xarray.open_dataset(data / f"netcdf/{name}.nc", decode_times=False) as file:
            yield f"{name}.nc", variable, file[variable].squeeze().values.astype("f4")


def main(data: Path, out: Path) -> None:
    for name in "floats", "integers", "netcdf":
        (out / name).mkdir(parents=True, exist_ok=True)
    for path in (data / "science/test").glob("*.npz"):
        is_float = np.load(path)["samples"].dtype.kind == "f"
        shutil.copyfile(path, out / ("floats" if is_float else "integers") / path.name)
    for _, variable, samples in netcdf_fields(data):
        np.savez(out / "netcdf" / variable, samples=samples, axes="TZYX"[-samples.ndim :])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
