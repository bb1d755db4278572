"""The samples of an image that is stored whole, for `nll_jax.decode`."""

from typing import Any

import numpy as np

from nll_jax.codec import regions
from nll_jax.errors import NllError
from nll_jax.files import reading
from nll_jax.files.archive.restoring import checked
from nll_jax.format.archive import read_description, read_skeleton
from nll_jax.format.container import Container


def samples_of(file: Container, page: int | None, region: Any) -> np.ndarray:
    """Reads the image that `file` holds. `page` and `region` are as in `nll_jax.decode`."""
    file.check_length(whole=True)
    description = read_description(file)
    first = next(read_skeleton(file, description), b"")
    if reading.recognise(first) is None:
        file.require_pages()
    image = b"".join(checked(read_skeleton(file, description), description.check))
    arrays = [each.samples for each in reading.read_pages(image, limits=file.limits)]
    if page is not None:
        arrays = [arrays[regions.checked_page_number(page, len(arrays))]]
    if len({(array.shape, array.dtype) for array in arrays}) > 1:
        raise NllError(
            f"the file's {len(arrays)} pages differ in shape or dtype; choose one with page="
        )
    if len(arrays) > 1 and regions.has_slices(region):
        stack = np.stack(arrays)
        return stack[regions.checked_region(region, stack.shape)]
    parts = [array[regions.checked_region(region, array.shape)] for array in arrays]
    return np.stack(parts) if len(parts) > 1 else parts[0].copy()
