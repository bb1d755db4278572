"""Where training images come from: a folder, or tensorflow-datasets."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from nll_jax.errors import NllError
from nll_jax.training import split, tfds_source
from nll_jax.training.image_cache import Decoded, ImageCache, open_cache

_log = logging.getLogger(__name__)


def open_source(source: str, cache_dir: str = "") -> ImageCache:
    """Returns the decoded images of a folder or of "tfds:NAME"."""
    if not source:
        raise NllError("no training images: give --config.data.source=FOLDER or tfds:NAME")
    if source.startswith(tfds_source.PREFIX):
        dataset = tfds_source.Dataset(source.removeprefix(tfds_source.PREFIX))
        return open_cache(
            cache_dir, dataset.location, repr(dataset.splits), lambda: _decode_dataset(dataset)
        )
    folder = Path(source).expanduser().resolve()
    if not folder.is_dir():
        raise NllError(f"data.source {source!r} is not a folder")
    paths = split.list_images(folder)
    version = repr([(str(path), _stamp(path)) for path in paths])
    return open_cache(cache_dir, str(folder), version, lambda: _decode_folder(folder, paths))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _decode_folder(folder: Path, paths: list[Path]) -> Iterator[Decoded]:
    _log.info("Decoding %d images; later runs reuse them.", len(paths))
    for index, path in enumerate(paths):
        name = path.relative_to(folder).as_posix()
        try:
            with Image.open(path) as image:
                pixels, note = np.asarray(image.convert("RGB")), ""
        except OSError as error:
            pixels, note = None, f"skipped: {error}"
        yield Decoded(name, pixels, split.is_validation(index), note)


def _decode_dataset(dataset: tfds_source.Dataset) -> Iterator[Decoded]:
    """Yields the training split, then the validation split if there is one."""
    has_validation = "validation" in dataset.splits
    for part in ("train", "validation") if has_validation else ("train",):
        readers = dataset.readers(part)
        for index, (name, read) in enumerate(readers):
            validation = part == "validation" if has_validation else split.is_validation(index)
            yield Decoded(name, read(), validation)
