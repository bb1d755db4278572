"""The codecs we compare with on arrays. Conversions, layouts and masks are not charged to them."""

from __future__ import annotations

import dataclasses
import functools
import importlib.metadata
import itertools
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType

import imagecodecs
import numpy as np

from nll_jax.errors import NllError
from nll_jax.evaluation.array_layouts import Layout, fillings, layouts
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Identity, SetUp
from nll_jax.evaluation.peers import PEERS, File, Peer
from nll_jax.extras import python_command

# The samples and the bound as a library wants them, and the way back to the original's dtype.
Converted = tuple[np.ndarray, float, Callable[[np.ndarray], np.ndarray]]


@dataclasses.dataclass(frozen=True)
class ArrayPeer:
    """Another codec.

    Attributes:
        decoder: Takes a file, and the samples that it was made from for their shape and dtype.
        most_axes: What one file can hold; a volume's first axes are merged to fit.
    """

    name: str
    library: str
    convert: Callable[[np.ndarray, float], Converted]
    encoder: Callable[[np.ndarray, float], File]
    decoder: Callable[[bytes, np.ndarray], np.ndarray]
    layouts: tuple[str, ...] = ("volume", "tall", "planes", "channels")
    most_axes: int = 3

    @property
    def identity(self) -> Identity:
        return Identity(self.name, "bounded", self.library)

    def set_ups(self, array: Array, bound: float) -> Iterator[SetUp]:
        choices = layouts(array, self.layouts, self.most_axes)
        for (fill, samples), layout in itertools.product(fillings(array).items(), choices):
            name = ", ".join(filter(None, (choices[layout], fill)))
            yield self._set_up(name, self.convert(samples, bound), layout)

    def _set_up(self, name: str, converted: Converted, layout: Layout) -> SetUp:
        samples, bound, restore = converted
        parts = layout.split(samples)

        def encode() -> list[bytes]:
            try:
                return [bytes(self.encoder(part, bound)) for part in parts]
            except NllError:
                raise
            except (RuntimeError, ValueError, ImportError) as error:
                raise NllError(f"its library refused the array: {error}") from error

        return SetUp(
            encode,
            lambda files: list(map(self.decoder, files, parts)),
            lambda decoded: [restore(layout.join(decoded, samples.shape))],
            name,
        )


def _ends(dtype: np.dtype) -> tuple[int, int]:
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _as_floats(samples: np.ndarray, bound: float) -> Converted:
    dtype = samples.dtype
    if dtype.kind == "f":
        wide = samples.astype(np.promote_types(dtype, np.float32))
        return wide, bound, lambda decoded: decoded.astype(dtype)
    if max(-int(samples.min()), int(samples.max())) > 2**53:
        raise NllError("takes no integers beyond 2**53")
    low, high = _ends(dtype)
    # The result is rounded to an integer, so the peer may err by almost a half more.
    return (
        samples.astype(np.float32 if dtype.itemsize <= 2 else np.float64),
        bound + 0.49,
        lambda decoded: decoded.round().clip(low, min(high, 2**62)).astype(dtype),
    )


def _as_stored(samples: np.ndarray, bound: float) -> Converted:
    if samples.dtype.kind in "iu" and samples.dtype.itemsize <= 4:
        return samples, bound, lambda decoded: decoded
    return _as_floats(samples, bound)


def _as_unsigned(samples: np.ndarray, bound: float, *, binned: bool = False) -> Converted:
    """Shifts the samples to start at zero. With `binned`, rounds them to steps of 2 tau + 1."""
    if samples.dtype.kind == "f":
        raise NllError("takes only integers")
    low, high = int(samples.min()), int(samples.max())
    if high - low >= 2**16:
        raise NllError("takes only integers that span at most 16 bits")
    tau = min(int(bound), high - low) if binned else 0
    step, offset = 2 * tau + 1, np.uint64(low % 2**64)
    bins = (samples.astype(np.uint64) - offset + tau) // step

    def restore(decoded: np.ndarray) -> np.ndarray:
        shifted = np.minimum(decoded.astype(np.uint64) * step, high - low)
        return (shifted + offset).astype(samples.dtype)

    return bins.astype(np.min_scalar_type(bins.max())), 0 if binned else bound, restore


def _pysz() -> ModuleType:
    try:
        return importlib.import_module("pysz")
    except ImportError as error:
        raise NllError(
            "the peer sz3 needs pysz, which the eval extra installs only where it has a wheel; "
            f"run: {python_command()} -m pip install pysz"
        ) from error


def _pysz_version() -> str:
    try:
        return f"SZ3 in pysz {importlib.metadata.version('pysz')}"
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _sz3(samples: np.ndarray, bound: float) -> File:
    pysz = _pysz()
    config = pysz.szConfig(samples.shape)
    config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, bound
    return pysz.sz.compress(samples, config)[0].tobytes()


def _decode_sz3(data: bytes, like: np.ndarray) -> np.ndarray:
    stored = np.frombuffer(bytearray(data), np.uint8)
    return _pysz().sz.decompress(stored, like.dtype, like.shape)[0]


def _sperr(samples: np.ndarray, bound: float) -> File:
    if not bound:
        raise NllError("has no lossless mode for floats")
    return imagecodecs.sperr_encode(np.atleast_2d(samples), bound, "pwe", numthreads=1)


def _zfp(samples: np.ndarray, bound: float) -> File:
    mode = imagecodecs.ZFP.MODE.FIXED_ACCURACY if bound else imagecodecs.ZFP.MODE.REVERSIBLE
    return imagecodecs.zfp_encode(samples, bound, mode=mode)  # type: ignore[arg-type]


def _lerc(samples: np.ndarray, bound: float) -> File:
    return imagecodecs.lerc_encode(samples, bound, compression="zstd")


def _depth(samples: np.ndarray) -> int:
    return 8 if samples.dtype == np.uint8 else int(samples.max()).bit_length()


def _jpeg_ls(samples: np.ndarray, bound: float) -> File:
    return PEERS["jpeg-ls"].encoder(samples, _depth(samples), bound, 1)


def _has_extra_channels(samples: np.ndarray) -> bool:
    """imagecodecs gives and takes more than four channels of JPEG XL as planes."""
    return samples.ndim == 3 and samples.shape[2] > 4


def _jpeg_xl(samples: np.ndarray, bound: float) -> File:
    planar = _has_extra_channels(samples)
    return imagecodecs.jpegxl_encode(
        np.ascontiguousarray(np.moveaxis(samples, 2, 0)) if planar else samples,
        lossless=True,
        effort=7,
        bitspersample=None if planar else _depth(samples),
        planar=planar,
        numthreads=1,
    )


def _decode_jpeg_xl(data: bytes, like: np.ndarray) -> np.ndarray:
    decoded = imagecodecs.jpegxl_decode(data, numthreads=1)
    return np.moveaxis(decoded, 0, 2) if _has_extra_channels(like) else decoded


ARRAY_PEERS = {
    peer.name: peer
    for peer in (
        ArrayPeer("sz3", _pysz_version(), _as_floats, _sz3, _decode_sz3, most_axes=4),
        ArrayPeer(
            "sperr",
            imagecodecs.sperr_version(),
            _as_floats,
            _sperr,
            lambda data, like: imagecodecs.sperr_decode(data, numthreads=1),
        ),
        ArrayPeer(
            "zfp",
            imagecodecs.zfp_version(),
            _as_floats,
            _zfp,
            lambda data, like: imagecodecs.zfp_decode(data),
            most_axes=4,
        ),
        ArrayPeer(
            "lerc",
            PEERS["lerc"].library,
            _as_stored,
            _lerc,
            lambda data, like: imagecodecs.lerc_decode(data),
            ("tall", "planes", "channels"),
        ),
        ArrayPeer(
            "jpeg-ls",
            PEERS["jpeg-ls"].library,
            _as_unsigned,
            _jpeg_ls,
            lambda data, like: imagecodecs.jpegls_decode(data),
            ("tall",),
        ),
        ArrayPeer(
            "jpeg-xl-7",
            PEERS["jpeg-xl-7"].library,
            functools.partial(_as_unsigned, binned=True),
            _jpeg_xl,
            _decode_jpeg_xl,
            ("tall", "channels"),
        ),
    )
}


def choose_peers(
    names: Sequence[str] | None, *, threads: int = 1
) -> tuple[list[Peer], list[ArrayPeer]]:
    """Returns the named peers that take images, and those that take arrays; all for None."""
    known = list(PEERS | ARRAY_PEERS)
    for name in names or ():
        if name not in known:
            raise NllError(f"there is no peer named {name!r}; choose from {', '.join(known)}")
        if name == "sz3":
            _pysz()
    chosen = known if names is None else names
    return (
        [dataclasses.replace(PEERS[name], threads=threads) for name in PEERS if name in chosen],
        [ARRAY_PEERS[name] for name in ARRAY_PEERS if name in chosen],
    )
