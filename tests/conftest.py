import gc
import importlib.metadata
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from hypothesis import HealthCheck, settings

import nll_jax
from nll_jax.engines.native import hdf5_filter, library

pytest_plugins = ["tests.selection"]

# A background job inherits an ignored SIGINT, and would pass it on to the processes of the tests.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tracing makes millions of objects, and by default the collector walks them over and over.
gc.set_threshold(50_000, 20, 100)

# The tests run small programs once, so compiling is nearly all of their time. These flags make that
# five times as quick. tests/engines/test_portability.py runs the compiler as users have it.
QUICK_COMPILER = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if importlib.metadata.version("jaxlib").startswith("0.10."):
    # XLA aborts on a flag that it does not know, and later releases lack this one.
    QUICK_COMPILER += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILER)

# Another build of the native engine or the HDF5 filter to test, such as one with sanitizers.
library.PATH = Path(os.environ.get("NLL_TEST_ENGINE", library.PATH))
hdf5_filter.PATH = Path(os.environ.get("NLL_TEST_FILTER", hdf5_filter.PATH))

# No deadline, because the example that meets a new tile shape waits for XLA to compile it.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The imported modules live to the end, so no collection need walk them.
    gc.freeze()


def pytest_sessionfinish():
    # pytest ends with several full collections, and xdist interrupts a worker that is slow to exit.
    gc.freeze()


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("NLL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("NLL_DATA does not name the folder of real test images")
    return Path(folder)


@pytest.fixture(scope="session")
def engine():
    if library.load() is None:
        assert not os.environ.get("CI"), "the native engine was not built"
        pytest.skip("the native engine is not built")
    return library.load()


@pytest.fixture(scope="session")
def params():
    return nll_jax.load_params()


@pytest.fixture(scope="session")
def predictive_params():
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


@pytest.fixture(scope="session")
def assert_within():
    """Checks that a decoded array has the original's shape and dtype and keeps the bound."""

    def check(decoded, original, tau):
        assert (decoded.shape, decoded.dtype) == (original.shape, original.dtype)
        assert np.abs(decoded.astype(np.int64) - original.astype(np.int64)).max() <= tau

    return check


@pytest.fixture(scope="session")
def round_trip(params, assert_within):
    """Encodes and decodes an array, checks the bound, and returns the file."""

    def run(image, tau=0, model=params, **options):
        data = nll_jax.encode(model, image, tau, **options)
        assert_within(nll_jax.decode(model, data), np.asarray(image), tau)
        return data

    return run


@pytest.fixture
def small_tiles(monkeypatch):
    """Tiles of 24x32, so that `photo` has four."""
    monkeypatch.setattr(
        "nll_jax.engines.geometry.tile_shape", lambda h, w, effort: (min(h, 24), min(w, 32))
    )


@pytest.fixture
def model_only(monkeypatch):
    """Keeps the classic methods from winning, so that a test reaches the model on any image."""
    monkeypatch.setattr(
        "nll_jax.codec.classic_choice.records_smaller_than", lambda *arguments: None
    )
    monkeypatch.setattr("nll_jax.format.classic.packed_size", lambda levels: 2**62)
