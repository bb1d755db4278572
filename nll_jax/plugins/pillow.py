"""Importing this module lets Pillow open and save .nll files."""

import dataclasses
from collections.abc import Mapping
from fractions import Fraction
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageSequence

from nll_jax.api import load_params
from nll_jax.codec.pillow_input import is_narrowed, page_from_pillow
from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files.outline import outline
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Page
from nll_jax.format.model_store import params_for
from nll_jax.format.params import Params

_PLAIN_MODES = {
    ("bool", 1): "1",
    ("uint8", 1): "L",
    ("uint8", 2): "LA",
    ("uint8", 3): "RGB",
    ("uint8", 4): "RGBA",
    ("uint16", 1): "I;16",
    ("int16", 1): "I",
}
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
        size = meta.Resolution.from_bytes(page.metadata[meta.RESOLUTION])
        if size.unit in _UNITS_AN_INCH and size.x[1] and size.y[1]:
            info["dpi"] = tuple(_UNITS_AN_INCH[size.unit] * n / d for n, d in (size.x, size.y))
    return info


class NllImageFile(ImageFile.ImageFile):
    """A .nll file; each page is a frame.

    Attributes:
        params: For a file written with one's own model, set this before the samples are used.
    """

    format = "NLL"
    format_description = "nll_jax near-lossless image"
    params: Params | None = None

    def _open(self) -> None:
        assert self.fp is not None
        self._data = self.fp.read()
        file = Container(self._data, None)
        file.check_length(whole=True)
        self._pages, self._tau = outline(file), file.header.tau
        self.n_frames = len(self._pages)
        self.is_animated = self.n_frames > 1
        self._select(0)

    def _select(self, frame: int) -> None:
        page = self._pages[frame]
        self._mode = _mode_of(page)
        self._size = page.samples.shape[1], page.samples.shape[0]
        self.info = {"tau": self._tau}
        self.info.update(_info_of(page))
        self._frame, self._is_loaded = frame, False
        self._im = self._exif = None

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._select(frame)
            Image._decompression_bomb_check(self.size)

    def tell(self) -> int:
        return self._frame

    def load(self) -> Any:
        if not self._is_loaded:
            from nll_jax.api import decode

            samples = decode(self.params or params_for(self._data), self._data, page=self._frame)
            page = dataclasses.replace(self._pages[self._frame], samples=samples)
            samples = meta.samples_black_at_zero(page)
            if samples.dtype == np.uint8 and (maximum := meta.maximum_of(page)) < 255:
                # Pillow's 8-bit modes have white at 255, and its own readers stretch likewise.
                samples = ((samples * np.uint16(255) + maximum // 2) // maximum).astype(np.uint8)
            stored = {"I": "=i4", "I;16": "<u2"}.get(self.mode, "u1")
            layout = "1;8" if self.mode == "1" else self.mode
            raw = samples.astype(stored, copy=False).tobytes()
            self.im = Image.frombytes(self.mode, self.size, raw, "raw", layout).im
            self._is_loaded = True
            if self._exclusive_fp and self.fp is not None:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)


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
    from nll_jax.codec.pages import encode_pages

    model = settings.get("model", "predictive")
    params = model if isinstance(model, Params) else load_params(model)
    tau, effort = settings.get("tau", 0), settings.get("effort", 1)
    stream.write(encode_pages(params, pages, tau, effort=effort))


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
