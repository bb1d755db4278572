"""Pieces: the compressed bytes in an archive's sections. See docs/spec/archive-format.md."""

from collections.abc import Callable, Iterable, Iterator

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.byte_fields import Buffer

MAX_SKELETON_PIECE = 2**22
_PLAIN, _DEFLATE, _ZSTANDARD = range(3)
# Up to this length the slowest methods take no time to speak of.
_SHORT_PIECE_BYTES = 2**18


def pack_piece(content: bytes) -> bytes:
    forms = {_PLAIN: content}
    if len(content) <= _SHORT_PIECE_BYTES:
        forms[_DEFLATE] = byte_fields.deflate(content)
        if 2**10 < len(content) > len(forms[_DEFLATE]) * 1.1:
            forms[_ZSTANDARD] = byte_fields.zstd(content, 15)
    else:
        forms[_ZSTANDARD] = quick = byte_fields.zstd(content, 1)
        if len(quick) < 0.97 * len(content):
            forms[_ZSTANDARD] = min(quick, byte_fields.zstd(content, 10), key=len)
    method = min(forms, key=lambda method: len(forms[method]))
    return bytes([method]) + byte_fields.varints(len(content)) + forms[method]


def unpack_piece(piece: Buffer, check_length: Callable[[int], object]) -> Buffer:
    """A piece's content. `check_length` may refuse its length before anything is expanded."""
    reader = byte_fields.Reader(piece)
    method, length = reader.byte(), reader.varint()
    check_length(length)
    if method == _DEFLATE:
        return byte_fields.inflate(reader.rest(), length)
    if method == _ZSTANDARD:
        return byte_fields.unzstd(reader.rest(), length)
    if method != _PLAIN or length != reader.remaining:
        raise DamagedFileError("a piece has an unknown method, or not its stated length")
    return reader.rest()


class Joined:
    """Runs of bytes, read as one. Only the run in hand is held."""

    def __init__(self, runs: Iterable[Buffer]) -> None:
        self._runs = iter(runs)
        self._rest = memoryview(b"")

    def take(self, count: int) -> Iterator[memoryview]:
        """The next `count` bytes, or as many as there are."""
        while count:
            if not self._rest:
                if (run := next(self._runs, None)) is None:
                    return
                self._rest = memoryview(run)
            part, self._rest = self._rest[:count], self._rest[count:]
            count -= len(part)
            yield part

    def read(self, count: int) -> bytes:
        return b"".join(self.take(count))
