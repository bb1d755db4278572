"""Runs that rewrite netCDF and HDF5 files, and that verify the results."""
