"""Arrays that lie in a file, so that their size is not bounded by memory."""

import errno
import mmap
import os
from collections.abc import Sequence
from typing import IO

import numpy as np

from nll_jax.format.document import Page

# Samples that take this many bytes are worked on through files.
LARGE_BYTES = 2**26


def is_large(pages: Sequence[Page]) -> bool:
    return sum(page.samples.nbytes for page in pages) >= LARGE_BYTES


def append_arrays(stream: IO[bytes], like: Sequence[Page]) -> list[np.ndarray]:
    """Lengthens a file by an array like each page's, and maps those for writing."""
    stream.flush()
    start = stream.tell()
    end = start + sum(page.samples.nbytes for page in like)
    _reserve(stream, end)
    mapped, arrays = mmap.mmap(stream.fileno(), end), []
    for page in like:
        arrays.append(np.ndarray(page.samples.shape, page.samples.dtype, mapped, start))
        start += page.samples.nbytes
    return arrays


def _reserve(stream: IO[bytes], size: int) -> None:
    """A disk that fills up under a map ends the process with a signal, so take the room first."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(stream.fileno(), 0, size)
            return
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
    while (missing := size - stream.tell()) > 0:
        stream.write(bytes(min(missing, 2**24)))
    stream.flush()
