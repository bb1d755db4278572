"""A .nll file in an open stream, of which only the parts that are used are read."""

import os
import threading
from typing import IO


class StreamView:
    """The bytes of a seekable stream from `start` on. Several threads may slice it at once."""

    def __init__(self, stream: IO[bytes], start: int) -> None:
        self._stream, self._start = stream, start
        self._reading = threading.Lock()
        stream.seek(0, os.SEEK_END)
        self._length = max(0, stream.tell() - start)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> memoryview:
        first, end, _ = part.indices(self._length)
        pieces = []
        with self._reading:
            self._stream.seek(self._start + first)
            # An unbuffered stream may give less than it is asked for.
            while first < end and (piece := self._stream.read(end - first)):
                pieces.append(piece)
                first += len(piece)
        return memoryview(b"".join(pieces))
