"""An HDF5 chunk that is deflated, and perhaps shuffled and checksummed. It is the coding `hdf5`."""

import math
import zlib
from typing import NamedTuple

import imagecodecs
import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.format.byte_fields import Buffer

_DEFLATE, _SHUFFLE, _FLETCHER = 1, 2, 3
_CHECK_BYTES = 4
# netCDF checksums a chunk's samples, and h5py its compressed bytes.
_UNCHECKED, _CHECKED_FIRST, _CHECKED_LAST = range(3)


def _with_fletcher32(content: bytes) -> bytes:
    return content + int(imagecodecs.h5checksum_fletcher32(content)).to_bytes(
        _CHECK_BYTES, "little"
    )


def _transposed(content: bytes, shape: tuple[int, int]) -> bytes:
    """Bytes that do not fill a sample stay at the end."""
    size = math.prod(shape)
    return np.frombuffer(content, np.uint8, size).reshape(shape).T.tobytes() + content[size:]


class Pipeline(NamedTuple):
    """A dataset's filters and chunk shape, which are the numbers of the coding `hdf5`."""

    is_shuffled: int
    check: int
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, filters: tuple[int, ...], chunk: tuple[int, ...]) -> "Pipeline | None":
        """The pipeline that the IDs of a dataset's filters describe, or None for other filters."""
        for is_shuffled, core in enumerate([(_DEFLATE,), (_SHUFFLE, _DEFLATE)]):
            for check, known in enumerate([core, (_FLETCHER, *core), (*core, _FLETCHER)]):
                if filters == known:
                    return cls(is_shuffled, check, chunk)
        return None

    @property
    def coding(self) -> str:
        return " ".join(map(str, ("hdf5", self.is_shuffled, self.check, *self.chunk)))

    def decode(self, packed: Buffer, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        """The part of the chunk, of this shape, that lies within its dataset."""
        count = math.prod(self.chunk)
        size = count * dtype.itemsize + _CHECK_BYTES * (self.check == _CHECKED_FIRST)
        content = zlib.decompressobj().decompress(packed, size + 1)
        if len(content) != size:
            raise DamagedFileError("a chunk of the HDF5 file has the wrong size")
        if self.is_shuffled:
            content = _transposed(content, (dtype.itemsize, size // dtype.itemsize))
        return np.frombuffer(content, dtype, count).reshape(self.chunk)[tuple(map(slice, shape))]

    def encode(self, box: np.ndarray, length: int) -> bytes:
        """The chunk in exactly `length` bytes, since the file's index of chunks cannot change.

        HDF5 passes over what follows a stream. A chunk that no longer fits is zeros, which HDF5
        reports as an error when that chunk is read.
        """
        padding = [(0, whole - part) for whole, part in zip(self.chunk, box.shape, strict=True)]
        content = np.pad(box, padding, "edge").astype(box.dtype).tobytes()
        content = _with_fletcher32(content) if self.check == _CHECKED_FIRST else content
        if self.is_shuffled:
            content = _transposed(content, (len(content) // box.itemsize, box.itemsize))
        room = max(0, length - _CHECK_BYTES * (self.check == _CHECKED_LAST))
        streams = (imagecodecs.deflate_encode(content, level) for level in (6, 12))
        stream = next((bytes(each) for each in streams if len(each) <= room), b"").ljust(
            room, b"\0"
        )
        return (_with_fletcher32(stream) if self.check == _CHECKED_LAST else stream)[:length]
