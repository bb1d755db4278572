"""Which of a TIFF page's tags go under which metadata name, and back."""

import re
from collections.abc import Mapping, Sequence

from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.formats.tiff import ifd
from nll_jax.files.formats.tiff.ifd import Tag

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_A_STRIP, STRIP_BYTES = 270, 273, 277, 278, 279
X_RESOLUTION, Y_RESOLUTION, PLANAR, RESOLUTION_UNIT, PREDICTOR = 282, 283, 284, 296, 317
COLOUR_MAP, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES = 320, 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, SUBSAMPLING, GDAL_METADATA, GDAL_NODATA = 338, 339, 530, 42112, 42113
FILL_ORDER, LERC_PARAMETERS = 266, 50674
YCBCR_TAGS = (529, SUBSAMPLING, 531, 532)

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, INDEXED, MASK, SEPARATED, YCBCR, CIELAB = 0, 1, 2, 3, 4, 5, 6, 8
ASSOCIATED_ALPHA, UNASSOCIATED_ALPHA = 1, 2
IS_REDUCED, IS_MASK = 1, 4
_GDAL_MASKS = re.compile(rb'"NODATA_VALUES"|"INTERNAL_MASK_FLAGS_|>thematic<')

# Tags that say how the samples are stored. A writer makes its own.
STORAGE = frozenset({
    WIDTH, HEIGHT, BITS, COMPRESSION, FILL_ORDER, STRIP_OFFSETS, SAMPLES, ROWS_A_STRIP,
    STRIP_BYTES, 288, 289, 292, 293, PREDICTOR, COLOUR_MAP, TILE_OFFSETS, TILE_BYTES,
    ifd.SUB_IFDS, SAMPLE_FORMAT, 347, *range(512, 522), 32997, 32998, LERC_PARAMETERS,
})  # fmt: skip
# Tags that say how the samples are arranged and what they mean. Only a TIFF needs them.
LAYOUT = frozenset({
    SUBFILE_TYPE, 255, PHOTOMETRIC, PLANAR, 297, TILE_WIDTH, TILE_HEIGHT, EXTRA_SAMPLES,
    *YCBCR_TAGS,
})  # fmt: skip
# MetaMorph, Zeiss LSM and Olympus SIS tags hold offsets into the file they came from.
UNMOVABLE = frozenset({33628, 33629, 33630, 33631, 34412, 33560})
# The tags that EXIF allows in its first directory, other than the layout and the resolution.
_EXIF = frozenset({271, 272, 274, 305, 306, 315, 33432, ifd.EXIF_IFD, ifd.GPS_IFD})
_RESOLUTION = (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)
_NAMED = {
    meta.ICC: (34675, ifd.UNDEFINED),
    meta.XMP: (700, ifd.BYTE),
    meta.PHOTOSHOP: (34377, ifd.BYTE),
}


def _storage(tags: Sequence[Tag]) -> frozenset[int]:
    """GDAL and ImageJ also give grey samples a colour map, which no writer could make anew."""
    return STORAGE if ifd.numbers(tags, PHOTOMETRIC) == [INDEXED] else STORAGE - {COLOUR_MAP}


def to_metadata(tags: Sequence[Tag], order: str) -> dict[str, bytes]:
    metadata = {}
    taken = set(_storage(tags) | _EXIF | UNMOVABLE)
    if unmovable := sorted(tag.code for tag in tags if tag.code in UNMOVABLE):
        meta.not_kept(f"the microscope's private tags {unmovable} are not kept")
    for name, (code, _) in _NAMED.items():
        if (tag := ifd.find(tags, code)) is not None:
            metadata[name] = tag.values.astype(order + tag.values.dtype.str[1:]).tobytes()
            taken.add(code)
    x, y = ifd.find(tags, X_RESOLUTION), ifd.find(tags, Y_RESOLUTION)
    if x and y and x.type == y.type == ifd.RATIONAL and len(x.values) == len(y.values) == 2:
        unit = int((ifd.numbers(tags, RESOLUTION_UNIT) or [2])[0])
        size = meta.Resolution(tuple(x.values.tolist()), tuple(y.values.tolist()), unit)
        metadata[meta.RESOLUTION] = size.to_bytes()
        taken.update(_RESOLUTION)
    if exif := [tag for tag in tags if tag.code in _EXIF]:
        metadata[meta.EXIF] = ifd.dumps(exif, order)
    metadata[meta.TIFF_TAGS] = ifd.dumps([tag for tag in tags if tag.code not in taken], order)
    return metadata


def exif_tags(exif: bytes) -> tuple[list[Tag], list[str]]:
    """The tags of an EXIF block that belong in a TIFF page, and what that leaves behind."""
    try:
        reader = ifd.Reader(exif)
        tags, thumbnail = reader.directory(reader.first)
    except DamagedFileError:
        return [], ["the damaged EXIF block"]
    left = ["the EXIF thumbnail"] * bool(thumbnail) + ["damaged EXIF tags"] * bool(
        reader.unreadable
    )
    return [tag for tag in tags if tag.code not in STORAGE | LAYOUT], left


def from_metadata(metadata: Mapping[str, bytes]) -> list[Tag]:
    """The inverse of `to_metadata`, which also takes other formats' EXIF and comments."""
    kept = ifd.loads(metadata.get(meta.TIFF_TAGS))
    storage = _storage(kept)
    tags = [tag for tag in kept if tag.code not in storage]
    tags += [Tag.of(*_NAMED[name], metadata[name]) for name in _NAMED if name in metadata]
    if meta.RESOLUTION in metadata:
        size = meta.Resolution.from_bytes(metadata[meta.RESOLUTION])
        tags += [
            Tag.of(X_RESOLUTION, ifd.RATIONAL, size.x),
            Tag.of(Y_RESOLUTION, ifd.RATIONAL, size.y),
            Tag.of(RESOLUTION_UNIT, ifd.SHORT, [size.unit]),
        ]
    if meta.EXIF in metadata:
        present = {tag.code for tag in tags}
        tags += [tag for tag in exif_tags(metadata[meta.EXIF])[0] if tag.code not in present]
    if meta.COMMENT in metadata:
        # A field of text may hold several strings, each ended by a zero.
        earlier = [tag.text for tag in tags if tag.code == DESCRIPTION]
        text = b"".join(string + b"\0" for string in (*earlier, metadata[meta.COMMENT]))
        tags = [tag for tag in tags if tag.code != DESCRIPTION]
        tags.append(Tag.of(DESCRIPTION, ifd.ASCII, text))
    return tags


def _has_palette(tags: Sequence[Tag]) -> bool:
    """To GDAL, a colour for every value makes a palette whatever the photometric type."""
    colours, bits = ifd.find(tags, COLOUR_MAP), (ifd.numbers(tags, BITS) or [1])[0]
    return colours is not None and 0 < bits <= 16 and len(colours.values) == 3 * 2**bits


def exact_channels(tags: Sequence[Tag], channels: int) -> set[int]:
    """The channels whose values are classes or alpha, or that a small error would ruin."""
    photometric = (ifd.numbers(tags, PHOTOMETRIC) or [BLACK_IS_ZERO])[0]
    extras = ifd.numbers(tags, EXTRA_SAMPLES)
    if photometric == RGB and channels == 4 and not extras:
        extras = [UNASSOCIATED_ALPHA]
    exact = {channels - len(extras) + index for index, kind in enumerate(extras) if kind}
    gdal = ifd.find(tags, GDAL_METADATA)
    is_mask = photometric == MASK or (ifd.numbers(tags, SUBFILE_TYPE) or [0])[0] & IS_MASK
    has_classes = photometric == INDEXED or _has_palette(tags)
    if is_mask or has_classes or (gdal and _GDAL_MASKS.search(gdal.text)):
        exact = set(range(channels))
    elif photometric == CIELAB:
        # a* and b* are signed in unsigned samples: a small error could wrap around.
        exact |= {1, 2}
    return exact & set(range(channels))


def describes_stack(tag: Tag) -> bool:
    """Whether this is tifffile's, ImageJ's or OME's statement of the whole file's shape."""
    return tag.code == DESCRIPTION and (
        tag.text.startswith((b'{"shape"', b"shape=", b"ImageJ="))
        or tag.text.rstrip().endswith(b"OME>")
    )
