"""Batches of crops, on Grain.

Example number i is a function of the seed and i alone, and step s takes the examples from
s * batch_size on. So a resumed run needs only its step number to continue the same order, and
the number of hosts or workers does not change what a step sees.
"""

import dataclasses
import logging
import math
import multiprocessing
import os
import signal
from collections.abc import Generator, Sequence
from typing import NamedTuple

import grain
import numpy as np
from absl import flags
from ml_collections import ConfigDict
from PIL import Image

from nll_jax.errors import NllError
from nll_jax.training.data import stack_crops
from nll_jax.training.data.augment import widen
from nll_jax.training.data.image_cache import Entry, ImageCache
from nll_jax.training.tasks.interface import Batch

_SMALLEST_SCALE = 0.6
_BATCHES_AHEAD = 2

_log = logging.getLogger(__name__)


class Sample(NamedTuple):
    """One visit to an image in an epoch, at a fixed (top, left) or else at a random place."""

    entry: Entry
    corner: tuple[int, int] | None = None


def grid_samples(entries: Sequence[Entry], side: int) -> list[Sample]:
    """Cuts each image into squares of `side`, as the paper does; a smaller image is one sample."""
    return [
        Sample(entry, (row * side, column * side))
        for entry in entries
        for row in range(max(entry.height // side, 1))
        for column in range(max(entry.width // side, 1))
    ]


def tempered_samples(entries: Sequence[Entry]) -> list[Sample]:
    """Visits each image in proportion to the square root of its area.

    A large image holds more to learn than a small one, but a few of them should not crowd out
    the variety of the rest.
    """
    samples = []
    for entry in entries:
        samples += [Sample(entry)] * max(round(math.sqrt(entry.height * entry.width) / 64), 1)
    return samples


def _window(
    image: np.ndarray, side: int, rng: np.random.Generator, corner: tuple[int, int] | None = None
) -> np.ndarray:
    """Returns a square of `side`, or as much of one as the image has."""
    top, left = corner or (rng.integers(max(n - side, 0) + 1) for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def _as_rgb(piece: np.ndarray, max_value: int) -> np.ndarray:
    """Returns a grey or deep piece as uint8 (h, w, 3)."""
    if max_value > 255:
        piece = (piece >> (max_value.bit_length() - 8)).astype(np.uint8)
    return piece if piece.shape[2] == 3 else np.repeat(piece, 3, axis=2)


def downscale_and_crop(sample: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's augmentation: a bicubic downscale by 0.6 to 1.0, then a random crop."""
    height, width, _ = sample.shape
    scale = rng.uniform(max(_SMALLEST_SCALE, size / min(height, width)), 1.0)
    scaled = Image.fromarray(sample).resize(
        (round(width * scale), round(height * scale)), Image.Resampling.BICUBIC
    )
    return _window(np.asarray(scaled), size, rng)


@dataclasses.dataclass(frozen=True)
class _Cropper:
    """Turns example number `index` of a sample into the fields of a `Batch`."""

    images: ImageCache
    size: int
    augmentation: str
    seed: int
    layers: int

    def __call__(self, index: int, sample: Sample) -> Batch:
        rng = np.random.default_rng((self.seed, index))
        entry, image = sample.entry, self.images.pixels(sample.entry)
        if self.augmentation.endswith("stacks"):
            shape, augment = (self.layers, self.size, self.size), self.augmentation == "stacks"
            return stack_crops.example(image, entry, shape, rng, augment)
        max_value, channels = 255, 3
        if self.augmentation == "paper":
            piece = _as_rgb(_window(image, 2 * self.size, rng, sample.corner), entry.max_value)
            crop = downscale_and_crop(piece, self.size, rng)
        elif self.augmentation == "none":
            crop = _as_rgb(_window(image, self.size, rng), entry.max_value)
        elif self.augmentation == "native":
            crop = np.broadcast_to(_window(image, self.size, rng), (self.size, self.size, 3))
            max_value, channels = entry.max_value, entry.channels
        else:
            piece = _as_rgb(_window(image, 2 * self.size + 32, rng), entry.max_value)
            rgb_only = self.augmentation == "wide_rgb"
            crop, max_value, channels = widen(piece, self.size, rng, rgb_only)
        return Batch(crop, max_value, channels, rng.integers(2**32))


def _as_batch(examples: Sequence[Batch]) -> Batch:
    dtypes = (np.int32, np.int32, np.int32, np.uint32)
    return Batch(*map(np.array, zip(*examples, strict=True), dtypes))


def _leave_stopping_to_the_loop(worker: int, workers: int) -> None:
    """Ctrl-C and schedulers signal the workers too, but the loop needs them until it has saved."""

    def exit_if_orphaned(number: int, frame: object) -> None:
        parent = multiprocessing.parent_process()
        if parent is None or not parent.is_alive():
            os._exit(128 + number)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, exit_if_orphaned)


class Crops:
    """The training and validation crops that a config draws from a source."""

    def __init__(self, config: ConfigDict, images: ImageCache) -> None:
        self._config = config
        size = config.data.crop_size
        layers = config.data.get("layers", 1)
        self._cropper = _Cropper(images, size, config.data.augmentation, config.seed, layers)
        self._training: list[Entry] = []
        self._validation: list[Entry] = []
        notes = list(images.notes)
        for entry in images.entries:
            if min(entry.height, entry.width) < size and config.task != "stack":
                notes.append(f"{entry.name!r}: skipped: smaller than the {size}x{size} crop")
            else:
                (self._validation if entry.validation else self._training).append(entry)
        for note in notes:
            _log.warning("%s", note)
        if not self._training:
            raise NllError(
                f"{config.data.source!r} has no readable training image of at least "
                f"{size}x{size} pixels (data.crop_size)"
            )
        _log.info("%d training images, %d set aside.", len(self._training), len(self._validation))

    def batches(
        self, first_step: int, host: int = 0, hosts: int = 1
    ) -> Generator[Batch, None, None]:
        """Yields this host's share of each step's batch, from `first_step` to the last."""
        config = self._config
        if config.data.augmentation == "paper":
            samples = grid_samples(self._training, 2 * config.data.crop_size)
        elif config.task == "stack":
            samples = [Sample(entry) for entry in stack_crops.entries_of_an_epoch(self._training)]
        else:
            samples = tempered_samples(self._training)
        start, stop = first_step * config.batch_size, config.num_steps * config.batch_size
        dataset = (
            grain.MapDataset.source(samples)
            .shuffle(config.seed)
            .repeat(stop // len(samples) + 1)
            .map_with_index(self._cropper)
            .slice(slice(start + host, stop, hosts))
            .batch(config.batch_size // hosts, batch_fn=_as_batch)
            .to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=_BATCHES_AHEAD))
        )
        if config.data.workers:
            # Grain reads absl's global flags, which are not the ones that the command parsed.
            flags.FLAGS.mark_as_parsed()
            dataset = dataset.mp_prefetch(
                grain.MultiprocessingOptions(config.data.workers), _leave_stopping_to_the_loop
            )
        iterator = iter(dataset)
        try:
            yield from iterator
        finally:
            iterator.close()

    def validation_batch(self) -> Batch | None:
        """Returns plain crops of the set-aside images, the same whatever the config's seed."""
        count, entries = self._config.data.validation_size, self._validation
        if not entries or not count:
            return None
        plain = "native" if self._cropper.augmentation == "native" else "none"
        plain = "native_stacks" if self._config.task == "stack" else plain
        cropper = dataclasses.replace(self._cropper, augmentation=plain, seed=0)
        return _as_batch(
            [cropper(i, Sample(entries[i * len(entries) // count])) for i in range(count)]
        )
