"""What the tests of the HDF5 filter write, and how they judge what comes back."""

from fractions import Fraction

import numpy as np

from nll_jax.format.hdf5_filter import FILTER_ID


def field(shape=(40, 50), dtype="f4", seed=0):
    """Smooth with some noise, from about 20 to 100."""
    waves = sum(np.sin(axis / 5 + seed) for axis in np.indices(shape)) / len(shape)
    return (60 + 36 * waves + np.random.default_rng(seed).normal(size=shape)).astype(dtype)


def largest_error(found, original):
    """Exactly, which no dtype of NumPy is for all."""
    moved = found != original
    pairs = zip(found[moved].tolist(), original[moved].tolist(), strict=True)
    return max((abs(Fraction(a) - Fraction(b)) for a, b in pairs), default=0)


def stored_values(dataset):
    """Our filter's parameters. It must be mandatory, and no chunk may have skipped it."""
    flags, values, _ = dataset.id.get_create_plist().get_filter_by_id(FILTER_ID)
    assert flags == 0
    chunks = map(dataset.id.get_chunk_info, range(dataset.id.get_num_chunks()))
    assert not any(chunk.filter_mask for chunk in chunks)
    return values
