"""Chooses an image format that holds some pages, and writes them in it."""

import dataclasses
import importlib
from pathlib import PurePath

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files import png_chunks
from nll_jax.files.tiff import ifd, tiff_tags
from nll_jax.format.document import Page

FORMATS = ("png", "tif", "ppm", "pgm", "pbm", "pnm", "npy")
_ALIASES = {"tiff": "tif", "btf": "tif"}
_NETPBM = ("ppm", "pgm", "pbm", "pnm")
_WRITERS = {"png": "png", "tif": "tiff.tiff_writer", "npy": "npy"} | dict.fromkeys(
    _NETPBM, "netpbm"
)
_LIBPNG_MAX_SIDE = 1_000_000

_SHARED = (meta.ICC, meta.EXIF, meta.XMP, meta.RESOLUTION, meta.COMMENT, meta.PHOTOSHOP)
_HELD = {
    "png": (*_SHARED, meta.PNG_CHUNKS),
    "tif": (*_SHARED, meta.TIFF_TAGS, meta.COLOUR),
    "npy": (),
} | dict.fromkeys(_NETPBM, (meta.COMMENT, meta.MAXIMUM))
# What a user would miss. The other entries only restate the samples or say where they came from.
_DESCRIPTIONS = {
    meta.ICC: "the ICC profile",
    meta.EXIF: "EXIF",
    meta.XMP: "XMP",
    meta.RESOLUTION: "the resolution",
    meta.COMMENT: "the comment",
    meta.PHOTOSHOP: "IPTC and Photoshop data",
    meta.JPEG_SEGMENTS: "JPEG application segments",
}


def format_named(name: str) -> str | None:
    """The format with this name or suffix, in any letter case, if it can be written."""
    name = name.lower().removeprefix(".")
    return _ALIASES.get(name, name if name in FORMATS else None)


def format_of_path(path: PurePath) -> str:
    if (format := format_named(path.suffix)) is None:
        raise NllError(
            f"cannot write {path.name}: end the name in .png, .tif, .ppm, .pgm or .npy, "
            "or give --format"
        )
    return format


def refusal(pages: list[Page], format: str) -> str | None:
    """Why the format would narrow the samples or change their meaning, if it would."""
    if format == "tif":
        return None
    if format == "npy":
        alike = len({(page.samples.shape, page.samples.dtype) for page in pages}) == 1
        return None if alike else "pages of different shapes or types"
    if len(pages) > 1 and format == "png":
        return f"{len(pages)} pages"
    allowed_channels = {"png": (1, 2, 3, 4), "pgm": (1,), "pbm": (1,)}.get(format, (1, 3))
    for page in pages:
        samples, channels = page.samples, meta.channel_count(page.samples)
        colour = page.metadata.get(meta.COLOUR)
        if colour not in (None, meta.BANDS, meta.MIN_IS_WHITE):
            return f"{colour.decode('latin-1')} colours"
        if samples.dtype.kind == "i":
            return "signed samples"
        if channels not in allowed_channels:
            return f"{channels} channels"
        if samples.dtype == bool and channels > 1:
            return "several channels of one bit"
        if format == "pbm" and samples.dtype != bool:
            return "more than one bit a sample"
        if format == "png" and max(samples.shape[:2]) > _LIBPNG_MAX_SIDE:
            return "a side of over a million pixels"
    return None


def _page_losses(page: Page, format: str) -> list[str]:
    metadata = {name: value for name, value in page.metadata.items() if name not in _HELD[format]}
    lost = [_DESCRIPTIONS[name] for name in metadata if name in _DESCRIPTIONS]
    if meta.PNG_CHUNKS in metadata:
        kinds = {kind.decode("latin-1") for kind, _ in png_chunks.split(metadata[meta.PNG_CHUNKS])}
        lost.append(f"the PNG chunks {', '.join(sorted(kinds))}")
    codes = {tag.code for tag in ifd.loads(metadata.get(meta.TIFF_TAGS))} - tiff_tags.LAYOUT
    if codes:
        kind = "GeoTIFF" if 34735 in codes else "TIFF"
        lost.append(f"the {kind} tags {', '.join(map(str, sorted(codes)))}")
    if metadata.get(meta.COLOUR) == meta.MIN_IS_WHITE and format != "npy":
        lost.append("white at zero (the samples are inverted to look the same)")
    elif meta.COLOUR in metadata:
        lost.append(f"the channels' meaning ({metadata[meta.COLOUR].decode('latin-1')})")
    if meta.MAXIMUM in metadata and not _holds_range(page, format):
        lost.append(f"the sample range 0 to {meta.maximum_of(page)} (the values are not rescaled)")
    if format == "tif" and meta.EXIF in page.metadata:
        lost += tiff_tags.exif_tags(page.metadata[meta.EXIF])[1]
    if format != "tif" and page.nodata is not None:
        lost.append("the no-data value")
    if format != "npy" and page.samples.shape[2:] == (1,):
        lost.append("the channel axis of length 1")
    return lost


def _holds_range(page: Page, format: str) -> bool:
    if format == "png":
        from nll_jax.files.png import native_depth

        return native_depth(page) is not None
    if format == "tif":
        from nll_jax.files.tiff.tiff_writer import stored_bits

        return meta.maximum_of(page) == 2 ** stored_bits(page) - 1
    return False


def losses(pages: list[Page], format: str) -> list[str]:
    """The metadata that the format has no place for."""
    try:
        return list(dict.fromkeys(loss for page in pages for loss in _page_losses(page, format)))
    except ValueError as error:
        raise DamagedFileError(f"the image's metadata is malformed: {error}") from error


def default_format(pages: list[Page]) -> str:
    """The format that holds the most; among equals, the one the pages came from, then PNG.

    Only the shape and dtype of the samples are looked at.
    """
    origin = pages[0].metadata.get(meta.ORIGIN, b"").decode("latin-1")
    first = pages[0].samples
    if origin == "pnm":
        origin = "pbm" if first.dtype == bool else "pgm" if first.ndim == 2 else "ppm"
    candidates = [origin] * (origin in FORMATS) + ["png", "tif", "pnm"]
    if len(pages) == 1:
        candidates.append("npy")
    usable = [format for format in candidates if refusal(pages, format) is None]
    return min(usable, key=lambda format: len(losses(pages, format)))


def require_holds(pages: list[Page], format: str) -> None:
    """Refuses a format that would narrow the samples. Only their shape and dtype are looked at."""
    if reason := refusal(pages, format):
        alternative = ", or pick a page with --page" * (len(pages) > 1)
        raise NllError(f"a .{format} file cannot hold {reason}; write a .tif file{alternative}")


def _in_native_order(page: Page) -> Page:
    samples = page.samples.astype(page.samples.dtype.newbyteorder("="), copy=False)
    return dataclasses.replace(page, samples=samples)


def write_pages(pages: list[Page], format: str) -> bytes | bytearray:
    """The bytes of an image file. Warns with a NotKeptWarning of metadata that it cannot hold."""
    require_holds(pages, format)
    if lost := losses(pages, format):
        meta.not_kept(f"a .{format} file has no place for: {'; '.join(lost)}")
    if format != "npy":
        pages = [_in_native_order(page) for page in pages]
    writer = importlib.import_module(f"nll_jax.files.{_WRITERS[format]}")
    try:
        return writer.write(pages)
    except (NllError, MemoryError):
        raise
    except Exception as error:
        # To the container, metadata is opaque: its checksums do not vouch for its sense.
        raise DamagedFileError(f"the image's metadata is malformed: {error}") from error
