"""netCDF and HDF5 files: reading their variables, and writing them again with our filter."""
