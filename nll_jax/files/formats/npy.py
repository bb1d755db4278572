"""NumPy's .npy files. Only plain samples are read, so a pickle is never opened."""

import io
import math
from typing import IO

import numpy as np

from nll_jax.errors import DamagedFileError, FormatError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.budget import Budget
from nll_jax.format.document import Limits, Page
from nll_jax.format.volume import MAX_AXES

# This is room for any header, since NumPy itself refuses far shorter ones.
_HEADER_ROOM = 2**17


def require_supported(dtype: np.dtype) -> None:
    """Refuses samples that the codec does not take, and says what to do with them."""
    from nll_jax.codec.arguments import check_dtype

    try:
        check_dtype(dtype)
    except NllError as error:
        raise FormatError(str(error)) from None


def read_header(data: bytes | memoryview) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether the order is Fortran's, the dtype, and where the samples start."""
    stream = io.BytesIO(data[:_HEADER_ROOM])
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    require_supported(dtype)
    if not 1 <= len(shape) <= MAX_AXES:
        raise FormatError(f"the array's shape is {shape}; reshape it to 1 to {MAX_AXES} axes")
    if min(shape) < 1:
        raise FormatError(f"the array of shape {shape} is empty")
    return shape, fortran_order, dtype, stream.tell()


def read(data: bytes | memoryview, budget: Budget) -> list[Page]:
    """The samples are a view of `data`."""
    shape, fortran_order, dtype, start = read_header(data)
    if len(shape) in (2, 3) and math.prod(shape[2:]) <= Limits.max_channels:
        budget.admit(shape[0], shape[1], math.prod(shape[2:]))
    else:
        # What counts as a pixel depends on the axes, which the encoder settles.
        budget.limits.check("samples", math.prod(shape))
    spare = len(data) - start - math.prod(shape) * dtype.itemsize
    if spare < 0:
        raise DamagedFileError("the .npy file is truncated")
    if spare:
        raise FormatError("the .npy file has more after its first array; save one array a file")
    samples = np.frombuffer(data, dtype, offset=start)
    return [Page(samples.reshape(shape, order="F" if fortran_order else "C"))]


def shape_of(pages: list[Page]) -> tuple[int, ...]:
    """Several pages, which have one shape, become the first axis."""
    return (len(pages),) * (len(pages) > 1) + pages[0].samples.shape


def write_header(stream: IO[bytes], pages: list[Page]) -> None:
    """What precedes the pages' samples, which follow in C order."""
    descr = np.lib.format.dtype_to_descr(pages[0].samples.dtype)
    fields = {"descr": descr, "fortran_order": False, "shape": shape_of(pages)}
    np.lib.format.write_array_header_1_0(stream, fields)


def write(pages: list[Page]) -> bytes:
    stream = io.BytesIO()
    write_header(stream, pages)
    for page in pages:
        stream.write(np.ascontiguousarray(meta.samples_in_range(page), page.samples.dtype).data)
    return stream.getvalue()
