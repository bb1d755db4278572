"""The primitives of the file format: varints, checksums and bounded decompression."""

import lzma
import math
import mmap
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from nll_jax.arithmetic.varint import read_varint, varints
from nll_jax.errors import DamagedFileError, NllError

Buffer = bytes | bytearray | memoryview | mmap.mmap

CHECKSUM_BYTES = 4


def as_view(data: Buffer) -> memoryview:
    """`data` as bytes, without a copy, so that a mapped file is read only where it is used."""
    try:
        return memoryview(data).cast("B")
    except (TypeError, ValueError):
        raise NllError(
            f"expected the bytes of a .nll file, not {type(data).__name__}; "
            "read a file with Path(name).read_bytes()"
        ) from None


def counted(values: Iterable[int]) -> bytes:
    """The number of values, then the values."""
    values = list(values)
    return varints(len(values), *values)


def sized(content: bytes) -> bytes:
    """The length of `content`, then `content`."""
    return varints(len(content)) + content


def checksum(content: Buffer, seed: int = 0) -> bytes:
    """CRC-32, continued from `seed`."""
    return zlib.crc32(content, seed).to_bytes(CHECKSUM_BYTES, "little")


def seal(content: bytes, seed: int = 0) -> bytes:
    """`content` followed by its checksum."""
    return content + checksum(content, seed)


def unseal(chunk: memoryview, seed: int = 0) -> memoryview:
    """The content that `seal` was given."""
    content = chunk[:-CHECKSUM_BYTES]
    if checksum(content, seed) != chunk[-CHECKSUM_BYTES:]:
        raise DamagedFileError("the checksum of its stored bytes differs")
    return content


def deflate(content: bytes, level: int = 9) -> bytes:
    """A bare DEFLATE stream: the container has checksums of its own."""
    return zlib.compress(content, level, wbits=-15)


def inflate(stream: Buffer, size: int) -> bytes:
    """Exactly `size` bytes from a bare DEFLATE stream; a longer one is never expanded."""
    return expand(zlib.decompressobj(wbits=-15), stream, size)


def expand(decompressor: Any, stream: Buffer, size: int) -> bytes:
    """Exactly `size` bytes through a zlib or LZMA decompressor."""
    try:
        content = decompressor.decompress(stream, size + 1)
    except (zlib.error, lzma.LZMAError) as error:
        raise DamagedFileError(f"a compressed stream is malformed ({error})") from None
    if len(content) != size or not decompressor.eof or decompressor.unused_data:
        raise DamagedFileError("a compressed stream does not have its stated length")
    return content


def zstd(content: bytes, level: int) -> bytes:
    """One Zstandard frame."""
    import imagecodecs

    return bytes(imagecodecs.zstd_encode(content, level))


def unzstd(frame: Buffer, size: int) -> memoryview:
    """Exactly `size` bytes from Zstandard; a longer content is never expanded."""
    import imagecodecs

    try:
        content = imagecodecs.zstd_decode(bytes(frame), out=bytearray(size + 1))
    except (imagecodecs.ZstdError, ValueError) as error:
        raise DamagedFileError(f"a compressed stream is malformed ({error})") from None
    if len(content) != size:
        raise DamagedFileError("a compressed stream does not have its stated length")
    return memoryview(content)


def little_endian(values: np.ndarray) -> bytes:
    """The values as little-endian bytes, in row-major order."""
    return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()


class Reader:
    """Reads fields in order, and refuses to run past the end."""

    def __init__(self, content: Buffer) -> None:
        self._content = memoryview(content)
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._content) - self.position

    def take(self, size: int) -> memoryview:
        if size > self.remaining:
            raise DamagedFileError("a field is truncated")
        self.position += size
        return self._content[self.position - size : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value, self.position = read_varint(self._content, self.position)
        return value

    def within(self, low: int, high: int, name: str) -> int:
        """A varint that must lie in low..high."""
        value = self.varint()
        if not low <= value <= high:
            raise DamagedFileError(f"{name} is {value}, outside {low}..{high}")
        return value

    def sized(self) -> memoryview:
        return self.take(self.varint())

    def array(self, count: int, dtype: np.dtype) -> np.ndarray:
        """Little-endian values, in the machine's byte order."""
        stored = np.frombuffer(self.take(count * dtype.itemsize), dtype.newbyteorder("<"))
        return stored.astype(dtype)

    def signed(self) -> int:
        half, is_negative = divmod(self.varint(), 2)
        return -half - 1 if is_negative else half

    def real(self) -> float:
        """A whole number times a power of two, which must be a finite float64."""
        whole = self.signed()
        exponent = self.signed() if whole else 0
        fits = abs(whole) < 2**53 and exponent >= -1074
        if not fits or exponent + abs(whole).bit_length() > 1024:
            raise DamagedFileError("a number is out of range")
        return math.ldexp(whole, exponent)

    def text(self) -> str:
        try:
            return str(self.sized(), "utf-8")
        except UnicodeDecodeError:
            raise DamagedFileError("a name is not UTF-8") from None

    def since(self, position: int) -> bytes:
        """What has been read from `position` on."""
        return bytes(self._content[position : self.position])

    def rest(self) -> memoryview:
        return self.take(self.remaining)

    def finish(self) -> None:
        if self.remaining:
            raise DamagedFileError(f"{self.remaining} bytes follow the last field")
