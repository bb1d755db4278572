"""Windows bitmaps."""

import io
import struct

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from nll_jax.files import metadata as meta
from nll_jax.files.formats import palette
from nll_jax.files.formats.budget import Budget
from nll_jax.format.document import Page

_FILE_HEADER_BYTES = 14
_HEADER_SIZES = (12, 40, 52, 56, 64, 108, 124)


def recognises(head: bytes) -> bool:
    return head.startswith(b"BM") and int.from_bytes(head[14:18], "little") in _HEADER_SIZES


def read(data: bytes, budget: Budget) -> list[Page]:
    image = BmpImageFile(io.BytesIO(data))
    budget.admit(image.height, image.width, 3 if image.mode == "P" else len(image.getbands()))
    samples = np.asarray(image)
    metadata: dict[str, bytes] = {}
    if image.mode == "P":
        entries = np.array(image.getpalette("RGB"), np.uint8).reshape(-1, 3)
        samples, metadata = palette.expand(samples, entries)

    start, header_size = struct.unpack_from("<II", data, 10)
    if header_size >= 40:
        bits, compression, _, x, y = struct.unpack_from("<HIIii", data, 28)
        if x > 0 and y > 0:
            metadata[meta.RESOLUTION] = meta.Resolution.per_metre(x, y).to_bytes()
        if bits == 32 and compression == 0 and image.mode == "RGB":
            # Some programs put alpha in the fourth byte, but readers take it for padding.
            fourth = np.frombuffer(data, np.uint8, 4 * image.height * image.width, start)[3::4]
            if fourth.any() and fourth.min() < 255:
                meta.not_kept("each pixel's unused fourth byte is not kept")
        end = start + (image.width * bits + 31) // 32 * 4 * image.height
        if compression == 0 and data[70:74] != b"DEBM" and data[end:].strip(b"\0"):
            meta.not_kept(f"{len(data) - end} bytes after the picture are not kept")
    if header_size == 124 and data[70:74] == b"DEBM":
        offset, length = struct.unpack_from("<II", data, 126)
        metadata[meta.ICC] = data[_FILE_HEADER_BYTES + offset :][:length]
    # Pillow reads any palette that starts as a grey ramp as grey.
    has_classes = image.mode == "P" or (image.mode == "L" and start < 2**10 and header_size > 12)
    exact = (meta.every_channel if has_classes else meta.alpha_channel)(samples)
    return [meta.make_page(samples, metadata, exact_channels=exact)]
