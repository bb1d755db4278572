"""The Zarr stores that each release wrote open, and keep their bound when they are written to."""

import json
import shutil

import numpy as np
import pytest
import zarr

import nll_jax
from tests.golden.zarr_stores import FOLDER, arrays, digest

DIGESTS = json.loads((FOLDER / "digests.json").read_text())


@pytest.mark.parametrize("name", DIGESTS)
def test_a_golden_store_gives_its_samples_and_can_be_written_to(engine, tmp_path, name):
    release, array_name = name.split("/")
    shutil.unpack_archive(FOLDER / f"{release}.zip", tmp_path)
    array = zarr.open_array(tmp_path / array_name, mode="r+")
    assert digest(array) == DIGESTS[name]

    array[0, :3, :3] = 7
    samples, options = next(case[1:] for case in arrays(3) if case[0] == array_name)
    is_zarr_3 = "serializer" in options
    settings = (
        options["serializer"].to_settings() if is_zarr_3 else options["compressors"].get_config()
    )
    original, found = samples[:, 3:].astype("f8"), array[:, 3:]
    bound = np.maximum(settings["tau"], settings.get("pointwise", 0) * abs(original))
    np.testing.assert_array_equal(np.isnan(found), np.isnan(original))
    assert not (abs(found - original) > bound).any()


def test_this_release_has_a_golden_store():
    assert (FOLDER / f"{nll_jax.__version__}.zip").exists(), "run tests/golden/zarr_stores.py"
