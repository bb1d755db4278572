"""Writes pages as a TIFF, with the arrangement, compression and tags that they came with."""

from collections.abc import Iterator

import numpy as np

from nll_jax.files import metadata as meta
from nll_jax.files import nodata
from nll_jax.files.formats import palette
from nll_jax.files.formats.tiff import compression, ifd
from nll_jax.files.formats.tiff import tiff_tags as tt
from nll_jax.files.formats.tiff.ifd import Tag
from nll_jax.format.document import Page

_SEPARATE_PLANES = 2
_SAMPLE_FORMATS = {"i": 2, "f": 3}
_STRIP_BYTES = 2**18
_HEADER_ROOM = 16
_CLASSIC_BYTES = 2**32
_MAX_TILE_SIDE = 2**13


def _short(code: int, *values: int) -> Tag:
    return Tag.of(code, ifd.SHORT, values)


def stored_bits(page: Page) -> int:
    """The fewest bits that keep the page's dtype and reach its maximum."""
    if page.samples.dtype.kind == "b":
        return 1
    whole = 8 * page.samples.dtype.itemsize
    bits = meta.maximum_of(page).bit_length()
    # Few readers know other depths, so only a TIFF's own are written back.
    is_own = meta.TIFF_TAGS in page.metadata and page.samples.dtype.kind == "u"
    return bits if is_own and bits > max(1, whole - 8) else whole


def _meaning(page: Page, tags: list[Tag]) -> tuple[np.ndarray, int, list[Tag]]:
    """The samples to store (h, w, channels), their bits, and the tags that say what they mean."""
    photometric = (ifd.numbers(tags, tt.PHOTOMETRIC) or [None])[0]
    if photometric == tt.INDEXED and (indices := palette.indices_of(page)) is not None:
        entries = palette.entries_of(page)
        bits = max(1, (len(entries) - 1).bit_length())
        colour_map = np.zeros((3, 2**bits), np.uint16)
        colour_map[:, : len(entries)] = entries.T
        scale = int(page.metadata.get(meta.PALETTE_SCALE, 257))
        colour_map *= scale if entries.dtype == np.uint8 else 1
        tag = Tag.of(tt.COLOUR_MAP, ifd.SHORT, colour_map)
        return indices[:, :, None], bits, [_short(tt.PHOTOMETRIC, tt.INDEXED), tag]

    samples = np.atleast_3d(meta.samples_in_range(page))
    channels = samples.shape[2]
    is_plain = meta.COLOUR not in page.metadata and meta.TIFF_TAGS not in page.metadata
    if page.metadata.get(meta.COLOUR) == meta.CMYK:
        photometric = tt.SEPARATED
    elif photometric == tt.INDEXED or (is_plain and channels in (3, 4)):
        photometric = tt.RGB
    elif photometric is None:
        photometric = tt.BLACK_IS_ZERO
    meaning = [_short(tt.PHOTOMETRIC, photometric)]
    colours = {tt.WHITE_IS_ZERO: 1, tt.BLACK_IS_ZERO: 1, tt.RGB: 3, tt.SEPARATED: 4}
    extras = channels - colours.get(photometric, channels)
    if extras > 0 and not ifd.find(tags, tt.EXTRA_SAMPLES):
        has_alpha = meta.COLOUR not in page.metadata and meta.alpha_channel(samples)
        kind = tt.UNASSOCIATED_ALPHA if has_alpha or channels - 1 in page.exact_channels else 0
        meaning.append(_short(tt.EXTRA_SAMPLES, *[0] * (extras - 1), kind))
    if photometric == tt.YCBCR:
        meaning.append(_short(tt.SUBSAMPLING, 1, 1))
    return samples, stored_bits(page), meaning


def _pieces(samples: np.ndarray, rows: int, columns: int | None) -> Iterator[np.ndarray]:
    """Strips or, given `columns`, tiles padded to their full size."""
    for top in range(0, len(samples), rows):
        strip = samples[top : top + rows]
        if columns is None:
            yield strip
            continue
        for left in range(0, strip.shape[1], columns):
            tile = strip[:, left : left + columns]
            yield np.pad(tile, [(0, rows - len(tile)), (0, columns - tile.shape[1]), (0, 0)])


def _method(page: Page, samples: np.ndarray, bits: int) -> compression.Method:
    """The source's compression, where it suits these samples, and else deflate."""
    if stated := page.metadata.get(meta.TIFF_COMPRESSION):
        method = compression.Method(*map(int, stated.split()))
        if method.suits(samples, bits):
            return method
    return compression.deflate_for(samples.dtype, bits)


def _append_page(page: Page, order: str, out: bytearray) -> list[Tag]:
    """Appends the page's samples to `out`, and returns its directory."""
    tags = [tag for tag in tt.from_metadata(page.metadata) if tag.code != tt.SUBSAMPLING]
    samples, bits, made = _meaning(page, tags)
    height, width, channels = samples.shape
    is_planar = ifd.numbers(tags, tt.PLANAR) == [_SEPARATE_PLANES]
    planes = np.split(samples, channels, axis=2) if is_planar else [samples]
    tile = ifd.numbers(tags, tt.TILE_HEIGHT) + ifd.numbers(tags, tt.TILE_WIDTH)
    if len(tile) == 2 and all(0 < side <= _MAX_TILE_SIDE for side in tile):
        rows, columns = tile
        codes = tt.TILE_OFFSETS, tt.TILE_BYTES
    else:
        rows, columns = min(height, max(1, _STRIP_BYTES // planes[0][0].nbytes)), None
        codes = tt.STRIP_OFFSETS, tt.STRIP_BYTES
        tags = [tag for tag in tags if tag.code not in (tt.TILE_HEIGHT, tt.TILE_WIDTH)]
        made.append(Tag.of(tt.ROWS_A_STRIP, ifd.LONG, [rows]))

    ends, method = [len(out)], _method(page, planes[0], bits)
    for plane in planes:
        for piece in _pieces(plane, rows, columns):
            out += method.compress(piece, bits, order)
            ends.append(len(out))
    made += [
        Tag.of(codes[0], ifd.LONG if len(out) < _CLASSIC_BYTES else ifd.LONG8, ends[:-1]),
        Tag.of(codes[1], ifd.LONG, np.diff(ends)),
        Tag.of(tt.WIDTH, ifd.LONG, [width]),
        Tag.of(tt.HEIGHT, ifd.LONG, [height]),
        _short(tt.BITS, *[bits] * channels),
        _short(tt.SAMPLES, channels),
        *method.tags(),
    ]
    if samples.dtype.kind in _SAMPLE_FORMATS:
        made.append(_short(tt.SAMPLE_FORMAT, *[_SAMPLE_FORMATS[samples.dtype.kind]] * channels))
    if page.nodata is not None and not ifd.find(tags, tt.GDAL_NODATA):
        made.append(nodata.to_tag(page.nodata))
    replaced = {tag.code for tag in made}
    return made + [tag for tag in tags if tag.code not in replaced]


def write(pages: list[Page]) -> bytearray:
    # Maker notes and ImageJ's tags are opaque bytes in the byte order of the file around them.
    first = pages[0].metadata
    order = ">" if first.get(meta.TIFF_TAGS, first.get(meta.EXIF, b"")).startswith(b"MM") else "<"
    out = bytearray(_HEADER_ROOM)
    families: list[list[list[Tag]]] = []
    for page in pages:
        if not families or meta.TIFF_CHILD not in page.metadata:
            families.append([])
        families[-1].append(_append_page(page, order, out))
    directories = [
        parent + [Tag(ifd.SUB_IFDS, ifd.IFD, np.empty(0), children)] * bool(children)
        for parent, *children in families
    ]
    out += bytes(len(out) % 2)

    wide = ifd.Dialect(order, big=True)
    size = len(out) + sum(len(ifd.pack_directory(tags, wide, 0, True)) for tags in directories)
    dialect = ifd.Dialect(order, size >= _CLASSIC_BYTES or any(map(ifd.needs_big, directories)))
    header = dialect.header(len(out))
    out[: len(header)] = header
    for tags in directories:
        out += ifd.pack_directory(tags, dialect, len(out), last=tags is directories[-1])
    return out
