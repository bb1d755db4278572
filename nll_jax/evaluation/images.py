"""The images and arrays to measure: a folder, a file, a TFDS dataset, or an installed package's."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nll_jax import files
from nll_jax.codec.arguments import is_image
from nll_jax.errors import NllError
from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.codecs import Content
from nll_jax.extras import require
from nll_jax.training.data import split, tfds_source

_LUMA_WEIGHTS = np.array([299, 587, 114], np.int32)  # ITU-R BT.601, in thousandths
# Lossless files inside scikit-image's wheel, so nothing is downloaded.
_PACKAGED_PHOTOGRAPHS = ("astronaut.png", "motorcycle_left.png", "coffee.png", "chelsea.png")


@dataclasses.dataclass(frozen=True)
class ImageSource:
    """A file that is read only when its turn comes. `read` returns an image as its pages."""

    name: str
    read: Callable[[], Content]


def content_hash(pages: Content) -> str:
    digest = hashlib.sha256()
    if isinstance(pages, Array):
        digest.update(f"array {pages.axes} {pages.nodata}".encode())
        pages = [pages.samples]
    for page in pages:
        digest.update(f"{page.dtype.name}{page.shape}".encode())
        digest.update(np.ascontiguousarray(page, page.dtype.newbyteorder("<")).data)
    return digest.hexdigest()[:32]


def to_grey(page: np.ndarray) -> np.ndarray:
    """Returns the rounded luma of the first three channels, or else the first channel."""
    samples = np.atleast_3d(page)
    if samples.shape[2] < 3:
        return np.ascontiguousarray(samples[:, :, 0])
    return ((samples[:, :, :3] @ _LUMA_WEIGHTS + 500) // 1000).astype(page.dtype)


def _read_file(path: Path) -> Content:
    if path.suffix.lower() == ".npz":
        return Array.from_npz(path)
    read = list(files.read_pages(path))
    if not all(is_image(page.samples) and page.axes in (None, "YX", "YXC") for page in read):
        return Array.of_pages(read)
    pages = (page.samples for page in read)
    return [np.ascontiguousarray(page, page.dtype.newbyteorder("=")) for page in pages]


def _file_source(name: str, path: Path) -> ImageSource:
    return ImageSource(name, functools.partial(_read_file, path))


def _dataset_sources(name: str) -> list[ImageSource]:
    dataset = tfds_source.Dataset(name)
    preferred = [known for known in ("validation", "test") if known in dataset.splits]
    return [
        ImageSource(label, functools.partial(_read_example, read))
        for label, read in dataset.readers([*preferred, *dataset.splits][0])
    ]


def _read_example(read: Callable[[], np.ndarray]) -> list[np.ndarray]:
    pixels = read()
    if pixels.dtype not in (np.uint8, np.uint16):
        raise NllError(f"its samples are {pixels.dtype}, not 8- or 16-bit integers")
    return [pixels]


def _grey_source(source: ImageSource) -> ImageSource:
    def read() -> list[np.ndarray]:
        pages = source.read()
        if isinstance(pages, Array):
            raise NllError("--grey takes only images, and this is an array")
        return [to_grey(page) for page in pages]

    return ImageSource(source.name, read)


def as_array(content: Content) -> Array:
    return content if isinstance(content, Array) else Array.of_image(content)


def find_images(source: str, *, set_aside: bool = False, grey: bool = False) -> list[ImageSource]:
    """Lists a folder's images (sorted, subfolders included), one file, or "tfds:NAME".

    With `set_aside`, a folder gives only the images that training on it keeps for validation.
    A dataset gives its validation split, or else its test split, or else its first.
    """
    path = Path(source).expanduser()
    if set_aside and not path.is_dir():
        raise NllError(f"--set-aside needs a training folder, and {source!r} is not a folder")
    if source.startswith(tfds_source.PREFIX):
        found = _dataset_sources(source.removeprefix(tfds_source.PREFIX))
    elif source and path.is_dir():
        paths = split.validation_images(path) if set_aside else split.list_images(path, (".npz",))
        found = [_file_source(file.relative_to(path).as_posix(), file) for file in paths]
    elif path.is_file():
        found = [_file_source(path.name, path)]
    else:
        raise NllError(f"{source!r} is not a folder, a file or tfds:NAME")
    if not found and set_aside:
        raise NllError(
            f"{source!r} has no set-aside images. Training sets aside the sixth file and every "
            "twelfth after it; keep .npz files and images in separate folders"
        )
    if not found:
        raise NllError(f"{source!r} has no images")
    return list(map(_grey_source, found)) if grey else found


def packaged_photographs() -> list[ImageSource]:
    package = Path(require("skimage", "eval").__path__[0])
    # scikit-image 0.27 moved its files to a package beside it.
    moved = package.with_name("_skimage2") / "data"
    folder = moved if moved.is_dir() else package / "data"
    return [_file_source(name, folder / name) for name in _PACKAGED_PHOTOGRAPHS]
