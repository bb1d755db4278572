"""NumPy's .npy files. Only plain samples are read, so a pickle is never opened."""

import io
import math

import numpy as np

from nll_jax.errors import DamagedFileError, FormatError
from nll_jax.files import metadata as meta
from nll_jax.files.budget import Budget
from nll_jax.format.document import Page


def require_supported(dtype: np.dtype) -> None:
    """Refuses samples that the codec does not take, and says what to do with them."""
    if dtype.name not in ("bool", "uint8", "uint16", "int16"):
        advice = "scale and round" if dtype.kind == "f" else "if the values fit, convert"
        raise FormatError(f"the samples are {dtype.name}; {advice} them to uint8, uint16 or int16")


def read(data: bytes, budget: Budget) -> list[Page]:
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    require_supported(dtype)
    if len(shape) not in (2, 3):
        raise FormatError(
            f"the array's shape is {shape}; reshape it to height x width or height x width x "
            "channels, or save a stack as a multi-page TIFF"
        )
    budget.admit(shape[0], shape[1], math.prod(shape[2:]))
    spare = len(data) - stream.tell() - math.prod(shape) * dtype.itemsize
    if spare < 0:
        raise DamagedFileError("the .npy file is truncated")
    if spare:
        raise FormatError("the .npy file has more after its first array; save one array a file")
    samples = np.frombuffer(data, dtype, offset=stream.tell())
    return [Page(samples.reshape(shape, order="F" if fortran_order else "C"))]


def write(pages: list[Page]) -> bytes:
    """Several pages, which have one shape, become the first axis."""
    arrays = [meta.samples_in_range(page) for page in pages]
    stream = io.BytesIO()
    np.save(stream, arrays[0] if len(arrays) == 1 else np.stack(arrays), allow_pickle=False)
    return stream.getvalue()
