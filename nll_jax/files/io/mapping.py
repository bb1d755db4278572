"""Arrays that lie in a file, so that their size is not bounded by memory."""

import dataclasses
import errno
import io
import itertools
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from nll_jax.format.document import Page

T = TypeVar("T")

# Samples that take this many bytes are worked on through files.
LARGE_BYTES = 2**26
_SAMPLES_AT_ONCE = 2**20


def is_large(pages: Sequence[Page]) -> bool:
    return sum(page.samples.nbytes for page in pages) >= LARGE_BYTES


def blocks(shape: tuple[int, ...], whole_axes: int = 0) -> Iterator[tuple[slice, ...]]:
    """Small parts of an array, in row-major order. The last `whole_axes` axes are never cut."""
    room = _SAMPLES_AT_ONCE
    steps: list[int] = []
    for length in reversed(shape):
        steps.insert(0, length if len(steps) < whole_axes else max(1, min(length, room)))
        room //= length
    starts = (range(0, length, step) for length, step in zip(shape, steps, strict=True))
    for corner in itertools.product(*starts):
        yield tuple(slice(at, at + step) for at, step in zip(corner, steps, strict=True))


@dataclasses.dataclass(frozen=True)
class Scratch:
    """Room for work: in memory if it is small, and else in nameless files in `folder`."""

    folder: Path | None = None

    def stream(self, size: int) -> IO[bytes]:
        """An empty stream with room for about `size` bytes."""
        return io.BytesIO() if size < LARGE_BYTES else tempfile.TemporaryFile(dir=self.folder)

    def arrays(self, like: Sequence[Page]) -> list[np.ndarray]:
        """Arrays of zeros, with each page's shape and dtype."""
        if not is_large(like):
            return [np.zeros(page.samples.shape, page.samples.dtype) for page in like]
        with tempfile.TemporaryFile(dir=self.folder) as stream:
            try:
                return append_arrays(stream, like)
            except OSError as error:
                folder = self.folder or f"{tempfile.gettempdir()} (TMPDIR)"
                raise OSError(error.errno, error.strerror, str(folder)) from error


def content_of(stream: IO[bytes]) -> memoryview:
    """All that was written to a stream from `Scratch`. It outlives the stream."""
    if isinstance(stream, io.BytesIO):
        return memoryview(stream.getvalue())
    if not stream.seek(0, os.SEEK_END):
        return memoryview(b"")
    stream.flush()
    return memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))


class ViewStream(io.RawIOBase):
    """A stream over mapped bytes, for libraries that want one. io.BytesIO would copy them all."""

    def __init__(self, content: memoryview) -> None:
        self._content, self._position = content, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, len(self._content))[whence] + offset)
        return self._position

    def read(self, size: int = -1) -> bytes:
        part = self._content[self._position :][: None if size < 0 else size]
        self._position += len(part)
        return bytes(part)

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        part = self.read(len(target))
        target[: len(part)] = part
        return len(part)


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


def fill_in_place(
    stream: IO[bytes], like: Sequence[Page], fill: Callable[[list[np.ndarray]], T]
) -> T:
    """Has `fill` write `append_arrays`, and keeps no map, so that Windows can rename the file."""
    arrays = append_arrays(stream, like)
    result = fill(arrays)
    # On Windows, syncing a file leaves out what was written through a map.
    assert isinstance(arrays[0].base, mmap.mmap)
    arrays[0].base.flush()
    return result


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
