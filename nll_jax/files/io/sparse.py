"""Files whose runs of zeros take no room on the disk."""

import io
import os
from typing import IO, Any

import numpy as np

_BLOCK_BYTES, _STEP_BYTES = 2**12, 2**22


def is_sparse(status: os.stat_result) -> bool:
    """Whether a file has holes, which Windows never tells. A small file may lie in its inode."""
    return hasattr(status, "st_blocks") and 512 * status.st_blocks + _BLOCK_BYTES < status.st_size


class SparseWriter(io.RawIOBase):
    """Writes to an empty file, and seeks past each block of zeros that would lengthen it.

    The file has its whole length once this is flushed or closed. Closing leaves the file open.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._length = stream, 0

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._stream.tell()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.flush()
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        self.flush()
        return self._stream.readinto(buffer)  # type: ignore[attr-defined]

    def flush(self) -> None:
        self._stream.truncate(self._length)

    def write(self, data: Any) -> int:
        content = np.frombuffer(data, np.uint8)
        if self.tell() < self._length:
            self._stream.write(content.data)
        else:
            for start in range(0, len(content), _STEP_BYTES):
                self._append(content[start : start + _STEP_BYTES])
        self._length = max(self._length, self.tell())
        return len(content)

    def _append(self, content: np.ndarray) -> None:
        """Cuts the content where the file's blocks start, and writes the runs that hold data."""
        first = -self.tell() % _BLOCK_BYTES or _BLOCK_BYTES
        starts = np.concatenate([[0], np.arange(first, len(content), _BLOCK_BYTES)])
        has_data = np.maximum.reduceat(content, starts) > 0
        runs = np.flatnonzero(np.diff(has_data, prepend=not has_data[0]))
        ends = [*starts[runs[1:]].tolist(), len(content)]
        for start, end, is_data in zip(starts[runs].tolist(), ends, has_data[runs], strict=True):
            if is_data:
                self._stream.write(content[start:end].data)
            else:
                self._stream.seek(end - start, os.SEEK_CUR)
