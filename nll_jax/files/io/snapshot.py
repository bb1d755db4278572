"""Reads a file that another program may be changing.

A write through a memory map need not move a file's modification time, and reading a map of a file
that is cut short ends the process with a signal. So all work is done on a private copy, and the
file is read once more at the end to see that it still is that copy.
"""

import errno
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.io import mapping
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.io.sparse import SparseWriter, is_sparse

_BLOCK_BYTES = 2**20
# The copy must leave room for the work on it.
_ROOM_FOR_A_COPY = 3
_CHANGED = "it changed while it was being read; try again once nothing writes to it"


class ChangedError(NllError):
    """The source is no longer what was read from it."""


class Snapshot:
    """Content that cannot change, such as what was read from a pipe."""

    is_sparse = False

    def __init__(self, content: bytes) -> None:
        self._bytes, self.size = content, len(content)

    @functools.cached_property
    def content(self) -> memoryview:
        return memoryview(self._bytes)

    def blocks(self) -> Iterator[bytes | memoryview]:
        """The content in parts, for a caller that needs no copy of the whole."""
        yield self.content

    @functools.cached_property
    def sha256(self) -> str:
        return _sha256(self.blocks())

    def require_unchanged(self) -> None:
        """Raises a ChangedError unless the source still holds what was read from it."""


class FileSnapshot(Snapshot):
    """Of a regular file. A large one is copied into `scratch()`, or with None only mapped."""

    def __init__(self, path: Path, scratch: Callable[[], Scratch] | None) -> None:
        self._path, self._scratch, self._status = path, scratch, path.stat()
        self.size, self.is_sparse = self._status.st_size, is_sparse(self._status)
        if self.size < mapping.LARGE_BYTES:
            # Some files, such as those under /proc, hold more or less than their stated size.
            super().__init__(path.read_bytes())
            vars(self)["content"] = memoryview(self._bytes)

    @functools.cached_property
    def content(self) -> memoryview:
        folder = self._scratch and (self._scratch().folder or Path(tempfile.gettempdir()))
        needed = _ROOM_FOR_A_COPY * (512 * self._status.st_blocks if self.is_sparse else self.size)
        if folder is None or shutil.disk_usage(folder).free < needed:
            if folder is not None:
                # A map follows the file, so a later change shows only against an earlier digest.
                vars(self)["sha256"] = _sha256(self._read())
            with self._path.open("rb") as stream:
                return mapping.content_of(stream)
        with tempfile.TemporaryFile(dir=folder) as copy:
            with SparseWriter(copy) as writer:
                writer.writelines(self._read())
            if copy.seek(0, os.SEEK_END) != self.size:
                raise ChangedError(_CHANGED)
            return mapping.content_of(copy)

    def blocks(self) -> Iterator[bytes | memoryview]:
        return super().blocks() if "content" in vars(self) else self._read()

    def _read(self) -> Iterator[bytes]:
        """Stops one block past the first size, so that a growing file has an end."""
        with self._path.open("rb", buffering=0) as stream:
            while stream.tell() <= self.size and (block := stream.read(_BLOCK_BYTES)):
                yield block

    def require_unchanged(self) -> None:
        try:
            is_same = self.sha256 == _sha256(self._read())
            is_same &= _stamp(self._path.stat()) == _stamp(self._status)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            is_same = False
        if not is_same:
            raise ChangedError(_CHANGED)


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _sha256(blocks: Iterator[bytes | memoryview]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()
