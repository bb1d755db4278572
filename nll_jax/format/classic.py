"""Lossless records that need no model: constant, packed bits, DEFLATE, LZMA, WebP and palettes.

Each takes levels, (height, width, channels) uint8 or uint16, and starts with its method's byte.
"""

import enum
import io
import lzma
import math
import struct
from typing import NamedTuple

import numpy as np

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import python_command
from nll_jax.format import byte_fields

MAX_PALETTE_COLOURS = 256

_LZMA_DICTIONARY_BYTES = 2**22
# A multiple of 8, so that every chunk ends on a byte.
_PACKING_CHUNK = 2**18
_WEBP_SIGNATURE = 0x2F
# The image's own bits follow the RIFF header (12 bytes), the chunk's (8), and signature and size
# (5).
_WEBP_HEADER_BYTES = 25
_WEBP_PLANES = {1: [0], 2: [0, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}

Shape = tuple[int, int, int]


class Method(enum.IntEnum):
    """The first byte of a record."""

    CONSTANT = 0
    PACKED = 1
    DEFLATE = 2
    LZMA = 3
    WEBP = 4
    PALETTE = 5


class Filter(enum.IntFlag):
    """The neighbours subtracted from each sample before a stream is compressed."""

    NONE = 0
    ABOVE = 1
    LEFT = 2
    BOTH = 3


class Stream(NamedTuple):
    """Levels as bytes for DEFLATE or LZMA, with the two bytes that say how they were laid out."""

    layout: bytes
    content: bytes


def constant_record(pixel: np.ndarray) -> bytes:
    """Every pixel has the levels `pixel`."""
    return bytes([Method.CONSTANT]) + byte_fields.varints(*pixel)


def packed_size(levels: np.ndarray) -> int:
    """The length of `packed_record`, without building it."""
    low, bits = _lowest_and_bits(levels)
    return 2 + len(byte_fields.varints(low)) + -(-levels.size * bits // 8)


def packed_record(levels: np.ndarray) -> bytes:
    """Each level less the lowest, in as few bits as the highest needs."""
    low, bits = _lowest_and_bits(levels)
    return (
        bytes([Method.PACKED, bits]) + byte_fields.varints(low) + _pack(levels.ravel() - low, bits)
    )


def to_stream(levels: np.ndarray, neighbours: Filter) -> Stream:
    """Filters the levels, and packs them if several fit in a byte."""
    bits = next(b for b in (1, 2, 4, 8, 16) if int(levels.max()) < 1 << b)
    for axis in _axes(neighbours):
        levels = np.diff(levels, axis=axis, prepend=levels.dtype.type(0))
    rows = levels.reshape(len(levels), -1) & (1 << bits) - 1
    # Rows start on a byte, so that a row which repeats the one above gives the same bytes.
    rows = np.pad(rows, ((0, 0), (0, _padded(rows.shape[1], bits) - rows.shape[1])))
    return Stream(bytes([bits, neighbours]), _pack(rows.ravel(), bits))


def deflate_record(stream: Stream, level: int) -> bytes:
    return bytes([Method.DEFLATE]) + stream.layout + byte_fields.deflate(stream.content, level)


def lzma_record(stream: Stream) -> bytes:
    options = {**_lzma_filter(len(stream.content)), "preset": 6, "nice_len": 273, "pb": 0}
    packed = lzma.compress(stream.content, lzma.FORMAT_RAW, filters=[options])
    return bytes([Method.LZMA]) + stream.layout + packed


def suits_webp(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return dtype == np.uint8 and shape[2] in _WEBP_PLANES


def webp_record(levels: np.ndarray, method: int, quality: int) -> bytes:
    """Lossless WebP without its headers, which the tile's shape implies."""
    from PIL import Image

    image = Image.fromarray(levels[..., 0] if levels.shape[2] == 1 else levels)
    file = io.BytesIO()
    _require_webp()
    image.convert("RGB" if levels.shape[2] % 2 else "RGBA").save(
        file, "WEBP", lossless=True, exact=True, method=method, quality=quality
    )
    content = file.getvalue()
    (size,) = struct.unpack_from("<I", content, 16)
    return bytes([Method.WEBP]) + content[_WEBP_HEADER_BYTES : 20 + size]


def palette_prefix(colours: np.ndarray) -> bytes:
    """What precedes the record of the indices into `colours` (count, channels)."""
    return bytes([Method.PALETTE, len(colours) - 1]) + _pack(colours.ravel(), 8 * colours.itemsize)


def read_record(record: byte_fields.Buffer, shape: Shape, dtype: np.dtype) -> np.ndarray:
    """The levels in a record. `dtype` is uint8 or uint16, and the result is as wide or wider."""
    reader = byte_fields.Reader(record)
    method = reader.byte()
    if method != Method.PALETTE:
        return _read_levels(method, reader, shape, dtype)
    count = reader.byte() + 1
    size = count * shape[2]
    colours = _unpack(reader.take(size * dtype.itemsize), size, 8 * dtype.itemsize)
    indices = _read_levels(reader.byte(), reader, (*shape[:2], 1), np.dtype(np.uint8))
    if indices.max() >= count:
        raise DamagedFileError("an index is outside its palette")
    return colours.reshape(count, -1).astype(dtype)[indices[..., 0]]


def _read_levels(
    method: int, reader: byte_fields.Reader, shape: Shape, dtype: np.dtype
) -> np.ndarray:
    top = np.iinfo(dtype).max
    if method == Method.CONSTANT:
        pixel = [reader.within(0, top, "a constant") for _ in range(shape[2])]
        reader.finish()
        return np.broadcast_to(np.array(pixel, dtype), shape)
    if method == Method.PACKED:
        bits = reader.within(1, 8 * dtype.itemsize, "the bit depth")
        low, count = reader.within(0, top, "the lowest level"), math.prod(shape)
        values = _unpack(reader.take(-(-count * bits // 8)), count, bits)
        reader.finish()
        return (values.astype(dtype) + low).reshape(shape)
    if method in (Method.DEFLATE, Method.LZMA):
        return _read_stream(method, reader, shape, dtype)
    if method == Method.WEBP and suits_webp(shape, dtype):
        return _read_webp(reader.rest(), shape)
    raise DamagedFileError(f"method {method} is unknown or does not suit the samples")


def _read_stream(
    method: int, reader: byte_fields.Reader, shape: Shape, dtype: np.dtype
) -> np.ndarray:
    bits = reader.within(1, 8 * dtype.itemsize, "the bit depth")
    if bits.bit_count() != 1:
        raise DamagedFileError(f"a stream cannot have {bits} bits a sample")
    neighbours = Filter(reader.within(0, Filter.BOTH, "the filter"))
    row = shape[1] * shape[2]
    count = shape[0] * _padded(row, bits)
    expand = byte_fields.inflate if method == Method.DEFLATE else expand_lzma
    values = _unpack(expand(reader.rest(), count * bits // 8), count, bits)
    levels = values.reshape(shape[0], -1)[:, :row].reshape(shape).astype(dtype)
    for axis in _axes(neighbours):
        levels = levels.cumsum(axis=axis, dtype=dtype)
    return levels & (1 << bits) - 1


def expand_lzma(stream: byte_fields.Buffer, size: int) -> bytes:
    expander = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_lzma_filter(size)])
    return byte_fields.expand(expander, stream, size)


def _read_webp(bits: memoryview, shape: Shape) -> np.ndarray:
    height, width, channels = shape
    has_alpha = channels % 2 == 0
    size = width - 1 | height - 1 << 14 | has_alpha << 28
    rgba = expand_webp(struct.pack("<BI", _WEBP_SIGNATURE, size) + bits)
    return rgba[..., _WEBP_PLANES[channels]]


def expand_webp(image: bytes) -> np.ndarray:
    """The uint8 (height, width, 4) samples of a whole VP8L bitstream."""
    from PIL import WebPImagePlugin

    _require_webp()
    chunk = b"VP8L" + struct.pack("<I", len(image)) + image + bytes(len(image) % 2)
    file = b"RIFF" + struct.pack("<I", 4 + len(chunk)) + b"WEBP" + chunk
    try:
        with WebPImagePlugin.WebPImageFile(io.BytesIO(file)) as decoded:
            return np.asarray(decoded.convert("RGBA"))
    except (OSError, EOFError, SyntaxError) as error:
        raise DamagedFileError(f"a WebP stream is malformed ({error})") from None


def _require_webp() -> None:
    # With its plugin imported, Pillow does not import every other to find it.
    from PIL import WebPImagePlugin, features  # noqa: F401

    if not features.check_module("webp"):
        command = f"{python_command()} -m pip install --force-reinstall --only-binary=:all: pillow"
        raise NllError(f"this image needs a Pillow with WebP; run: {command}")


def _lzma_filter(size: int) -> dict[str, int]:
    return {"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 4096), _LZMA_DICTIONARY_BYTES)}


def _axes(neighbours: Filter) -> list[int]:
    return [axis for axis, flag in enumerate((Filter.ABOVE, Filter.LEFT)) if flag in neighbours]


def _lowest_and_bits(levels: np.ndarray) -> tuple[int, int]:
    low = int(levels.min())
    return low, max(1, (int(levels.max()) - low).bit_length())


def _padded(count: int, bits: int) -> int:
    """`count` samples, rounded up to whole bytes."""
    return -(-count * bits // 8) * 8 // bits


def _pack(values: np.ndarray, bits: int) -> bytes:
    """`bits` bits of each value, highest first."""
    if bits % 8 == 0:
        return values.astype(f">u{bits // 8}").tobytes()
    chunks = []
    for start in range(0, len(values), _PACKING_CHUNK):
        pairs = values[start : start + _PACKING_CHUNK].astype(">u2").view(np.uint8)
        chunks.append(np.packbits(np.unpackbits(pairs).reshape(-1, 16)[:, -bits:]).tobytes())
    return b"".join(chunks)


def _unpack(content: byte_fields.Buffer, count: int, bits: int) -> np.ndarray:
    if bits % 8 == 0:
        return np.frombuffer(content, f">u{bits // 8}")
    packed = np.frombuffer(content, np.uint8)
    values = np.zeros(count, np.uint16)
    for start in range(0, count, _PACKING_CHUNK):
        chunk = values[start : start + _PACKING_CHUNK]
        digits = np.unpackbits(packed[start * bits // 8 :], count=len(chunk) * bits)
        for column in digits.reshape(-1, bits).T:
            chunk <<= 1
            chunk |= column
    return values
