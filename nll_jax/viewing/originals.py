"""The original that a .nll file is compared with, in the one form that the page reads."""

import io
import warnings
from collections.abc import Sequence

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files import read_pages
from nll_jax.files.archive import judging, recognition
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.files.outline import outline
from nll_jax.format.archive import read_description
from nll_jax.format.container import Container
from nll_jax.format.document import Page


def _original_pages(data: memoryview, file: Container) -> Sequence[Page]:
    """Read in the way that `file` was made."""
    if file.header.is_archive:
        joins_pages = judging.has_joined_pages(read_description(file))
        return recognition.survey(data, file.limits, Scratch(), joins_pages).pages
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotKeptWarning)
        return read_pages(data)


def as_npy(data: memoryview, file: Container) -> list[memoryview]:
    """An original of any format as what the page reads: a .npy file for each page, joined."""
    shapes = [page.samples.shape for page in outline(file, with_metadata=False)]
    arrays = [page.samples for page in _original_pages(data, file)]
    if len(arrays) == 1 < len(shapes) and len(arrays[0]) == len(shapes):
        arrays = list(arrays[0])
    elif len(shapes) == 1 < len(arrays) and len({array.shape for array in arrays}) == 1:
        arrays = [np.stack(arrays)]
    if len(arrays) != len(shapes):
        raise NllError(f"it has {len(arrays)} pages, and the .nll file has {len(shapes)}")
    pieces = []
    for array, shape in zip(arrays, shapes, strict=True):
        if np.squeeze(array).shape != tuple(length for length in shape if length > 1):
            raise NllError(f"it has the shape {array.shape}, and the .nll file has {shape}")
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, np.lib.format.header_data_from_array_1_0(array)
        )
        samples = array.ravel("F" if np.isfortran(array) else "C")
        pieces += [header.getbuffer(), samples.view(np.uint8).data]
    return pieces
