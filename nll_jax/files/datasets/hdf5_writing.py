"""Writes the HDF5 file that a repacked one is: its container, its datasets and their chunks."""

import contextlib
import functools
import io
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

import h5py
import numpy as np
from h5py import h5d, h5f, h5o, h5p, h5s, h5z

from nll_jax.engines.native.hdf5_filter import register_with_h5py
from nll_jax.errors import NllError
from nll_jax.files.datasets.chunk_stream import ChunkForm, coded_chunks
from nll_jax.files.datasets.hdf5 import HDF5_ERRORS
from nll_jax.files.datasets.hdf5_values import Handle
from nll_jax.files.datasets.model import encode_name
from nll_jax.files.datasets.storage import Storage
from nll_jax.format.hdf5_filter import FILTER_ID

ORDERED = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED
_DEFLATE_LEVEL = 6


class _Target(io.RawIOBase):
    """Hides a failed write from HDF5, which cannot close a file after one and may then crash.

    What is written from then on stays in memory, since HDF5 may read it back.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._file = io.FileIO(stream.fileno(), "r+", closefd=False)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        room, start = memoryview(buffer).cast("B"), self._file.tell()
        count = self._file.readinto(room) or 0
        room[count:] = bytes(len(room) - count)
        for offset, content in self._unwritten:
            low, high = max(offset, start), min(offset + len(content), start + len(room))
            if low < high:
                room[low - start : high - start] = content[low - offset : high - offset]
        return len(room)

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        if rest:
            self._unwritten.append((self._file.tell(), bytes(rest)))
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error


class Output:
    """An HDF5 file that is being written.

    Attributes:
        check: Raises the error of any write that has failed. A writer calls it often.
        open: Gives an object by its path.
    """

    def __init__(self, file: h5py.File, check: Callable[[], None]) -> None:
        self.file, self.check = file, check
        self.open = functools.lru_cache(1)(lambda path: h5o.open(file.id, encode_name(path)))

    def write_chunks(
        self, storages: Mapping[str, Storage], progress: Callable[[int], object]
    ) -> None:
        """Writes the chunks of the streamed variables. `storages` are by their paths in HDF5."""
        paths = {id(storage): path for path, storage in storages.items()}
        form = ChunkForm(_deflate, any_axis_grows=False)
        with contextlib.closing(coded_chunks(storages.values(), form, progress)) as chunks:
            for storage, box, content in chunks:
                corner = tuple(span.start for span in box)
                self.open(paths[id(storage)]).write_direct_chunk(corner, content)
                self.check()

    def stored_bytes(self, storages: Mapping[str, Storage]) -> dict[str, int]:
        return {s.variable.path: self.open(path).get_storage_size() for path, s in storages.items()}


def _deflate(chunk: np.ndarray) -> bytes:
    """Compresses a chunk as HDF5's filters shuffle and deflate do."""
    planes = np.ascontiguousarray(chunk).reshape(-1).view(np.uint8).reshape(-1, chunk.itemsize).T
    return zlib.compress(planes.tobytes(), _DEFLATE_LEVEL)


def ordered(kind: Any, links: int = ORDERED, attributes: int = ORDERED) -> Handle:
    """Properties for a new file or group. Times are left out, so that two runs write one file."""
    creation = h5p.create(kind)
    creation.set_link_creation_order(links)
    creation.set_attr_creation_order(attributes)
    creation.set_obj_track_times(False)
    return creation


@contextlib.contextmanager
def new_file(stream: IO[bytes], creation: Handle, user_block: bytes = b"") -> Iterator[Output]:
    """Writes into an empty file on a disk."""
    target, access = _Target(stream), h5p.create(h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, target)
    # Every netCDF-4 library reads the structures of HDF5 1.8, and those allow large attributes.
    access.set_libver_bounds(h5f.LIBVER_V18, h5f.LIBVER_LATEST)
    creation.set_userblock(len(user_block))
    name = b"nll-output-%d" % id(target)
    try:
        with h5py.File(h5f.create(name, h5f.ACC_TRUNC, creation, access)) as file:
            yield Output(file, target.check)
    except NllError:
        target.check()
        raise
    except HDF5_ERRORS as error:
        target.check()
        if isinstance(error, OSError) and error.errno:
            raise
        raise NllError(f"HDF5 cannot write it: {error}") from None
    finally:
        # HDF5 would otherwise let go of the target after Python has ended, and crash.
        access.close()
    target.seek(0)
    target.write(user_block)
    target.check()


def set_storage(creation: Handle, storage: Storage) -> None:
    """Replaces the layout and the filters in a dataset's properties."""
    creation.set_obj_track_times(False)
    if creation.get_nfilters():
        creation.remove_filter(h5z.FILTER_ALL)
    if storage.chunks is None:
        if creation.get_layout() != h5d.COMPACT:
            creation.set_layout(h5d.CONTIGUOUS)
            creation.set_alloc_time(h5d.ALLOC_TIME_LATE)
        return
    creation.set_chunk(storage.chunks)
    creation.set_alloc_time(h5d.ALLOC_TIME_INCR)
    if storage.settings:
        register_with_h5py()
        creation.set_filter(FILTER_ID, h5z.FLAG_MANDATORY, storage.settings.to_values())
    elif storage.method == "deflate":
        creation.set_shuffle()
        creation.set_deflate(_DEFLATE_LEVEL)


def space_of(shape: Sequence[int], limits: Sequence[int | None]) -> Handle:
    most = tuple(h5s.UNLIMITED if limit is None else limit for limit in limits)
    return h5s.create_simple(tuple(shape), most)
