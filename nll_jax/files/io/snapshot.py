"""Reads a file that another program may be changing.

A write through a memory map need not move a file's modification time, and reading a map of a file
that is cut short ends the process with a signal. So all work is done on a private copy, and the
file is read once more at the end to see that it still is that copy.
"""

import errno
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

    def __init__(self, content: bytes | None) -> None:
        self._content = None if content is None else memoryview(content)
        self._sha256: str | None = None
        self.size = len(content or b"")

    @property
    def content(self) -> memoryview:
        assert self._content is not None
        return self._content

    @property
    def is_read(self) -> bool:
        return self._content is not None

    def blocks(self) -> Iterator[bytes | memoryview]:
        """The content in parts, for a caller that needs no copy of the whole."""
        yield self.content

    @property
    def sha256(self) -> str:
        self._sha256 = self._sha256 or _sha256(self.blocks())
        return self._sha256

    def require_unchanged(self) -> None:
        """Raises a ChangedError unless the source still holds what was read from it."""


class FileSnapshot(Snapshot):
    """A regular file's content.

    A large one is copied into `scratch()`, or with None only mapped.
    """

    def __init__(self, path: Path, scratch: Callable[[], Scratch] | None) -> None:
        self._path, self._scratch, self._status = path, scratch, path.stat()
        is_large = self._status.st_size >= mapping.LARGE_BYTES
        super().__init__(None if is_large else path.read_bytes())
        # Some small files, such as those under /proc, hold more or less than their stated size.
        self.size = self._status.st_size if is_large else self.size
        self.is_sparse = is_sparse(self._status)

    @property
    def content(self) -> memoryview:
        if self._content is None:
            self._content = self._copied() or self._mapped()
        return self._content

    def _copied(self) -> memoryview | None:
        if self._scratch is None:
            return None
        folder = self._scratch().folder or tempfile.gettempdir()
        taken = 512 * self._status.st_blocks if self.is_sparse else self.size
        if shutil.disk_usage(folder).free < _ROOM_FOR_A_COPY * taken:
            # A map follows the file, so a later change shows only against an earlier digest.
            self._sha256 = self.sha256
            return None
        digest = hashlib.sha256()
        with tempfile.TemporaryFile(dir=folder) as copy:
            with SparseWriter(copy) as writer:
                for block in self._read():
                    digest.update(block)
                    writer.write(block)
            earlier, self._sha256 = self._sha256, digest.hexdigest()
            if copy.seek(0, os.SEEK_END) != self.size or earlier not in (None, self._sha256):
                raise ChangedError(_CHANGED)
            return mapping.content_of(copy)

    def _mapped(self) -> memoryview:
        with self._path.open("rb") as stream:
            return mapping.content_of(stream)

    def blocks(self) -> Iterator[bytes | memoryview]:
        return super().blocks() if self.is_read else self._read()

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
