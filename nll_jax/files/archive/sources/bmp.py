"""Uncompressed Windows bitmaps."""

import struct

from nll_jax.files.archive.survey import ALPHA, INDICES, Band, KeepWholeError, Survey

_PLAIN, _BIT_FIELDS = 0, 3
_BGR_MASKS = struct.pack("<3I", 0xFF0000, 0xFF00, 0xFF)


def locate(survey: Survey) -> None:
    content = survey.content
    start, header_bytes = struct.unpack_from("<II", content, 10)
    if header_bytes == 12:
        width, height, _, bits, compression = *struct.unpack_from("<4H", content, 18), _PLAIN
    else:
        width, height, _, bits, compression = struct.unpack_from("<iiHHI", content, 18)
    is_bgr = compression == _BIT_FIELDS and bits == 32 and content[54:66] == _BGR_MASKS
    if not (is_bgr or compression == _PLAIN) or bits not in (1, 2, 4, 8, 24, 32):
        raise KeepWholeError("its pixels are compressed, or are bit fields")
    upwards, shape = (0,) * (height > 0), (abs(height), width)
    if bits <= 8:
        colours = bytes(content[14 + header_bytes : start])
        is_grey = bits == 8 and all(colours[c::4] == bytes(range(256)) for c in range(3))
        band = Band(why_exact=None if is_grey else INDICES)
        page = survey.add_page(shape, "u1", "YX", bands=band, backwards=upwards, bits=bits % 8)
    else:
        # The channels lie as blue, green and red, and then any alpha or unused byte.
        page = survey.add_page(
            (*shape, bits // 8),
            "u1",
            "YXC",
            bands=[Band()] * 3 + [Band(why_exact=ALPHA)] * (bits == 32),
            backwards=(*upwards, 2) if bits == 24 else upwards,
            row_axes=2,
        )
    survey.add_hole(page, start, padding=-((width * bits + 7) // 8) % 4)
