import pytest


@pytest.fixture(scope="session")
def h5py():
    return pytest.importorskip("h5py")


@pytest.fixture(scope="session")
def plugin(engine, h5py):
    import nll_jax.plugins.hdf5

    return nll_jax.plugins.hdf5


@pytest.fixture
def file(h5py, plugin, tmp_path):
    """With no chunk cache, so that what is read has been through the filter."""
    with h5py.File(tmp_path / "file.h5", "w", rdcc_nbytes=0) as opened:
        yield opened
