"""Chooses an image format that holds some pages, and writes them in it."""

import dataclasses
import importlib
from pathlib import PurePath

import numpy as np

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files.formats import png_chunks
from nll_jax.files.formats.tiff import ifd, tiff_tags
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
# A user would miss these entries. The other entries only restate the samples or say where they came
# from.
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


def _stacked_axes(page: Page) -> int | None:
    """How many axes come before those of a picture; None if the array is no stack of pictures."""
    if meta.is_picture(page):
        return 0
    axes = page.axes or ""
    return axes.index("Y") if axes.endswith(("YX", "YXC")) else None


def pictures(pages: list[Page]) -> list[Page]:
    """The pages of an image file: each slice of a stack is one."""
    found = []
    for page in pages:
        if count := _stacked_axes(page):
            alone = dataclasses.replace(page, axes=None, exact_channels=())
            places = np.ndindex(page.samples.shape[:count])
            found += [dataclasses.replace(alone, samples=page.samples[at]) for at in places]
        else:
            found.append(page)
    return found


def refusal(pages: list[Page], format: str) -> str | None:
    """Why the format would narrow the samples or change their meaning, if it would."""
    if format == "npy":
        alike = len({(page.samples.shape, page.samples.dtype) for page in pages}) == 1
        return None if alike else "pages of different shapes or types"
    for page in pages:
        if _stacked_axes(page) is None:
            return f"an array of shape {page.samples.shape}" + f" and axes {page.axes}" * bool(
                page.axes
            )
    if format == "tif":
        fits = all(meta.channel_count(page.samples) < 2**16 for page in pictures(pages))
        return None if fits else "so many channels"
    pages = pictures(pages)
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
        if samples.dtype.kind == "f" or samples.itemsize > 2:
            return f"{samples.dtype.name} samples"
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
    is_restored = format == "npy" and page.metadata.get(meta.ORIGIN) == b"npy"
    if format != "tif" and page.nodata is not None and not is_restored:
        lost.append("the no-data value")
    if format != "npy" and not meta.is_picture(page):
        lost.append(f"the axes {page.axes} (each slice is a page)")
    elif format != "npy" and page.samples.shape[2:] == (1,):
        lost.append("the channel axis of length 1")
    return lost


def _holds_range(page: Page, format: str) -> bool:
    if format == "png":
        from nll_jax.files.formats.png import native_depth

        return native_depth(page) is not None
    if format == "tif":
        from nll_jax.files.formats.tiff.tiff_writer import stored_bits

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
    origin = meta.origin_of(pages[0].metadata)
    first = pages[0].samples
    if origin == "pnm":
        origin = "pbm" if first.dtype == bool else "pgm" if first.ndim == 2 else "ppm"
    candidates = [origin] * (origin in FORMATS) + ["png", "tif", "pnm"]
    if not all(map(meta.is_picture, pages)):
        return "tif" if refusal(pages, "npy") else "npy"
    if len(pages) == 1:
        candidates.append("npy")
    usable = [format for format in candidates if refusal(pages, format) is None]
    return min(usable, key=lambda format: len(losses(pages, format)))


def require_holds(pages: list[Page], format: str) -> None:
    """Refuses a format that would narrow the samples. Only their shape and dtype are looked at."""
    if reason := refusal(pages, format):
        other = "npy" if refusal(pages, "tif") else "tif"
        alternative = ", or pick a page with --page" * (len(pages) > 1)
        raise NllError(f"a .{format} file cannot hold {reason}; write a .{other} file{alternative}")


def prepare(pages: list[Page], format: str) -> None:
    """`require_holds`, and a NotKeptWarning of metadata that the format cannot hold."""
    require_holds(pages, format)
    if lost := losses(pages, format):
        meta.not_kept(f"a .{format} file has no place for: {'; '.join(lost)}")


def _in_native_order(page: Page) -> Page:
    samples = page.samples.astype(page.samples.dtype.newbyteorder("="), copy=False)
    return dataclasses.replace(page, samples=samples)


def write_pages(pages: list[Page], format: str) -> bytes | bytearray:
    """The bytes of an image file. Warns with a NotKeptWarning of metadata that it cannot hold."""
    prepare(pages, format)
    if format != "npy":
        pages = [_in_native_order(page) for page in pictures(pages)]
    writer = importlib.import_module(f"nll_jax.files.formats.{_WRITERS[format]}")
    try:
        return writer.write(pages)
    except (NllError, MemoryError):
        raise
    except Exception as error:
        # To the container, metadata is opaque: its checksums do not vouch for its sense.
        raise DamagedFileError(f"the image's metadata is malformed: {error}") from error
