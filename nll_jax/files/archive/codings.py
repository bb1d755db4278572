"""Compresses a hole's samples as its source did. The bytes may differ from the source's."""

import zlib

import imagecodecs
import numpy as np

from nll_jax.errors import DamagedFileError, FormatError, NllError
from nll_jax.files.archive import dicom_codings
from nll_jax.files.archive.hdf5_chunks import Pipeline
from nll_jax.files.formats import png_chunks
from nll_jax.files.formats.bits import pack_rows
from nll_jax.files.formats.tiff import compression
from nll_jax.format.layout import Hole, Layout
from nll_jax.format.volume import Span

# Each pass's first row, its step down, its first column and its step across.
_ADAM7 = (
    (0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2),
    (0, 2, 1, 2), (1, 2, 0, 1),
)  # fmt: skip
_IDAT_BYTES = 2**20
_NAMES = ("png", "tiff", "hdf5", *dicom_codings.SYNTAXES.values())


def png_passes(is_interlaced: int) -> list[tuple[slice, slice]]:
    """The rows and the columns of each pass of a PNG."""
    steps = _ADAM7 if is_interlaced else [(0, 1, 0, 1)]
    return [np.s_[top::down, left::across] for top, down, left, across in steps]


def _filtered(part: np.ndarray, bits: int) -> bytes:
    """The scanlines of one pass, each after the filter that libpng chose for it."""
    # Packed rows are filtered a byte at a time, exactly as 8-bit grey is.
    stored = pack_rows(part[:, :, 0], bits) if bits else part
    stored = np.ascontiguousarray(stored, stored.dtype.newbyteorder("="))
    room = stored.nbytes + stored.nbytes // 8 + 2 * len(stored) + 1024
    whole = imagecodecs.png_encode(stored, 0, filter=8 if bits else 0xF8, out=room)
    chunks = png_chunks.split(whole, len(png_chunks.SIGNATURE))
    return zlib.decompress(b"".join(body for kind, body in chunks if kind == b"IDAT"))


def _png(piece: np.ndarray, bits: int, is_interlaced: int) -> bytes:
    parts = [piece[each] for each in png_passes(is_interlaced)]
    stream = imagecodecs.deflate_encode(b"".join(_filtered(p, bits) for p in parts if p.size))
    starts = range(0, len(stream), _IDAT_BYTES)
    return png_chunks.join((b"IDAT", stream[at : at + _IDAT_BYTES]) for at in starts)


def _tiff(piece: np.ndarray, layout: Layout, shape: tuple[int, ...], *numbers: int) -> bytes:
    method, bits = compression.Method(*numbers[:2]), layout.bits or 8 * piece.itemsize
    if not method.suits(piece, bits):
        raise DamagedFileError(f"the coding {layout.coding!r} does not suit the samples")
    padded = np.pad(piece, [(0, a - b) for a, b in zip(shape, piece.shape, strict=True)])
    return bytes(method.compress(padded, bits, ">" if layout.dtype.str[0] == ">" else "<"))


def _parse(layout: Layout) -> tuple[str, list[int]]:
    name, *words = layout.coding.split(" ")
    if name not in _NAMES:
        raise FormatError(f"the file needs the coding {name[:20]!r}; upgrade nll_jax")
    is_sound = all(word.isascii() and word.isdigit() and len(word) <= 10 for word in words)
    count = {"tiff": 4, "hdf5": 2 + len(layout.order)}.get(name, len(words))
    if not is_sound or layout.row_axes > 2 or len(words) != count:
        raise DamagedFileError("a coding's numbers are not valid")
    return name, list(map(int, words))


def coded_shape(layout: Layout, span: Span) -> tuple[int, ...]:
    """The shape of what is compressed for a hole. A tile or a chunk may reach past the page."""
    (name, numbers), (rows, columns, channels) = _parse(layout), layout.box(span)
    if name == "hdf5":
        return tuple(numbers[2:])
    tile = numbers[2:] if name == "tiff" else (0, 0)
    return max(rows, tile[0]), max(columns, tile[1]), channels


def compress(box: np.ndarray, layout: Layout, hole: Hole) -> bytes:
    """A hole's bytes, from its samples in the layout's order."""
    (name, numbers), span = _parse(layout), hole.span
    piece = box.reshape(layout.box(span))
    try:
        if name == "png":
            return _png(piece, layout.bits, *numbers)
        if name == "tiff":
            return _tiff(piece, layout, coded_shape(layout, span), *numbers)
        if name == "hdf5":
            pipeline = Pipeline(numbers[0], numbers[1], tuple(numbers[2:]))
            return pipeline.encode(box.astype(layout.dtype), hole.length)
        return dicom_codings.encode(piece, name, *numbers)
    except (NllError, MemoryError):
        raise
    except Exception as error:
        # The compressors refuse what they cannot take with exceptions of every class.
        raise DamagedFileError(f"the samples cannot be written as {name}: {error}") from error
