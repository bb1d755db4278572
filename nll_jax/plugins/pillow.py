"""Importing this module lets Pillow open and save .nll files."""

import contextlib
import dataclasses
import io
import os
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import IO, Any, cast

import numpy as np
from PIL import Image, ImageFile, ImageSequence

from nll_jax.api import decode, load_params
from nll_jax.codec.decoder import Decoder, Window, allocate
from nll_jax.codec.pages import encode_pages
from nll_jax.codec.pillow_input import is_narrowed, page_from_pillow
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files.outline import check_stored_bytes, outline, promises_by_page, taus_by_page
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Page
from nll_jax.format.model_store import DEFAULT_MODEL
from nll_jax.format.params import Params
from nll_jax.format.stream_view import StreamView
from nll_jax.format.volume import whole_span
from nll_jax.plugins.os_errors import as_os_errors

_PLAIN_MODES = {
    ("bool", 1): "1",
    ("uint8", 1): "L",
    ("uint8", 2): "LA",
    ("uint8", 3): "RGB",
    ("uint8", 4): "RGBA",
    ("uint16", 1): "I;16",
    ("int8", 1): "I",
    ("int16", 1): "I",
    ("int32", 1): "I",
    ("float16", 1): "F",
    ("float32", 1): "F",
}
_RAW_DTYPES = {"I": "=i4", "I;16": "<u2", "F": "=f4"}
_COLOUR_OF_MODE = {
    "CMYK": meta.CMYK,
    "LAB": meta.LAB,
    "YCbCr": meta.YCBCR,
    "La": meta.PREMULTIPLIED,
    "RGBa": meta.PREMULTIPLIED,
}
_INFO_KEYS = {meta.ICC: "icc_profile", meta.EXIF: "exif", meta.XMP: "xmp", meta.COMMENT: "comment"}
_EXIF_PREFIX = b"Exif\0\0"
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}


def _mode_of(page: Page) -> str:
    if not meta.is_picture(page):
        raise NllError(f"Pillow has no mode for an array of axes {page.axes}; use nll_jax.decode")
    dtype, channels = page.samples.dtype.name, meta.channel_count(page.samples)
    colour = page.metadata.get(meta.COLOUR)
    if colour in _COLOUR_OF_MODE.values():
        for mode, meaning in _COLOUR_OF_MODE.items():
            if (meaning, Image.getmodebands(mode), "uint8") == (colour, channels, dtype):
                return mode
    elif (dtype, channels) in _PLAIN_MODES:
        return _PLAIN_MODES[dtype, channels]
    raise NllError(f"Pillow has no mode for {channels} channels of {dtype}; use nll_jax.decode")


def _info_of(page: Page) -> dict[str, Any]:
    info: dict[str, Any] = {
        key: page.metadata[name] for name, key in _INFO_KEYS.items() if name in page.metadata
    }
    if "exif" in info:
        info["exif"] = _EXIF_PREFIX + info["exif"]
    if meta.RESOLUTION in page.metadata:
        with _parsing(meta.RESOLUTION):
            size = meta.Resolution.from_bytes(page.metadata[meta.RESOLUTION])
            if size.unit in _UNITS_AN_INCH and size.x[1] and size.y[1]:
                info["dpi"] = tuple(_UNITS_AN_INCH[size.unit] * n / d for n, d in (size.x, size.y))
    return info


@contextlib.contextmanager
def _parsing(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError):
        raise DamagedFileError(f"the metadata is damaged: its {name} is malformed") from None


def _image_of(page: Page) -> Image.Image:
    with _parsing(meta.MAXIMUM):
        if (maximum := meta.maximum_of(page)) < 1:
            raise ValueError
    samples, mode = meta.samples_black_at_zero(page), _mode_of(page)
    if samples.dtype == np.uint8 and maximum < 255:
        # Pillow's 8-bit modes have white at 255, and its own readers stretch likewise.
        samples = ((samples * np.uint16(255) + maximum // 2) // maximum).astype(np.uint8)
    raw = samples.astype(_RAW_DTYPES.get(mode, "u1"), copy=False).tobytes()
    return Image.frombytes(mode, _size_of(page), raw, "raw", "1;8" if mode == "1" else mode)


def _size_of(page: Page) -> tuple[int, int]:
    height, width = (*page.samples.shape, 1)[:2]
    return width, height


class NllImageFile(ImageFile.ImageFile):
    """A .nll file; each page is a frame.

    Attributes:
        params: For a file written with one's own model, set this before the samples are used.
    """

    format = "NLL"
    format_description = "nll_jax near-lossless image"
    params: Params | None = None

    # Pillow pickles one frame's samples and no file, so these describe an unpickled image.
    fp = None
    filename = ""
    n_frames = 1
    is_animated = False
    _frame = _min_frame = 0
    _exclusive_fp = False
    _stream: IO[bytes] | None = None
    _is_closed = False

    _path: str | bytes | None
    _start: int
    _header: bytes
    _taus: list[float | tuple[float, ...]]
    _shares: list[float]
    _pages: list[Page]

    def _open(self) -> None:
        assert self.fp is not None
        self._stream, self._start = self.fp, self.fp.tell()
        self._path = os.path.abspath(self.filename) if self.filename else None
        with as_os_errors():
            file = Container(StreamView(self.fp, self._start), None)
            file.require_pages()
            try:
                file.check_length(whole=False)
                self._pages = outline(file)
            except DamagedFileError:
                if not ImageFile.LOAD_TRUNCATED_IMAGES:
                    raise
                self._pages = outline(file, with_metadata=False)
        if type(self.fp) is io.BytesIO and not file.missing_bytes:
            # The new stream shares the bytes, and outlives the old one, which ImageFile.Parser
            # closes.
            self._stream = io.BytesIO(self.fp.getvalue())
        self._header, self._taus = file.header.to_bytes(), taus_by_page(file)
        self._shares = [bound.pointwise for bound in promises_by_page(file)]
        self.n_frames = len(self._pages)
        self.is_animated = self.n_frames > 1
        self._select(0)

    def _select(self, frame: int) -> None:
        page = self._pages[frame]
        with as_os_errors():
            mode, info = _mode_of(page), _info_of(page)
        self._frame, self._mode, self._size = frame, mode, _size_of(page)
        self.info = {"tau": self._taus[frame]}
        if self._shares[frame]:
            self.info["pointwise"] = self._shares[frame]
        self.info.update(info)
        self._im = self._exif = self.palette = None

    def _check_open(self) -> None:
        if self._is_closed:
            raise ValueError("Operation on closed image")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[StreamView]:
        """The file's bytes. A file that Pillow opened and has closed is opened again."""
        assert self._stream is not None
        with as_os_errors(), contextlib.ExitStack() as stack:
            stream = self._stream
            if self._path and stream.closed:
                stream = stack.enter_context(open(self._path, "rb"))
            view = StreamView(stream, self._start)
            if Container(view, None).header.to_bytes() != self._header:
                raise DamagedFileError("the file has changed since it was opened")
            yield view

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._check_open()
            Image._decompression_bomb_check(_size_of(self._pages[frame]))
            self._select(frame)

    def tell(self) -> int:
        return self._frame

    def load(self) -> Any:
        self._check_open()
        if self._im is None:
            with self._reading() as view:
                page = dataclasses.replace(self._pages[self._frame], samples=self._decode(view))
                self.im = _image_of(page).im
            self.readonly = 0
            if not self.is_animated:
                self._release_file()
        return Image.Image.load(self)

    def _decode(self, view: StreamView) -> np.ndarray:
        # The decoder only hands its data to a Container, which takes a view too.
        params, data = self.params or load_params(), cast(Buffer, view)
        if not ImageFile.LOAD_TRUNCATED_IMAGES:
            return decode(params, data, page=self._frame)
        outlined = self._pages[self._frame].samples
        samples = allocate(outlined.shape, outlined.dtype)
        window = Window(self._frame, whole_span(samples.shape), samples)
        Decoder(params, data, None, "auto", salvage=True).fill([window])
        return samples

    def verify(self) -> None:
        """Checks the file's length and the checksum of every chunk. It needs no model."""
        self._check_open()
        if self._stream is not None:
            try:
                with self._reading() as view:
                    check_stored_bytes(Container(view, None))
            finally:
                self._release_file()

    def save(self, fp: Any, format: str | None = None, **params: Any) -> None:
        # Pillow empties the target before it asks for any frame but the current one.
        if self.is_animated and self._stream and _is_same_file(fp, self._path or self._stream):
            with self._reading() as view:
                self._stream, self._start = io.BytesIO(view[:]), 0
            self._release_file()
        super().save(fp, format, **params)

    def close(self) -> None:
        super().close()
        self._stream, self._is_closed = None, True

    def _release_file(self) -> None:
        if self._exclusive_fp and self.fp is not None:
            self.fp.close()
        self.fp = None


def _is_same_file(target: Any, source: str | bytes | IO[bytes]) -> bool:
    try:
        held = os.stat(source if isinstance(source, str | bytes) else source.fileno())
        return os.path.samestat(os.stat(target), held)
    except (AttributeError, OSError, TypeError, ValueError):
        return False


def _metadata_of(image: Image.Image, settings: Mapping[str, Any]) -> dict[str, bytes]:
    """An argument of `save` wins over the image's own `info`; None leaves the entry out."""
    given: dict[Any, Any] = image.info | dict(settings)
    metadata = {}
    for name, key in _INFO_KEYS.items():
        value = given.get(key)
        value = value.tobytes() if isinstance(value, Image.Exif) else value
        if value:
            metadata[name] = value.encode() if isinstance(value, str) else bytes(value)
    if meta.EXIF in metadata:
        metadata[meta.EXIF] = metadata[meta.EXIF].removeprefix(_EXIF_PREFIX)
    if given.get("dpi"):
        x, y = (Fraction(float(dpi)).limit_denominator(10_000) for dpi in given["dpi"])
        size = meta.Resolution(x.as_integer_ratio(), y.as_integer_ratio(), 2)
        metadata[meta.RESOLUTION] = size.to_bytes()
    if image.mode in _COLOUR_OF_MODE:
        metadata[meta.COLOUR] = _COLOUR_OF_MODE[image.mode]
    return metadata


def _page_of(image: Image.Image, settings: Mapping[str, Any]) -> Page:
    if image.mode in ("HSV", "RGBX"):
        raise NllError(f"the mode {image.mode} would come back as another; convert it to RGB")
    if is_narrowed(image):
        raise NllError("Pillow reads this 16-bit image as 8-bit; use the command `nll encode`")
    frame = image.copy()
    if "transparency" in frame.info and frame.mode in ("1", "L", "RGB"):
        frame = frame.convert("RGBA" if frame.mode == "RGB" else "LA")
    page = page_from_pillow(frame)
    samples = page.samples
    if frame.mode == "I":
        low, high = samples.min(), samples.max()
        if low >= -(2**15) and high < 2**15:
            samples = samples.astype(np.int16)
        elif low >= 0 and high < 2**16:
            samples = samples.astype(np.uint16)
    exact = (1, 2) if frame.mode == "LAB" else page.exact_channels
    return meta.make_page(samples, _metadata_of(image, settings), exact_channels=exact)


def _write(pages: list[Page], stream: IO[bytes], settings: Mapping[str, Any]) -> None:
    model = settings.get("model", DEFAULT_MODEL)
    params = model if isinstance(model, Params) else load_params(model)
    tau, effort = settings.get("tau", 0), settings.get("effort", 1)
    pages = [dataclasses.replace(page, nodata=settings.get("nodata")) for page in pages]
    names = "relative", "stable", "pointwise"
    options = {name: settings[name] for name in names if name in settings}
    stream.write(encode_pages(params, pages, tau, effort=effort, **options))


def _save(image: Image.Image, stream: IO[bytes], _: str | bytes) -> None:
    # The further frames of a camera's JPEG are previews and depth maps.
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
        raise NllError("the image has several frames; pass save_all=True, or save image.copy()")
    _write([_page_of(image, image.encoderinfo)], stream, image.encoderinfo)


def _save_all(image: Image.Image, stream: IO[bytes], _: str | bytes) -> None:
    settings, pages = image.encoderinfo, []
    for sequence in (image, *settings.get("append_images", ())):
        if getattr(sequence, "n_frames", 1) > 1 and sequence.format in ("GIF", "PNG", "WEBP"):
            raise NllError("an animation's timing would be lost; pass copies of its frames")
        position = sequence.tell()
        pages += [_page_of(frame, settings) for frame in ImageSequence.Iterator(sequence)]
        sequence.seek(position)
    _write(pages, stream, settings)


Image.register_open("NLL", NllImageFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_save("NLL", _save)
Image.register_save_all("NLL", _save_all)
Image.register_extension("NLL", ".nll")
