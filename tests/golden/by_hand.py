"""Writes files field by field from the documents, with none of the package's code.

That reaches what the format allows but the encoder seldom writes, and what it forbids.
"""

import itertools
import lzma
import struct
import zlib

import imagecodecs
import numpy as np

PREDICTIVE = b"\x01" + bytes.fromhex("74c3d818")
SHEET_TYPES = ["bool", "uint8", "uint16", "int16"]
VOLUME_TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


def varints(*numbers):
    out = bytearray()
    for number in map(int, numbers):
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


def sized(content):
    return varints(len(content)) + content


def crc(content, start=0):
    return struct.pack("<I", zlib.crc32(content, start))


def f64(*numbers):
    return struct.pack(f"<{len(numbers)}d", *numbers)


def deflate(content):
    return zlib.compress(content, wbits=-15)


def planes(values):
    rows = np.ascontiguousarray(values).view("u1").reshape(len(values), -1).T
    return b"".join(sized(row.tobytes()) for row in rows)


def file(grids, tiles, version=1, sections=(), model=PREDICTIVE, tau=0, effort=2, tail=b""):
    """A tile is its record and the array that its checksum is of. A section is a kind and bytes."""
    contents = [content for _, content in sections]
    contents += [record + crc(array.tobytes()) for record, array in tiles]
    chunks = [content and content + crc(content, i) for i, content in enumerate(contents)]
    fields = model + varints(*[tau] * (version == 1), effort, len(grids)) + b"".join(grids)
    fields += varints(len(sections))
    for number, chunk in enumerate(chunks):
        fields += varints(*[kind for kind, _ in sections[number : number + 1]], len(chunk))
    header = b"\x89NLL" + bytes([version]) + sized(fields + tail)
    return header + crc(header) + b"".join(chunks)


def sheet(array, flags=0, rest=b"\0"):
    """`rest` is what follows the channels."""
    flags |= SHEET_TYPES.index(array.dtype.name) | 8 * (array.ndim == 3)
    return bytes([flags]) + varints(*array.shape) + rest


def volume(array, axes, tile=None, bounds=None, flags=0):
    flags |= [np.dtype(name) for name in VOLUME_TYPES].index(array.dtype)
    shapes = varints(*array.shape, *(tile or array.shape))
    return bytes([flags]) + sized(axes.encode()) + shapes + (bounds or b"\2" + f64(0))


def pack(values, bits):
    digits = np.ravel(values)[:, None].astype(int) >> np.arange(bits)[::-1] & 1
    return np.packbits(digits).tobytes()


def packed(levels, bits, lowest=0):
    return bytes([1, bits]) + varints(lowest) + pack(np.asarray(levels, int) - lowest, bits)


def stream(levels, bits, filter, method=2):
    values = levels.astype(int)
    for axis in (0, 1):
        if filter >> axis & 1:
            values = np.diff(values, axis=axis, prepend=0)
    content = b"".join(pack(row, bits) for row in values)
    raw = [{"id": lzma.FILTER_LZMA2, "dict_size": 4096}]
    body = deflate(content) if method == 2 else lzma.compress(content, lzma.FORMAT_RAW, filters=raw)
    return bytes([method, bits, filter]) + body


def webp(levels):
    rgba = np.full((*levels.shape[:2], 4), 255, "u1")
    rgba[..., [0, 3] if levels.shape[2] == 2 else range(levels.shape[2])] = levels
    riff = imagecodecs.webp_encode(rgba, lossless=True)
    start = riff.index(b"VP8L") + 8
    return b"\4" + riff[start + 5 : start + int.from_bytes(riff[start - 4 : start], "little")]


def coded(code_map, codes, classes=b"\0\0", bits=0, extra=b""):
    """A part of method 2. `codes` are its high bits."""
    levels = varints(0, 65535, 0) + packed(codes, 16)
    return b"\2" + classes + code_map + varints(bits) + sized(extra) + levels


def _sheets():
    """Yields each page, and its record."""
    noise = np.arange(5 * 7 * 4).reshape(5, 7, 4) ** 3 * 40503 >> 3
    for i, (bits, filter) in enumerate(itertools.product((1, 2, 4, 8, 16), range(4))):
        levels = (noise[..., : 1 + i % 3] % 2**bits).astype(
            "u2" if bits > 8 or i % 5 == 1 else "u1"
        )
        yield levels, stream(levels, bits, filter, 2 + i // 3 % 2)
    for channels in (1, 2, 3, 4):
        levels = (noise[..., :channels] % 255 + 1).astype("u1")
        yield levels, webp(levels)
    mask = noise[..., 0] % 2 == 1
    yield mask, packed(mask, 1)
    yield mask, webp(mask[..., None].astype("u1"))
    levels = (noise % 2**11 + 60000).astype("u2")
    yield levels, packed(levels, 11, 60000)
    colours, indices = levels[0, :3], noise[..., :1] % 3
    palette = b"\5\2" + colours.astype(">u2").tobytes()
    for inner in packed(indices, 2), stream(indices, 2, 3), webp(indices.astype("u1")):
        yield colours[indices[..., 0]], palette + inner
    split = (
        b"\6" + varints(0, 2, 1, 0, 3) + sized(packed(levels[..., :2], 16)) + b"\0" + varints(300)
    )
    yield np.dstack([levels, np.full((5, 7), 300, "u2")])[..., [0, 4, 0, 1, 4]], split


def _volumes():
    """Yields each page, its entry in the header, and its record."""
    codes = np.arange(48).reshape(2, 24)

    def floats(dtype, code_map, values):
        with np.errstate(over="ignore"):
            array = values.astype(dtype)
        return array, volume(array, "YX"), coded(code_map, codes)

    # Ties, subnormals and overflow; then values that rounding twice, or fusing, would get wrong.
    runs = [(2048, 1), (-(2.0**-22), 2.0**-25), (65480, 4), (1 + 2.0**-11 + 2.0**-40, 2.0**-10)]
    values = np.concatenate([start + np.arange(12) * stride for start, stride in runs])
    listed = b"\1\4" + b"".join(varints(12) + f64(*run) for run in runs)
    yield floats("f2", listed, values.reshape(2, 24))
    yield floats("f4", b"\3" + f64(-7, 1, 2.0**-151), (codes - 7) * 2.0**-151)
    yield floats("f8", b"\3" + f64(-2.3, 0.1, 3), (codes * 0.1 - 2.3) * 3)
    yield floats("f4", b"\4" + f64(-20, 1, 1e-37), (codes - 20) / 1e-37)

    # One row is folded. Here its low bits pass over the samples that have a class.
    row = np.array([5, 1 << 40, -9, 77, 600, -9, 7, 8, 9, 10, 11], "i8")
    full = np.append(row, [0] * 5)
    has_code = ~np.isin(full, [1 << 40, -9])
    classes = b"\1" + row[2:3].tobytes() + sized(planes(row[1:2])) + varints(3, 1, 2, 0, 1, 2, 1)
    steps = b"\0" + struct.pack("<QQ", 2**63, 1)
    low = planes((full[has_code] & 7).astype("u1"))
    yield row, volume(row, "X"), coded(steps, full * has_code >> 3, classes, 3, low)

    # Channels first, with slices on both sides of the plane. Channels 0 and 2 share a part.
    cube = (np.arange(3 * 2 * 4 * 2 * 3) ** 2 - 9000).astype("i2").reshape(3, 2, 4, 2, 3)
    layers = cube.transpose(1, 4, 0, 3, 2)
    first = b"\1" + planes(layers[:, :, ::2].ravel())
    second = b"\0" + imagecodecs.zstd_encode(layers[:, :, 1].tobytes())
    yield cube, volume(cube, "CTXYZ", bounds=b"\6" + f64(0, 1, 0)), sized(first) + second

    # A table, whose second code in use is corrected by -2; and a part with no code at all.
    table = b"\2\3" + sized(planes(np.array([10, 2**32 - 3, 50], "u4")))
    square = np.array([[10, 55], [55, 10]], "u4")
    corrections = planes(np.array([0, 3], "u4"))
    yield square, volume(square, "YX"), coded(table, [0, 2, 2, 0], extra=corrections)
    flat = np.full((2, 2), -np.inf, "f4")
    classes = b"\2\1" + flat[0, :1].tobytes() + b"\0\0" + sized(varints(0, 1, 0) + b"\0\1")
    yield flat, volume(flat, "YX"), classes


def sound_files():
    """Yields each file's name, its bytes and its pages."""
    pages, records = zip(*_sheets(), strict=True)
    content = b"\1" + sized("né".encode()) + sized(b"\0\xff") + b"\0" * (len(pages) - 1)
    sections = [(1000, b"unknown"), (0, varints(2 * len(content)) + content), (2000, b"?")]
    tiles = list(zip(records, pages, strict=True))
    yield "by-hand-sheets", file(list(map(sheet, pages)), tiles, sections=sections), pages
    pages, entries, records = zip(*_volumes(), strict=True)
    model = b"\0" + sized("renamé".encode()) + PREDICTIVE[1:]
    yield (
        "by-hand-volumes",
        file(entries, list(zip(records, pages, strict=True)), 2, model=model),
        pages,
    )
