import os
from pathlib import Path

import pytest
import skimage.data
from hypothesis import HealthCheck, settings

import nll_jax

# No deadline, because the example that meets a new tile shape waits for XLA to compile it.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("NLL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("NLL_DATA does not name the folder of real test images")
    return Path(folder)


@pytest.fixture(scope="session")
def params():
    return nll_jax.load_params("predictive")


@pytest.fixture(scope="session")
def layered_params():
    return nll_jax.load_params("layered")


@pytest.fixture(scope="session")
def photo():
    """A 48x64 piece of a real photograph, uint8 RGB and read-only."""
    crop = skimage.data.astronaut()[90:138, 190:254].copy()
    crop.flags.writeable = False
    return crop
