"""PNG of every type and depth. libpng sees the samples only; the other chunks are handled here."""

import logging
import struct

import imagecodecs
import numpy as np

from nll_jax.errors import DamagedFileError, FormatError
from nll_jax.files import metadata as meta
from nll_jax.files.formats import palette, png_chunks
from nll_jax.files.formats.bits import pack_rows
from nll_jax.files.formats.budget import Budget
from nll_jax.files.formats.png_chunks import SIGNATURE, Chunk
from nll_jax.format.document import Page

IHDR_FIELDS = struct.Struct(">IIBBBBB")
_GREY, _RGB, _INDEXED, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _INDEXED: 3, _GREY_ALPHA: 2, _RGBA: 4}
_DEPTHS = {
    _GREY: (1, 2, 4, 8, 16),
    _RGB: (8, 16),
    _INDEXED: (1, 2, 4, 8),
    _GREY_ALPHA: (8, 16),
    _RGBA: (8, 16),
}
# iDOT holds offsets into the compressed samples; the other two are those of a one-frame APNG.
_ABOUT_THE_ENCODING = (b"iDOT", b"acTL", b"fcTL")
_AFTER_PALETTE = (b"tRNS", b"bKGD", b"hIST")

# libpng gives this advice to imagecodecs on every interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda log: "Interlace handling" not in log.getMessage())


def _keyed_alpha(colours: np.ndarray, key: bytes, maximum: int) -> np.ndarray:
    """The alpha (h, w) that a tRNS colour key gives to `colours` (h, w, 1 or 3)."""
    transparent = (colours == np.frombuffer(key, ">u2") & maximum).all(axis=2)
    return np.where(transparent, colours.dtype.type(0), colours.dtype.type(maximum))


def check_depth(colour_type: int, depth: int) -> None:
    if depth not in _DEPTHS.get(colour_type, ()):
        raise DamagedFileError(f"PNG has no colour type {colour_type} of {depth} bits")


def read(data: bytes, budget: Budget) -> list[Page]:
    chunks = list(png_chunks.split(data, len(SIGNATURE)))
    kinds = [kind for kind, _ in chunks]
    if b"CgBI" in kinds:
        raise FormatError("this is Apple's CgBI variant of PNG; convert it to standard PNG first")
    if kinds[:1] != [b"IHDR"] or b"IDAT" not in kinds or kinds[-1] != b"IEND":
        raise DamagedFileError("the PNG is truncated, or lacks its header or its samples")
    if b"fdAT" in kinds:
        raise FormatError("this PNG is an animation; save its frames as a multi-page TIFF")
    end = len(SIGNATURE) + sum(12 + len(body) for _, body in chunks)
    if data[end:].strip(b"\0 \r\n"):
        meta.not_kept(f"{len(data) - end} bytes after the picture are not kept")
    width, height, depth, colour_type, *methods = IHDR_FIELDS.unpack(chunks[0][1])
    check_depth(colour_type, depth)
    budget.admit(height, width, _CHANNELS[colour_type] + (b"tRNS" in kinds))

    single = {kind: bytes(body) for kind, body in chunks if kind in (b"PLTE", b"tRNS")}
    ancillary = []
    for kind, body in chunks:
        if kind[:1].isupper() and kind not in (b"IHDR", b"PLTE", b"IDAT", b"IEND"):
            raise FormatError(f"the PNG needs the unknown chunk {kind.decode('latin-1')}")
        is_suggested_palette = kind == b"PLTE" and colour_type != _INDEXED
        if is_suggested_palette or (
            kind[:1].islower() and kind not in (b"tRNS", *_ABOUT_THE_ENCODING)
        ):
            ancillary.append((kind, bytes(body)))
    metadata = png_chunks.to_metadata(ancillary, budget.limits)

    # Indices are decoded as grey, which libpng stretches to 8 bits.
    stored_type = _GREY if colour_type == _INDEXED else colour_type
    bare = [(b"IHDR", IHDR_FIELDS.pack(width, height, depth, stored_type, *methods))]
    stream = png_chunks.join([*bare, *(c for c in chunks if c[0] in (b"IDAT", b"IEND"))])
    samples = imagecodecs.png_decode(SIGNATURE + stream).reshape(height, width, -1)
    maximum = 2**depth - 1
    if depth < 8:
        samples //= 255 // maximum

    if colour_type == _INDEXED:
        if b"PLTE" not in single:
            raise DamagedFileError("the PNG lacks its palette")
        entries = np.frombuffer(single[b"PLTE"], np.uint8).reshape(-1, 3)
        if b"tRNS" in single:
            alphas = single[b"tRNS"].ljust(len(entries), b"\xff")[: len(entries)]
            entries = np.column_stack([entries, np.frombuffer(alphas, np.uint8)])
        samples, undo = palette.expand(samples[:, :, 0], entries)
        metadata, maximum = metadata | undo, 255
    elif b"tRNS" in single and colour_type in (_GREY, _RGB):
        if len(single[b"tRNS"]) != 2 * samples.shape[2]:
            raise DamagedFileError("the PNG's transparent colour has the wrong length")
        # As a channel, transparency survives errors in the colours.
        samples = np.dstack([samples, _keyed_alpha(samples, single[b"tRNS"], maximum)])
        metadata[meta.PNG_KEY] = single[b"tRNS"]
    elif depth == 1:
        samples = samples.astype(bool)
    # A palette's indices may be classes, however alike their colours are.
    exact = (meta.every_channel if colour_type == _INDEXED else meta.alpha_channel)(samples)
    return [meta.make_page(samples, metadata, maximum=maximum, exact_channels=exact)]


def _for_colours(chunk: Chunk, page: Page, depth: int) -> Chunk:
    """Restates a chunk for an image whose palette or colour key has become channels."""
    kind, body = chunk
    if kind == b"sBIT":
        return kind, body.ljust(meta.channel_count(page.samples), bytes([depth]))
    if kind == b"bKGD" and len(body) == 1 and meta.PALETTE in page.metadata:
        entry = palette.entries_of(page).take(body[0], axis=0, mode="clip")
        return kind, entry[:3].astype(">u2").tobytes()
    return chunk


def native_depth(page: Page) -> int | None:
    """The PNG depth whose range is exactly the page's, if there is one."""
    is_grey = meta.channel_count(page.samples) == 1 + (meta.PNG_KEY in page.metadata)
    depths = (1, 2, 4, 8) if is_grey else (8,)
    for depth in depths if page.samples.dtype.itemsize == 1 else (16,):
        if meta.maximum_of(page) == 2**depth - 1:
            return depth
    return None


def write(pages: list[Page]) -> bytes:
    (page,) = pages
    samples = np.atleast_3d(meta.samples_black_at_zero(page))
    height, width, channels = samples.shape
    depth = native_depth(page) or 8 * samples.dtype.itemsize
    colour_type = (_GREY, _GREY_ALPHA, _RGB, _RGBA)[channels - 1]
    chunks = png_chunks.from_metadata(page.metadata)

    indices = None
    if meta.PALETTE in page.metadata and depth == 8 and len(palette.entries_of(page)) <= 256:
        entries = palette.entries_of(page)
        # Beside colours, PLTE is a suggestion, and keeps a hIST chunk meaningful.
        chunks.append((b"PLTE", entries[:, :3].tobytes()))
        indices = palette.indices_of(page)
    key = page.metadata.get(meta.PNG_KEY)
    if indices is not None:
        samples, colour_type = indices[:, :, None], _INDEXED
        depth = next(bits for bits in (1, 2, 4, 8) if len(entries) <= 2**bits)
        if channels == 4:
            chunks.append((b"tRNS", entries[:, 3].tobytes().rstrip(b"\xff") or b"\xff"))
    elif key is not None and (
        depth < 8
        or np.array_equal(_keyed_alpha(samples[:, :, :-1], key, 2**depth - 1), samples[:, :, -1])
    ):
        samples, colour_type = samples[:, :, :-1], _GREY if channels == 2 else _RGB
        chunks.append((b"tRNS", key))
    else:
        chunks = [_for_colours(chunk, page, depth) for chunk in chunks]
    chunks.sort(key=lambda chunk: (chunk[0] in _AFTER_PALETTE, chunk[0] == b"PLTE"))

    # Packed rows are filtered a byte at a time, exactly as 8-bit grey is.
    stored = samples[:, :, 0] if samples.shape[2] == 1 else samples
    stored = pack_rows(stored, depth) if depth < 8 else np.ascontiguousarray(stored)
    # The library's own guess at the output's size is too small for narrow, noisy images.
    room = stored.nbytes + stored.nbytes // 8 + 2 * height + 1024
    encoded = png_chunks.split(imagecodecs.png_encode(stored, out=room), len(SIGNATURE))
    header = (b"IHDR", IHDR_FIELDS.pack(width, height, depth, colour_type, 0, 0, 0))
    body = (chunk for chunk in encoded if chunk[0] in (b"IDAT", b"IEND"))
    return SIGNATURE + png_chunks.join([header, *chunks, *body])
