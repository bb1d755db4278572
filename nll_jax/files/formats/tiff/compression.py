"""Compresses a TIFF's strips and tiles without loss, by the method that their source used."""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, TiffImagePlugin

from nll_jax.files.formats.bits import pack_rows
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag

NONE, GROUP_4, DEFLATE, LERC, WEBP = 1, 4, 8, 34887, 50001
_PACKBITS, _PNG, _LERC_VERSION = 32773, 34933, 4
_NO_PREDICTOR, _HORIZONTAL_DIFFERENCES, _FLOATING_POINT = 1, 2, 3

# The methods that take a piece as rows of bytes.
OF_BYTES: dict[int, Callable[[np.ndarray], Any]] = {
    NONE: np.ndarray.tobytes,
    5: lambda rows: imagecodecs.lzw_encode(rows.tobytes()),
    DEFLATE: lambda rows: imagecodecs.deflate_encode(rows.tobytes()),
    32946: lambda rows: imagecodecs.deflate_encode(rows.tobytes()),
    _PACKBITS: lambda rows: imagecodecs.packbits_encode(rows, axis=-1),
    34925: lambda rows: imagecodecs.lzma_encode(rows.tobytes()),
    50000: lambda rows: imagecodecs.zstd_encode(rows.tobytes(), 9),
}
_FAX = {2: "tiff_ccitt", 3: "group3", GROUP_4: "group4"}
WRITTEN = frozenset({*OF_BYTES, *_FAX, _PNG, LERC, WEBP})


class Method(NamedTuple):
    """The values of the tags Compression and Predictor, and the compression on top of LERC."""

    compression: int
    predictor: int = _NO_PREDICTOR
    outer: int = 0

    def suits(self, samples: np.ndarray, bits: int) -> bool:
        """Whether this method can hold these (height, width, channels) samples of so many bits."""
        dtype, channels = samples.dtype, samples.shape[2]
        is_whole = bits == 8 * dtype.itemsize
        if self.predictor != _NO_PREDICTOR:
            wanted = (_HORIZONTAL_DIFFERENCES, _FLOATING_POINT)[: 1 + (dtype.kind == "f")]
            takes_one = self.compression in OF_BYTES and self.compression != NONE
            return takes_one and is_whole and self.predictor in wanted
        if self.compression == LERC:
            is_known = dtype.str[1:] not in ("f2", "i8", "u8")
            return is_whole and is_known and self.outer <= 2 and _has_one_mask(samples)
        if self.compression == WEBP:
            return is_whole and dtype == np.uint8 and channels == 3
        if self.compression == _PNG:
            return is_whole and dtype.name in ("uint8", "uint16") and channels <= 4
        return self.compression in OF_BYTES or (self.compression in _FAX and bits == channels == 1)

    def tags(self) -> list[Tag]:
        tags = [Tag.of(tt.COMPRESSION, ifd.SHORT, [self.compression])]
        if self.predictor != _NO_PREDICTOR:
            tags.append(Tag.of(tt.PREDICTOR, ifd.SHORT, [self.predictor]))
        if self.compression == LERC:
            tags.append(Tag.of(tt.LERC_PARAMETERS, ifd.LONG, [_LERC_VERSION, self.outer]))
        return tags

    def compress(self, piece: np.ndarray, bits: int, order: str) -> bytes | bytearray:
        """Compresses a strip or a tile that this method `suits`, for a file of this byte order."""
        piece = np.ascontiguousarray(piece, piece.dtype.newbyteorder("="))
        if self.compression in OF_BYTES:
            return OF_BYTES[self.compression](self._rows(piece, bits, order))
        if self.compression in _FAX:
            return _fax(piece[:, :, 0] != 0, _FAX[self.compression])
        if self.compression == _PNG:
            return imagecodecs.png_encode(piece, out=2 * piece.nbytes + 2 * len(piece) + 1024)
        if self.compression == WEBP:
            return imagecodecs.webp_encode(piece, lossless=True)
        missing = np.isnan(piece[:, :, 0])
        return imagecodecs.lerc_encode(
            piece,
            0,
            masks=~missing if missing.any() else None,
            version=_LERC_VERSION,
            planar=False,
            compression=(None, "deflate", "zstd")[self.outer],
        )

    def _rows(self, piece: np.ndarray, bits: int, order: str) -> np.ndarray:
        rows, _, channels = piece.shape
        if bits != 8 * piece.itemsize:
            return pack_rows(piece.reshape(rows, -1), bits)
        piece = piece.view(f"u{piece.itemsize}")
        if self.predictor == _FLOATING_POINT:
            # Each row becomes its samples' most significant bytes, then the next, in either order.
            octets = piece.astype(piece.dtype.newbyteorder(">")).view(np.uint8)
            octets = octets.reshape(rows, -1, piece.itemsize).swapaxes(1, 2)
            piece = octets.reshape(rows, -1, channels)
        stored = piece.copy()
        if self.predictor != _NO_PREDICTOR:
            stored[:, 1:] -= piece[:, :-1]
        return stored.astype(order + stored.dtype.str[1:]).reshape(rows, -1).view(np.uint8)


def method_of(tags: Sequence[Tag]) -> Method:
    compression, predictor = (
        int((ifd.numbers(tags, code) or [1])[0]) for code in (tt.COMPRESSION, tt.PREDICTOR)
    )
    outer = int([*ifd.numbers(tags, tt.LERC_PARAMETERS), 0, 0][1]) if compression == LERC else 0
    return Method(compression, predictor, outer)


def deflate_for(dtype: np.dtype, bits: int) -> Method:
    if dtype.kind == "f":
        return Method(DEFLATE, _FLOATING_POINT)
    # libtiff before 4.4 cannot undo differences of 64 bits.
    return Method(DEFLATE, _NO_PREDICTOR if bits % 8 or bits == 64 else _HORIZONTAL_DIFFERENCES)


def _has_one_mask(samples: np.ndarray) -> bool:
    """LERC holds NaN as a mask of whole pixels."""
    missing = np.isnan(samples)
    return bool((missing == missing[:, :, :1]).all())


def _fax(bits: np.ndarray, name: str) -> bytes:
    """Only Pillow's libtiff writes the fax codings, and only into a file of its own."""
    stream = io.BytesIO()
    Image.fromarray(bits).save(stream, "TIFF", compression=name, strip_size=2**31 - 1)
    stream.seek(0)
    tags = TiffImagePlugin.TiffImageFile(stream).tag_v2
    (start,), (length,) = tags[tt.STRIP_OFFSETS], tags[tt.STRIP_BYTES]
    return stream.getvalue()[start : start + length]
