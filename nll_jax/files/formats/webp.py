"""Still WebP, lossy or lossless."""

import imagecodecs

from nll_jax.errors import DamagedFileError, FormatError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.budget import Budget
from nll_jax.format.document import Page

_NAMES = {b"ICCP": meta.ICC, b"EXIF": meta.EXIF, b"XMP ": meta.XMP}
_IMAGE_CHUNKS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH")


def _number(data: bytes, start: int, length: int = 4) -> int:
    return int.from_bytes(data[start : start + length], "little")


def _size(data: bytes) -> tuple[int, int]:
    """The height and width, which each kind of first chunk states in its own way."""
    if data[12:16] == b"VP8X":
        return _number(data, 27, 3) + 1, _number(data, 24, 3) + 1
    if data[12:16] == b"VP8L":
        return (_number(data, 21) >> 14 & 0x3FFF) + 1, (_number(data, 21) & 0x3FFF) + 1
    return _number(data, 28, 2) & 0x3FFF, _number(data, 26, 2) & 0x3FFF


def read(data: bytes, budget: Budget) -> list[Page]:
    at, end = 12, 8 + _number(data, 4)
    if end > len(data):
        raise DamagedFileError("the WebP is truncated")
    metadata = {}
    while at + 8 <= end:
        kind, length = data[at : at + 4], _number(data, at + 4)
        if kind in (b"ANIM", b"ANMF"):
            raise FormatError("this WebP is an animation; save its frames as a multi-page TIFF")
        if kind in _NAMES:
            metadata[_NAMES[kind]] = data[at + 8 : at + 8 + length].removeprefix(b"Exif\0\0")
        elif kind not in _IMAGE_CHUNKS:
            meta.not_kept(f"the WebP chunk {kind.decode('latin-1')} is not kept")
        at += 8 + length + length % 2
    budget.admit(*_size(data), 3)
    samples = imagecodecs.webp_decode(data)
    return [meta.make_page(samples, metadata, exact_channels=meta.alpha_channel(samples))]
