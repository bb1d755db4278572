"""Where training images come from: a folder, or tensorflow-datasets."""

import functools
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from nll_jax.codec.value_choice import choose_coding
from nll_jax.errors import NllError
from nll_jax.files import read_pages
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.format.document import Limits
from nll_jax.format.levels import to_levels
from nll_jax.training.data import split, stacks, tfds_source
from nll_jax.training.data.image_cache import Decoded, ImageCache, open_cache

_log = logging.getLogger(__name__)

# A name, a reader of the pages, and whether they are set aside.
_Item = tuple[str, Callable[[], list[np.ndarray]], bool]


def open_source(source: str, cache_dir: str = "", as_stacks: bool = False) -> ImageCache:
    """Returns the decoded images of a folder or of "tfds:NAME", or its arrays `as_stacks`."""
    if not source:
        raise NllError("no training images: give --config.data.source=FOLDER or tfds:NAME")
    if source.startswith(tfds_source.PREFIX):
        dataset = tfds_source.Dataset(source.removeprefix(tfds_source.PREFIX))
        place, version, items = dataset.location, repr(dataset.splits), _dataset_items(dataset)
    else:
        folder = Path(source).expanduser().resolve()
        if not folder.is_dir():
            raise NllError(f"data.source {source!r} is not a folder")
        paths = split.list_images(folder, (".npz",) if as_stacks else ())
        if others := sorted(set(split.list_files(folder)) - set(paths)):
            example = others[0].name
            _log.info("Files that are not images: %d, such as %r.", len(others), example)
        place, version = str(folder), repr([(str(path), _stamp(path)) for path in paths])
        items = _folder_items(folder, paths, stacks.read_file if as_stacks else _read_file)
    prepare = stacks.prepare if as_stacks else _prepare
    place += " as stacks" * as_stacks
    return open_cache(cache_dir, place, version, lambda: _decode(list(items), prepare))


def _stamp(path: Path) -> tuple[int, int, bool] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, os.access(path, os.R_OK)


def _read_file(path: Path) -> list[np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotKeptWarning)  # Training needs no metadata.
        pages = [page.samples for page in read_pages(path)]
    for samples in pages:
        if samples.dtype.name not in ("bool", "uint8", "uint16", "int16"):
            raise NllError(f"its samples are {samples.dtype.name}, not uint8, uint16 or int16")
        if samples.ndim not in (2, 3) or np.atleast_3d(samples).shape[2] > Limits.max_channels:
            raise NllError(f"its shape is {samples.shape}, not height x width (x channels)")
    return pages


def _folder_items(
    folder: Path, paths: list[Path], read: Callable[[Path], list[np.ndarray]]
) -> Iterator[_Item]:
    for index, path in enumerate(paths):
        name = path.relative_to(folder).as_posix()
        yield name, functools.partial(read, path), split.is_validation(index)


def _dataset_items(dataset: tfds_source.Dataset) -> Iterator[_Item]:
    """A dataset without a validation split has one set aside, as a folder does."""
    has_validation = "validation" in dataset.splits
    for part in ("train", "validation") if has_validation else ("train",):
        for index, (name, read) in enumerate(dataset.readers(part)):
            validation = part == "validation" if has_validation else split.is_validation(index)
            yield name, functools.partial(lambda read: [read()], read), validation


def _decode(
    items: list[_Item], prepare: Callable[[str, np.ndarray, bool], Decoded]
) -> Iterator[Decoded]:
    _log.info("Decoding %d images; later runs reuse them.", len(items))
    for name, read, validation in items:
        try:
            pages = read()
            for number, samples in enumerate(pages, 1):
                label = name if len(pages) == 1 else f"{name}, page {number}"
                yield prepare(label, samples, validation)
        except (NllError, OSError, MemoryError) as error:
            yield Decoded(name, None, validation, note=f"skipped: {error}")


def _prepare(name: str, samples: np.ndarray, validation: bool) -> Decoded:
    """Keeps grey or three colours, and maps deep samples to the values that the codec codes."""
    if samples.dtype.kind not in "biu" or samples.dtype.itemsize > 2:
        raise NllError(f"its samples are {samples.dtype}, not 8- or 16-bit integers")
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    channels = [0, 1, 2] if count >= 3 else [0]
    pixels, max_value = to_levels(samples[..., channels]), 255
    if samples.dtype.itemsize == 2:
        coding = choose_coding(samples, channels, tau=0, nodata=None)
        pixels, max_value = coding.to_codes(pixels, channels), coding.value_map.max_code
    note = f"using {len(channels)} of its {count} channels" if count > len(channels) else ""
    return Decoded(name, pixels, validation, max_value, note)
