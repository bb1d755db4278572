import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from nll_jax.files import read_pages
from nll_jax.files.writing import write_pages


@pytest.fixture
def noise():
    rng = np.random.default_rng(0)

    def make(shape, dtype="u1", top=None):
        if np.dtype(dtype) == bool:
            return rng.random(shape) < 0.5
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, top or limits.max, shape, endpoint=True).astype(dtype)

    return make


@pytest.fixture
def by_pillow():
    """The bytes that Pillow writes for an array or an image."""

    def save(image, format, **options):
        stream = io.BytesIO()
        image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
        image.save(stream, format, **options)
        return stream.getvalue()

    return save


@pytest.fixture
def by_tifffile():
    def save(samples, **options):
        stream = io.BytesIO()
        tifffile.imwrite(stream, samples, **options)
        return stream.getvalue()

    return save


@pytest.fixture
def convert():
    """Reads an image file and writes it again, for another library to open."""
    return lambda data, format: io.BytesIO(write_pages(read_pages(data), format))
