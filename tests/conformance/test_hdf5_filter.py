"""The HDF5 filter from `make` and that from setup.py need only libc, and read the same."""

import re
import shutil
import subprocess

from nll_jax.engines.native import hdf5_filter
from tests.conformance.conftest import need
from tests.conformance.readers import ROOT


def test_both_builds_need_only_libc_and_read_the_same(built, engine):
    need(shutil.which("h5dump") and shutil.which("readelf"), "this needs h5dump and readelf")
    dumps = []
    for folder in built / "hdf5", hdf5_filter.plugin_folder():
        (library,) = folder.iterdir()
        listing = subprocess.check_output(["readelf", "-dW", "--dyn-syms", library], text=True)
        needed = set(re.findall(r"NEEDED.*\[(\w+)", listing))
        assert {"libc"} <= needed <= {"libc", "libdl", "libpthread", "ld"}
        assert "UND H5" not in listing and "SYMBOLIC" in listing
        command = [shutil.which("h5dump"), ROOT / "tests/golden/hdf5/types.h5"]
        dumps.append(subprocess.check_output(command, env={"HDF5_PLUGIN_PATH": folder}))
    assert dumps[0] == dumps[1]
