"""JPEG, read as the samples that it decodes to. Each picture of an MPO file is a page."""

import io
import re
import struct

import imagecodecs
import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.budget import Budget
from nll_jax.format.document import Page

SIGNATURE = b"\xff\xd8\xff"

# The pattern passes over stuffed zeros, restart markers and fill bytes.
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_END, _COMMENT, _LOSSLESS_FRAME = 0xD9, 0xFE, 0xC3
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PREFIXES = {
    meta.EXIF: (0xE1, b"Exif\0\0"),
    meta.XMP: (0xE1, b"http://ns.adobe.com/xap/1.0/\0"),
}
_ICC, _PHOTOSHOP = b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_ABOUT_THE_ENCODING = (b"MPF\0", b"Adobe")

Segment = tuple[int, bytes]


def _segments(data: bytes, at: int) -> tuple[list[Segment], int]:
    """The marker segments of the picture that starts at `at`, and where it ends."""
    segments: list[Segment] = []
    while marker := _MARKER.search(data, at):
        code, at = marker[1][0], marker.end()
        if code == _END:
            return segments, at
        length = int.from_bytes(data[at : at + 2])
        segments.append((code, data[at + 2 : at + length]))
        at += length
    raise DamagedFileError("the JPEG is truncated")


def _metadata(segments: list[Segment]) -> dict[str, bytes]:
    metadata: dict[str, bytes] = {}
    profile, comments, photoshop, others = [], [], [], []
    for code, body in segments:
        names = [
            n for n, (app, start) in _PREFIXES.items() if app == code and body.startswith(start)
        ]
        if names and names[0] not in metadata:
            metadata[names[0]] = body.removeprefix(_PREFIXES[names[0]][1])
        elif code == 0xE0 and body.startswith(b"JFIF\0") and len(body) >= 12:
            unit, x, y = struct.unpack_from(">BHH", body, 7)
            if unit in (1, 2) or x != y:
                metadata[meta.RESOLUTION] = meta.Resolution((x, 1), (y, 1), unit + 1).to_bytes()
        elif code == 0xE2 and body.startswith(_ICC):
            profile.append(body.removeprefix(_ICC))
        elif code == 0xED and body.startswith(_PHOTOSHOP):
            photoshop.append(body.removeprefix(_PHOTOSHOP))
        elif code == _COMMENT:
            comments.append(body)
        elif 0xE0 <= code <= 0xEF and not body.startswith(_ABOUT_THE_ENCODING):
            others.append(struct.pack(">BBH", 0xFF, code, len(body) + 2) + body)
    joined = {
        # Each piece of a profile starts with its number and the count of pieces.
        meta.ICC: b"".join(piece[2:] for piece in sorted(profile)),
        meta.COMMENT: b"\n".join(comments),
        meta.PHOTOSHOP: b"".join(photoshop),
        meta.JPEG_SEGMENTS: b"".join(others),
    }
    return metadata | {name: value for name, value in joined.items() if value}


def _read_picture(data: bytes, segments: list[Segment], budget: Budget) -> Page:
    frames = [segment for segment in segments if segment[0] in _FRAMES]
    if not frames:
        raise DamagedFileError("the JPEG has no frame header")
    code, frame = frames[0]
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    budget.admit(height, width, channels)
    metadata = _metadata(segments)
    if channels == 4:
        metadata[meta.COLOUR] = meta.CMYK
    if bits == 8 and code != _LOSSLESS_FRAME:
        # Pillow knows Adobe's inverted CMYK. Its class, unlike Image.open, has no size limit.
        samples = np.asarray(JpegImageFile(io.BytesIO(data)))
    else:
        samples = imagecodecs.jpeg8_decode(data)
    return meta.make_page(samples, metadata, maximum=2**bits - 1)


def read(data: bytes, budget: Budget) -> list[Page]:
    pages, start = [], 0
    while True:
        segments, end = _segments(data, start)
        pages.append(_read_picture(data[start:end], segments, budget))
        rest = data[end:].lstrip(b"\0")
        if not rest.startswith(SIGNATURE):
            break
        start = len(data) - len(rest)
    if len(pages) > 1:
        meta.not_kept("the index that joins the JPEG's pictures is not kept; each becomes a page")
    if rest.strip(b"\0\xff \r\n"):
        meta.not_kept(
            f"{len(rest)} bytes after the picture (a motion photo's video, or a maker's data) "
            "are not kept"
        )
    return pages
