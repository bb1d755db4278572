"""The codecs we compare with, each given the samples in the form that suits it best.

Their formats have no pages and mostly no sign, so each page is a file of its own, shifted to
start at zero and declared at its true bit depth. The shift and the layout are not charged to them.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import imagecodecs
import numpy as np

from nll_jax.errors import NllError
from nll_jax.evaluation.codecs import Identity, SetUp
from nll_jax.evaluation.metrics import SampleRange
from nll_jax.files.formats import jpeg_ls

File = bytes | bytearray
# (unsigned h×w or h×w×c samples, bit depth, tau or quality, threads) -> file
Encoder = Callable[[np.ndarray, int, float, int], File]
Decoder = Callable[[bytes, int], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Peer:
    """Another codec.

    Attributes:
        near_lossless: Whether it is run at tau above zero.
        qualities: The points of a lossy peer's curve, from small files to large.
        channel_counts: What one file can hold; other images are coded band by band.
    """

    name: str
    library: str
    encoder: Encoder
    decoder: Decoder
    near_lossless: bool = False
    qualities: tuple[float, ...] = ()
    channel_counts: tuple[int, ...] = (1, 3, 4)
    max_depth: int = 16
    threads: int = 1

    @property
    def identity(self) -> Identity:
        return Identity(self.name, "lossy" if self.qualities else "bounded", self.library)

    def set_ups(self, pages: Sequence[np.ndarray], level: float) -> Iterator[SetUp]:
        yield SetUp(lambda: self._encode(pages, level), lambda files: self._decode(files, pages))

    def _encode(self, pages: Sequence[np.ndarray], level: float) -> list[bytes]:
        files = []
        for page in pages:
            span = SampleRange.of(page)
            if span.depth > self.max_depth:
                raise NllError(f"takes at most {self.max_depth} bits a sample")
            for part in self._parts(span.to_unsigned(page)):
                try:
                    files.append(bytes(self.encoder(part, span.depth, level, self.threads)))
                except (RuntimeError, ValueError) as error:
                    raise NllError(f"its library refused the image: {error}") from error
        return files

    def _decode(self, files: Sequence[bytes], like: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The original pages give the layout and the shift, which the files do not store."""
        remaining = iter(files)
        pages = []
        for page in like:
            parts = []
            for height, width, channels in self._part_shapes(page):
                part = self.decoder(next(remaining), self.threads)
                # WebP has no grey, and returns it in three equal channels.
                parts.append(part.reshape(height, width, -1)[:, :, :channels])
            unsigned = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
            pages.append(SampleRange.of(page).from_unsigned(unsigned).reshape(page.shape))
        return pages

    def _part_shapes(self, page: np.ndarray) -> list[tuple[int, int, int]]:
        height, width, channels = np.atleast_3d(page).shape
        if channels in self.channel_counts:
            return [(height, width, channels)]
        return [(height, width, 1)] * channels

    def _parts(self, page: np.ndarray) -> list[np.ndarray]:
        parts = np.split(np.atleast_3d(page), len(self._part_shapes(page)), axis=2)
        return [np.ascontiguousarray(p[:, :, 0] if p.shape[2] == 1 else p) for p in parts]


def _png(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    return imagecodecs.png_encode(samples, 9)


def _webp(samples: np.ndarray, depth: int, level: float, threads: int, *, lossless: bool) -> File:
    rgb = np.dstack([samples] * 3) if samples.ndim == 2 else samples
    # When lossless, the level is the effort; 100 with method 6 is an exhaustive search.
    return imagecodecs.webp_encode(rgb, 75 if lossless else level, lossless=lossless, method=6)


def _jpeg(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    return imagecodecs.jpeg8_encode(samples, int(level), subsampling="444", optimize=True)


def _jpeg_2000(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    """The level is the PSNR to aim for; zero is lossless."""
    return imagecodecs.jpeg2k_encode(
        samples,
        int(level),
        reversible=level == 0,
        codecformat="j2k",
        bitspersample=depth,
        planar=False,
        numthreads=threads,
    )


def _jpeg_ls(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    near = min(int(level), 255, (2**depth - 1) // 2)  # The standard allows no larger NEAR.
    try:
        # Declaring every uint16 image as 16 bits deep would cost up to a tenth.
        return jpeg_ls.encode(samples, depth, near, jpeg_ls.BY_SAMPLE, "eval")
    except RuntimeError:
        # pyjpegls leaves no room for the header of an image of a few pixels.
        return imagecodecs.jpegls_encode(samples, near)


def _lerc(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    return imagecodecs.lerc_encode(samples, level, compression="zstd")


def _jpeg_xl(samples: np.ndarray, depth: int, level: float, threads: int, *, effort: int) -> File:
    """Lossless coding of samples that were rounded to multiples of 2 * tau + 1."""
    if tau := int(level):
        step = 2 * tau + 1
        rounded = (samples.astype(np.int32) + tau) // step * step
        samples = np.minimum(rounded, 2**depth - 1).astype(samples.dtype)
    return imagecodecs.jpegxl_encode(
        samples, lossless=True, effort=effort, bitspersample=depth, planar=False, numthreads=threads
    )


def _jpeg_xl_lossy(samples: np.ndarray, depth: int, level: float, threads: int) -> File:
    return imagecodecs.jpegxl_encode(
        samples, distance=level, lossless=False, bitspersample=depth, numthreads=threads
    )


def _unthreaded(decode: Callable[[bytes], np.ndarray]) -> Decoder:
    return lambda data, threads: decode(data)


def _decode_jpeg_xl(data: bytes, threads: int) -> np.ndarray:
    return imagecodecs.jpegxl_decode(data, numthreads=threads)


_decode_webp = _unthreaded(imagecodecs.webp_decode)
_decode_jpeg_2000 = _unthreaded(imagecodecs.jpeg2k_decode)

PEERS = {
    peer.name: peer
    for peer in (
        Peer("png", imagecodecs.png_version(), _png, _unthreaded(imagecodecs.png_decode)),
        Peer(
            "webp",
            imagecodecs.webp_version(),
            functools.partial(_webp, lossless=True),
            _decode_webp,
            max_depth=8,
        ),
        Peer("jpeg-2000", imagecodecs.jpeg2k_version(), _jpeg_2000, _decode_jpeg_2000),
        Peer(
            "jpeg-ls",
            jpeg_ls.version("eval"),
            _jpeg_ls,
            _unthreaded(imagecodecs.jpegls_decode),
            near_lossless=True,
        ),
        Peer(
            "lerc",
            imagecodecs.lerc_version(),
            _lerc,
            _unthreaded(imagecodecs.lerc_decode),
            near_lossless=True,
        ),
        *(
            Peer(
                f"jpeg-xl-{effort}",
                imagecodecs.jpegxl_version(),
                functools.partial(_jpeg_xl, effort=effort),
                _decode_jpeg_xl,
                near_lossless=effort == 7,
            )
            for effort in (1, 7, 9)
        ),
        Peer(
            "jpeg-lossy",
            imagecodecs.jpeg8_version(),
            _jpeg,
            _unthreaded(imagecodecs.jpeg8_decode),
            qualities=(85, 92, 96, 98, 100),
            channel_counts=(1, 3),
            max_depth=8,
        ),
        Peer(
            "webp-lossy",
            imagecodecs.webp_version(),
            functools.partial(_webp, lossless=False),
            _decode_webp,
            qualities=(90, 95, 100),
            channel_counts=(1, 3),
            max_depth=8,
        ),
        Peer(
            "jpeg-2000-lossy",
            imagecodecs.jpeg2k_version(),
            _jpeg_2000,
            _decode_jpeg_2000,
            qualities=(40, 44, 48, 52),
            channel_counts=(1, 3),
        ),
        Peer(
            "jpeg-xl-lossy",
            imagecodecs.jpegxl_version(),
            _jpeg_xl_lossy,
            _decode_jpeg_xl,
            qualities=(1.0, 0.5, 0.25, 0.1),
            channel_counts=(1, 3),
        ),
    )
}
