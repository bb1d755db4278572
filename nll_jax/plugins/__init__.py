"""Adapters that let Pillow, Zarr, HDF5 and xarray read and write the format."""
