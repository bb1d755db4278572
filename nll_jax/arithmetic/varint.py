"""Unsigned integers in groups of seven bits, lowest first. A set top bit means that more follow."""

from nll_jax.errors import DamagedFileError

_MAX_BYTES = 9


def varints(*values: int) -> bytes:
    out = bytearray()
    for value in map(int, values):
        while value >= 0x80:
            out.append(value & 0x7F | 0x80)
            value >>= 7
        out.append(value)
    return bytes(out)


def read_varint(content: bytes | memoryview, position: int) -> tuple[int, int]:
    """The number at `position`, and the position after it."""
    value = 0
    for index, byte in enumerate(content[position : position + _MAX_BYTES]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, position + index + 1
    too_long = len(content) - position >= _MAX_BYTES
    raise DamagedFileError("a number is too long" if too_long else "a field is truncated")
