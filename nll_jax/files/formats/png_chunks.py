"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.format.document import Limits

SIGNATURE = b"\x89PNG\r\n\x1a\n"
Chunk = tuple[bytes, bytes]

_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_UNITS_A_METRE = {1: 1.0, 2: 1 / 0.0254, 3: 100.0}


def split(
    data: bytes | bytearray | memoryview, start: int = 0
) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's kind and body, up to IEND or the end of `data`, with its CRC checked."""
    view = memoryview(data)
    while start < len(data):
        end = start + 12 + int.from_bytes(view[start : start + 4])
        if end > len(data):
            raise DamagedFileError("the PNG is truncated")
        kind = bytes(view[start + 4 : start + 8])
        if zlib.crc32(view[start + 4 : end - 4]) != int.from_bytes(view[end - 4 : end]):
            raise DamagedFileError(f"the PNG's {kind.decode('latin-1')} chunk fails its checksum")
        yield kind, view[start + 8 : end - 4]
        if kind == b"IEND":
            return
        start = end


def join(chunks: Iterable[tuple[bytes, bytes | bytearray | memoryview]]) -> bytes:
    """The inverse of `split`."""
    pieces: list[bytes | bytearray | memoryview] = []
    for kind, body in chunks:
        pieces += [
            len(body).to_bytes(4),
            kind,
            body,
            zlib.crc32(body, zlib.crc32(kind)).to_bytes(4),
        ]
    return b"".join(pieces)


def _inflate(data: bytes, limits: Limits) -> bytes:
    inflater = zlib.decompressobj()
    raw = inflater.decompress(data, limits.max_metadata_bytes + 1)
    limits.check("metadata_bytes", len(raw))
    if not inflater.eof:
        raise zlib.error("incomplete stream")
    return raw


def _named(kind: bytes, body: bytes, limits: Limits) -> tuple[str, bytes] | None:
    """The chunk as metadata that other formats hold too, if it is such."""
    if kind == b"iCCP":
        return meta.ICC, _inflate(body.partition(b"\0")[2][1:], limits)
    if kind == b"eXIf":
        return meta.EXIF, body.removeprefix(b"Exif\0\0")
    if kind == b"pHYs":
        x, y, in_metres = struct.unpack(">IIB", body)
        size = meta.Resolution.per_metre(x, y) if in_metres else meta.Resolution((x, 1), (y, 1), 1)
        return meta.RESOLUTION, size.to_bytes()
    if kind == b"iTXt" and body.startswith(_XMP_KEYWORD):
        compressed, _ = struct.unpack_from("BB", body, len(_XMP_KEYWORD))
        text = body[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[-1]
        return meta.XMP, _inflate(text, limits) if compressed else text
    return None


def to_metadata(chunks: Iterable[Chunk], limits: Limits) -> dict[str, bytes]:
    """Files ancillary chunks under their names. One that makes no sense is kept as it is."""
    metadata: dict[str, bytes] = {}
    others = []
    for kind, body in chunks:
        try:
            named = _named(kind, body, limits)
        except (zlib.error, struct.error):
            named = None
        if named is None or named[0] in metadata:
            others.append((kind, body))
        else:
            metadata[named[0]] = named[1]
    if others:
        metadata[meta.PNG_CHUNKS] = join(others)
    return metadata


def _text(keyword: bytes, text: bytes) -> Chunk:
    try:
        is_unicode = not text.decode().isascii()
    except UnicodeDecodeError:
        is_unicode = False
    if is_unicode:
        return b"iTXt", keyword + bytes(5) + text
    return b"tEXt", keyword + b"\0" + text.replace(b"\0", b"")


def from_metadata(metadata: Mapping[str, bytes]) -> list[Chunk]:
    """The inverse of `to_metadata`, which also finds a place for other formats' comments."""
    chunks = []
    if meta.ICC in metadata:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata[meta.ICC])))
    if meta.EXIF in metadata:
        chunks.append((b"eXIf", metadata[meta.EXIF]))
    if meta.XMP in metadata:
        chunks.append((b"iTXt", _XMP_KEYWORD + bytes(4) + metadata[meta.XMP]))
    if meta.RESOLUTION in metadata:
        size = meta.Resolution.from_bytes(metadata[meta.RESOLUTION])
        scale = _UNITS_A_METRE.get(size.unit, 1.0)
        x, y = (scale * count / max(1, divisor) for count, divisor in (size.x, size.y))
        if size.unit == 1 and not (x.is_integer() and y.is_integer()):
            x, y = (2**20 * side / max(x, y) for side in (x, y))
        whole_x, whole_y = (min(round(side), 2**32 - 1) for side in (x, y))
        chunks.append((b"pHYs", struct.pack(">IIB", whole_x, whole_y, size.unit in (2, 3))))
    if meta.COMMENT in metadata:
        chunks.append(_text(b"Comment", metadata[meta.COMMENT]))
    if meta.PHOTOSHOP in metadata:
        # This is the form in which ImageMagick and ExifTool keep these blocks in a PNG.
        blocks = metadata[meta.PHOTOSHOP]
        text = f"\n8bim\n{len(blocks):8d}\n{blocks.hex(chr(10), -36)}\n".encode()
        chunks.append((b"zTXt", b"Raw profile type 8bim\0\0" + zlib.compress(text)))
    return chunks + [
        (kind, bytes(body)) for kind, body in split(metadata.get(meta.PNG_CHUNKS, b""))
    ]
