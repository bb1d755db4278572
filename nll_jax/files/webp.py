"""Still WebP, lossy or lossless."""

import io

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from nll_jax.codec.document import Page
from nll_jax.errors import FormatError
from nll_jax.files import metadata as meta
from nll_jax.files.budget import Budget

_PILLOW_NAMES = {meta.ICC: "icc_profile", meta.EXIF: "exif", meta.XMP: "xmp"}


def _size(data: bytes) -> tuple[int, int]:
    """The height and width. Pillow cannot be asked: it allocates the canvas as it opens a file."""
    if data[12:16] == b"VP8X":
        return int.from_bytes(data[27:30], "little") + 1, int.from_bytes(data[24:27], "little") + 1
    if data[12:16] == b"VP8L":
        bits = int.from_bytes(data[21:25], "little")
        return (bits >> 14 & 0x3FFF) + 1, (bits & 0x3FFF) + 1
    bits = int.from_bytes(data[26:30], "little")
    return bits >> 16 & 0x3FFF, bits & 0x3FFF


def read(data: bytes, budget: Budget) -> list[Page]:
    budget.admit(*_size(data), 3)
    image = WebPImageFile(io.BytesIO(data))
    if image.n_frames > 1:
        raise FormatError("this WebP is an animation; save its frames as a multi-page TIFF")
    metadata = {name: image.info[key] for name, key in _PILLOW_NAMES.items() if image.info.get(key)}
    if meta.EXIF in metadata:
        metadata[meta.EXIF] = metadata[meta.EXIF].removeprefix(b"Exif\0\0")
    samples = np.asarray(image)
    return [meta.make_page(samples, metadata, exact_channels=meta.alpha_channel(samples))]
