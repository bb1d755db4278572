from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import nll, nll_process, pack_as_2_0_0, picture  # noqa: F401


@pytest.fixture
def scan(nll):  # noqa: F811
    """Saves noisy waves under a name, in the current folder, and returns them."""

    def save(name, seed=0, dtype="u2", shape=(24, 32)):
        y, x = np.indices(shape)[-2:]
        noise = np.random.default_rng(seed).normal(0, 9, shape)
        samples = (1000 + 300 * np.sin(x / 5) * np.cos(y / 7) + noise).astype(dtype)
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with open(name, "wb") as stream:
            np.save(stream, samples)
        return samples

    return save


@pytest.fixture
def contents():
    """The bytes of each file below a folder, by its path there."""

    def read(top):
        paths = (path for path in Path(top).rglob("*") if path.is_file())
        return {path.relative_to(top).as_posix(): path.read_bytes() for path in paths}

    return read
