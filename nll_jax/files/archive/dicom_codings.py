"""DICOM's lossless compressions of one frame: RLE, JPEG-LS, JPEG 2000 and lossless JPEG."""

import itertools
import math
import struct

import imagecodecs
import numpy as np

from nll_jax.files.archive.survey import KeepWholeError
from nll_jax.files.formats import jpeg_ls
from nll_jax.format.layout import Layout

SYNTAXES = {
    "1.2.840.10008.1.2.5": "rle",
    "1.2.840.10008.1.2.4.57": "jpeg",
    "1.2.840.10008.1.2.4.70": "jpeg",
    "1.2.840.10008.1.2.4.80": "jpeg-ls",
    "1.2.840.10008.1.2.4.90": "jpeg-2000",
}
_RLE_HEADER = struct.Struct("<16I")
_LOSSLESS_FRAME, _LS_FRAME, _SCAN, _SIZE, _CODING_STYLE = 0xC3, 0xF7, 0xDA, 0x51, 0x52


def _segments(frame: bytes) -> dict[int, bytes]:
    """The marker segments of a JPEG or JPEG 2000 stream, up to its first scan or tile."""
    segments: dict[int, bytes] = {}
    at = 2
    while frame[at] == 0xFF and not {_SCAN, 0x90} & set(segments):
        end = at + 2 + int.from_bytes(frame[at + 2 : at + 4])
        segments[frame[at + 1]], at = frame[at + 4 : end], end
    return segments


def coding_of(syntax: str, frame: bytes, dtype: np.dtype) -> str:
    """A layout's coding: the name, the precision, and what else the stream was made with."""
    name = SYNTAXES[syntax]
    if name == "rle":
        return name
    segments = _segments(frame)
    if name == "jpeg-2000" and _SIZE in segments:
        is_signed, precision = divmod(segments[_SIZE][36], 128)
        style = segments[_CODING_STYLE]
        if style[9] == 1 and (dtype.kind == "i" or not is_signed) and precision < 16:
            return f"{name} {precision + 1} {is_signed} {style[4]}"
    elif name == "jpeg-ls" and _LS_FRAME in segments:
        error, interleaving, shift = segments[_SCAN][-3:]
        if not (error or shift):
            return f"{name} {segments[_LS_FRAME][0]} {interleaving}"
    elif name == "jpeg" and _LOSSLESS_FRAME in segments:
        precision, *_, channels = segments[_LOSSLESS_FRAME][:6]
        if channels == 1 and not segments[_SCAN][-1]:
            return f"{name} {precision}"
    raise KeepWholeError(f"its {name.upper()} stream is lossy, or cannot be written again")


def decode(frame: bytes, layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
    """A frame of `shape`, which is (height, width) or (height, width, channels)."""
    name, dtype = layout.coding.split()[0], layout.dtype
    if name == "rle":
        count, *starts = _RLE_HEADER.unpack_from(frame)
        pixels = shape[0] * shape[1]
        if count * pixels != math.prod(shape) * dtype.itemsize:
            raise KeepWholeError("a frame does not have the size that the header gives")
        planes = [
            np.frombuffer(imagecodecs.packbits_decode(frame[start:end]), np.uint8, pixels)
            for start, end in itertools.pairwise([*starts[:count], len(frame)])
        ]
        return np.stack(planes, axis=1).view(dtype.newbyteorder(">")).reshape(shape)
    if (
        coding_of(next(uid for uid in SYNTAXES if SYNTAXES[uid] == name), frame, dtype)
        != layout.coding
    ):
        raise KeepWholeError("its frames are not compressed alike")
    decoder = {"jpeg": "jpeg8", "jpeg-ls": "jpegls", "jpeg-2000": "jpeg2k"}[name]
    values = getattr(imagecodecs, f"{decoder}_decode")(frame)
    precision = int(layout.coding.split()[1])
    if values.shape != shape or precision > 8 * dtype.itemsize:
        raise KeepWholeError("a frame does not have the size that the header gives")
    if dtype.kind == "i" and values.dtype.kind == "u":
        sign = 2 ** (precision - 1)
        return (values.astype(np.int32) ^ sign) - sign
    return values


def _rle(frame: np.ndarray) -> bytes:
    octets = np.ascontiguousarray(frame, frame.dtype.newbyteorder(">")).view(np.uint8)
    segments = []
    for plane in np.moveaxis(octets, 2, 0):
        segment = bytes(imagecodecs.packbits_encode(np.ascontiguousarray(plane), axis=-1))
        segments.append(segment + bytes(len(segment) % 2))
    starts = list(itertools.accumulate(map(len, segments[:-1]), initial=_RLE_HEADER.size))
    return _RLE_HEADER.pack(len(starts), *starts, *[0] * (15 - len(starts))) + b"".join(segments)


def encode(frame: np.ndarray, name: str, precision: int = 0, *options: int) -> bytes:
    """One fragment's value, from samples of (height, width, channels)."""
    if name == "rle":
        return _rle(frame)
    channels = frame.shape[2]
    size = 1 + (precision > 8)
    if name == "jpeg-2000" and options[0]:
        values = frame.astype(f"i{size}")
    else:
        values = (frame.astype(np.int32) & (2**precision - 1)).astype(f"u{size}")
    values = np.ascontiguousarray(values[:, :, 0] if channels == 1 else values)
    if name == "jpeg-2000":
        stream = imagecodecs.jpeg2k_encode(
            values,
            codecformat="j2k",
            planar=False,
            bitspersample=precision,
            reversible=True,
            mct=bool(options[1]),
        )
    elif name == "jpeg":
        stream = imagecodecs.jpeg8_encode(
            values, lossless=True, predictor=1, bitspersample=precision
        )
    else:
        stream = jpeg_ls.encode(values, precision, 0, options[0], "science")
    return bytes(stream) + bytes(len(stream) % 2)
