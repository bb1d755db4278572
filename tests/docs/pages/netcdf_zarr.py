"""Made-up output of a weather model, as a deflated netCDF-4 file."""

import numpy as np
import xarray

from tests.docs.made_up import landscape

TOOLS = ["ncdump"]


def prepare(folder):
    shape, axes = (8, 72, 144), ("time", "lat", "lon")
    lat, lon = np.linspace(-88.75, 88.75, 72), np.arange(144) * 2.5
    is_land = landscape(shape[1:], 1, 2) > 0.5
    climate = 250 + 50 * np.cos(np.radians(lat))[:, None]
    fields = {
        "tas": (climate + 4 * landscape(shape, 2, 2.2), "K"),
        "tos": (np.where(is_land, np.nan, climate / 2 - 124 + landscape(shape, 3, 2.5)), "degC"),
        "pr": (1e-5 * np.expm1(2 * landscape(shape, 4, 2)).clip(0), "kg m-2 s-1"),
    }
    variables = {
        name: (axes, values.astype(np.float32), {"units": units})
        for name, (values, units) in fields.items()
    }
    flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "sea land"}
    dataset = xarray.Dataset(
        {**variables, "land": (axes[1:], is_land.astype(np.int8), flags)},
        {
            "time": ("time", np.arange(8.0), {"units": "days since 2020-01-01"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )
    deflate = {name: {"zlib": True, "shuffle": True} for name in dataset}
    dataset.to_netcdf(folder / "run.nc", engine="netcdf4", encoding=deflate)
