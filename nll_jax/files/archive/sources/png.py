"""PNG. Its one hole is all its IDAT chunks."""

import zlib

import imagecodecs
import numpy as np

from nll_jax.errors import DamagedFileError
from nll_jax.files.archive.codings import png_passes
from nll_jax.files.archive.survey import ALPHA, INDICES, KeepWholeError, Survey
from nll_jax.files.formats import png_chunks
from nll_jax.files.formats.png import IHDR_FIELDS, check_depth
from nll_jax.files.formats.png_chunks import SIGNATURE
from nll_jax.format.layout import Hole
from nll_jax.format.volume import whole_span

_INDEXED = 3
_CHANNELS = {0: 1, 2: 3, _INDEXED: 1, 4: 2, 6: 4}
_CHUNK_FRAME = 12
# These chunks belong to animations, Apple's variants, and signatures of the compressed bytes.
_TIED_TO_THE_BYTES = (b"fdAT", b"CgBI", b"iDOT", b"dSIG", b"caBX")


def locate(survey: Survey) -> None:
    chunks = list(png_chunks.split(survey.content, len(SIGNATURE)))
    kinds = [kind for kind, _ in chunks]
    if tied := [kind for kind in kinds if kind in _TIED_TO_THE_BYTES]:
        raise KeepWholeError(f"it has the chunk {tied[0].decode()}")
    first, count = kinds.index(b"IDAT") if b"IDAT" in kinds else 0, kinds.count(b"IDAT")
    if kinds[:1] != [b"IHDR"] or not count or kinds[first : first + count] != [b"IDAT"] * count:
        raise DamagedFileError("the PNG lacks its header or its samples")
    width, height, depth, colour_type, *methods = IHDR_FIELDS.unpack(chunks[0][1])
    check_depth(colour_type, depth)
    channels = _CHANNELS[colour_type]
    key = bytes(chunks[kinds.index(b"tRNS")][1]) if b"tRNS" in kinds else b""
    is_grey_key = colour_type == 0 and len(key) == 2
    shape = (height, width, channels)[: 2 + (channels > 1)]
    page = survey.add_page(
        shape,
        "u2" if depth == 16 else "u1" if depth > 1 else "?",
        "YXC"[: len(shape)],
        nodata=int.from_bytes(key) & (2**depth - 1) if is_grey_key else None,
        row_axes=len(shape) - 1,
        bits=depth % 8,
        coding=f"png {methods[-1]}",
    )
    if colour_type == _INDEXED:
        survey.keep_exact(page, INDICES)
    elif key and not is_grey_key:
        # A transparent colour of three channels is no single no-data value.
        survey.keep_exact(page, "one of its colours stands for transparency")
    elif channels in (2, 4):
        survey.keep_exact(page, ALPHA, [channels - 1])

    def decode() -> np.ndarray:
        compressed = b"".join(body for _, body in chunks[first : first + count])
        sizes = (
            len(range(height)[rows]) * (1 + (columns * channels * depth + 7) // 8)
            for rows, across in png_passes(methods[-1])
            if (columns := len(range(width)[across]))
        )
        inflater, size = zlib.decompressobj(), sum(sizes)
        if len(inflater.decompress(compressed, size + 1)) != size or inflater.unused_data:
            raise KeepWholeError("its compressed data is not just its samples")
        # Indices are decoded as grey, which libpng stretches to 8 bits.
        as_type = 0 if colour_type == _INDEXED else colour_type
        header = IHDR_FIELDS.pack(width, height, depth, as_type, *methods)
        bare = png_chunks.join([(b"IHDR", header), (b"IDAT", compressed), (b"IEND", b"")])
        samples = imagecodecs.png_decode(SIGNATURE + bare)
        return samples // (255 // (2**depth - 1)) if depth < 8 else samples

    lengths = [_CHUNK_FRAME + len(body) for _, body in chunks]
    start, length = len(SIGNATURE) + sum(lengths[:first]), sum(lengths[first : first + count])
    survey.add_coded_hole(Hole(start, length, page, whole_span(shape)), decode)
