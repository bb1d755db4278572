"""The names under which a page carries what its image file held besides samples.

The names and the layout of their values are part of the file format.
"""

import contextlib
import contextvars
import dataclasses
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from nll_jax.format.document import Page

ICC = "icc"
EXIF = "exif"  # A TIFF structure, without JPEG's "Exif" prefix.
XMP = "xmp"
COMMENT = "comment"
PHOTOSHOP = "photoshop"  # Image resource blocks, which hold IPTC captions.
RESOLUTION = "resolution"  # See Resolution.
COLOUR = "colour"  # One of the values below; absent for grey and RGB, with or without alpha.
MAXIMUM = "maximum"  # In decimal; absent if the samples may take the dtype's whole range.
PALETTE = "palette"  # See palette.py.
PALETTE_RANKS = "palette.ranks"
PALETTE_SCALE = "palette.scale"  # In decimal: a TIFF's entries over the palette's, unless 257.
PNG_CHUNKS = "png"  # Ancillary chunks that have no name here, as they stand in a file.
PNG_KEY = "png.key"  # The tRNS chunk that the alpha channel was made from.
TIFF_TAGS = "tiff"  # A TIFF structure holding the tags that have no name here.
TIFF_CHILD = "tiff.child"  # Empty; the page is a SubIFD of the last page without this mark.
TIFF_COMPRESSION = "tiff.compression"  # In decimal: see tiff.compression.Method.
JPEG_SEGMENTS = "jpeg"  # Application segments that have no name here, as they stand in a file.
ORIGIN = "origin"  # First page only: the format it was read from, as that format's usual suffix.
FINGERPRINT = "from"  # First page only: a hash of the file it was read from.
SETTINGS = "settings"  # First page only: the options of `nll encode` that the header may not show.

BANDS = b"bands"
MIN_IS_WHITE = b"min-is-white"
CMYK = b"CMYK"
LAB = b"Lab"
YCBCR = b"YCbCr"
PREMULTIPLIED = b"premultiplied"

# With so few levels, one level is a large step, and readers disagree about its units.
EXACT_UP_TO = 15


class NotKeptWarning(UserWarning):
    """Something other than the samples could not be carried over."""


_losses = contextvars.ContextVar[list[str] | None]("losses", default=None)


def not_kept(message: str) -> None:
    """Tells the caller of a reader or writer about a loss."""
    if (losses := _losses.get()) is None:
        warnings.warn(message, NotKeptWarning, stacklevel=2)
    else:
        losses.append(message)


@contextlib.contextmanager
def collecting_losses() -> Iterator[list[str]]:
    """Gathers what `not_kept` is told on this thread, in place of warning."""
    losses: list[str] = []
    token = _losses.set(losses)
    try:
        yield losses
    finally:
        _losses.reset(token)


@dataclasses.dataclass(frozen=True)
class Resolution:
    """Pixels a unit, as fractions; stored as five decimal numbers with spaces between.

    Attributes:
        unit: As in TIFF: 1 for none (an aspect ratio), 2 for the inch, 3 for the centimetre.
    """

    x: tuple[int, int]
    y: tuple[int, int]
    unit: int

    @classmethod
    def per_metre(cls, x: int, y: int) -> "Resolution":
        return cls((x, 100), (y, 100), 3)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Resolution":
        x, x_divisor, y, y_divisor, unit = map(int, data.split())
        return cls((x, x_divisor), (y, y_divisor), unit)

    def to_bytes(self) -> bytes:
        return b"%d %d %d %d %d" % (*self.x, *self.y, self.unit)


def origin_of(entries: Mapping[str, bytes]) -> str:
    """The source's format as a page's metadata or an archive's notes give it; empty if unknown."""
    return entries.get(ORIGIN, b"").decode("latin-1")


def channel_count(samples: np.ndarray) -> int:
    return samples.shape[2] if samples.ndim == 3 else 1


def is_picture(page: Page) -> bool:
    """Whether the samples are (height, width) or (height, width, channels)."""
    return page.samples.ndim == 2 or (page.samples.ndim == 3 and page.axes in (None, "YXC"))


def every_channel(samples: np.ndarray) -> tuple[int, ...]:
    return tuple(range(channel_count(samples)))


def maximum_of(page: Page) -> int:
    """The value that stands for full intensity."""
    if page.samples.dtype.kind in "bf":
        return 1
    top = int(np.iinfo(page.samples.dtype).max)
    return min(top, int(page.metadata.get(MAXIMUM, top)))


def make_page(
    samples: np.ndarray,
    metadata: Mapping[str, bytes],
    *,
    maximum: int | None = None,
    exact_channels: tuple[int, ...] = (),
    nodata: float | None = None,
) -> Page:
    """A page read from an image file whose samples go up to `maximum`."""
    if samples.ndim == 3 and samples.shape[2] == 1:
        samples = samples[:, :, 0]
    if samples.dtype == bool:
        # Pillow's true is the byte 255, which arithmetic on the bytes would misread.
        samples, maximum = samples.view(np.uint8) != 0, 1
    elif maximum is not None and maximum < np.iinfo(samples.dtype).max:
        metadata = {**metadata, MAXIMUM: b"%d" % maximum}
    if maximum is not None and maximum <= EXACT_UP_TO:
        exact_channels = every_channel(samples)
    return Page(samples, metadata, exact_channels, nodata, "YXC"[: samples.ndim])


def alpha_channel(samples: np.ndarray) -> tuple[int, ...]:
    """The alpha channel, if any, of grey or RGB samples."""
    channels = channel_count(samples)
    return (channels - 1,) if channels in (2, 4) else ()


def samples_in_range(page: Page) -> np.ndarray:
    """The samples, with those that coding moved past the page's maximum brought back.

    Clipping only moves a sample toward its original, which was in range and was not no-data.
    """
    if MAXIMUM not in page.metadata or page.samples.dtype.kind == "f":
        return page.samples
    maximum = maximum_of(page)
    ceiling = page.samples.dtype.type(maximum - (page.nodata == maximum))
    past = page.samples > maximum
    if page.nodata is not None:
        past &= page.samples != page.nodata
    return np.where(past, ceiling, page.samples)


def samples_black_at_zero(page: Page) -> np.ndarray:
    """`samples_in_range`, for formats that cannot say that zero is white."""
    samples = samples_in_range(page)
    if page.metadata.get(COLOUR) != MIN_IS_WHITE or samples.dtype.kind == "f":
        return samples
    samples = samples.copy()
    grey = samples[:, :, 0] if samples.ndim == 3 else samples
    grey[...] = ~grey if samples.dtype.kind != "u" else maximum_of(page) - grey
    return samples
