"""Decodes the predictive models' golden files with each kernel of an installed wheel."""

import os
from pathlib import Path

import nll_jax
from nll_jax.engines.native import hdf5_filter, library

engine = library.load()
assert engine is not None, "the wheel has no native engine"
assert list(hdf5_filter.plugin_folder().iterdir()) == [hdf5_filter.PATH]
folder = Path(__file__).parent
files = sorted([*folder.glob("predictive-*.nll"), *folder.glob("adaptive-*.nll")])
assert files
for kernel in engine.kernels:
    os.environ["NLL_ISA"] = kernel
    for path in files:
        # A file holds the checksum of its samples.
        nll_jax.decode(nll_jax.load_params(), path.read_bytes(), coder="native")
    print(f"{library.PATH}, {kernel}: {len(files)} files decoded")
