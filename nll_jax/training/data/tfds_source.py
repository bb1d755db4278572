"""Images from tensorflow-datasets (TFDS).

A dataset is prepared in the ArrayRecord format, which is read without TensorFlow. Preparing one
does need TensorFlow, because TFDS unpacks archives and walks folders with `tf.io.gfile`.
"""

import contextlib
import functools
import logging
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.extras import require

PREFIX = "tfds:"

_IMAGE_FEATURES = ("hr", "image")
_SECONDS_TO_CONNECT = 10

_log = logging.getLogger(__name__)


class Dataset:
    """A prepared dataset. Opening one downloads and prepares it if need be.

    Attributes:
        location: the folder of the prepared files, which names the dataset's version too.
        splits: the number of examples in each split.
    """

    def __init__(self, name: str) -> None:
        self._source = source = PREFIX + name
        self._tfds = require("tensorflow_datasets", "tfds")
        require("importlib_resources", "tfds")  # TFDS uses it without depending on it.
        try:
            # TFDS itself reads this variable only once, when it is imported.
            self._builder = self._tfds.builder(
                name, data_dir=os.environ.get("TFDS_DATA_DIR") or None
            )
        except (ValueError, TypeError, AssertionError) as error:
            raise NllError(f"cannot open {source!r}: {_first_line(error)}") from error
        self._feature = self._find_image_feature()
        if not self._builder.is_prepared():
            self._prepare()
        self.location = str(self._builder.data_dir)
        self.splits = {str(k): v.num_examples for k, v in self._builder.info.splits.items()}

    def _find_image_feature(self) -> str:
        features, types = self._builder.info.features, self._tfds.features
        named = features.items() if isinstance(features, types.FeaturesDict) else ()
        names = [name for name, feature in named if isinstance(feature, types.Image)]
        if not names:
            raise NllError(f"{self._source!r} has no image feature")
        return next((name for name in _IMAGE_FEATURES if name in names), names[0])

    def _prepare(self) -> None:
        # TFDS retries a dead connection for minutes, and has no timeout for a silent one.
        urls = [url for url in self._builder.url_infos or () if url.startswith("http")]
        if urls and (problem := _connection_problem(urls[0])):
            raise self._download_error(problem)
        if urls:
            _require_tensorflow()
        _log.info("Preparing %s in %s; this happens once.", self._source, self._builder.data_dir)
        try:
            self._builder.download_and_prepare(file_format="array_record")
        except Exception as error:  # A builder is anyone's code, and may raise anything.
            raise self._download_error(_first_line(error)) from error

    def _download_error(self, problem: str) -> NllError:
        return NllError(
            f"cannot get {self._source!r}: {problem}. Give a folder of images instead (to train: "
            "--config.data.source=FOLDER), or set TFDS_DATA_DIR to a prepared copy"
        )

    def readers(self, split: str) -> list[tuple[str, Callable[[], np.ndarray]]]:
        """Returns a label and a reader of the (h, w, c) image for each example."""
        if split not in self.splits:
            raise NllError(f"{self._source!r} has no split {split!r}, only {list(self.splits)}")
        example = self._example_getter(split)

        def read(index: int) -> np.ndarray:
            try:
                return np.asarray(example(index)[self._feature])
            except Exception as error:  # Each of TFDS's decoders has its own classes.
                raise NllError(f"cannot read the example: {_first_line(error)}") from error

        return [(f"{split}/{i:05}", functools.partial(read, i)) for i in range(self.splits[split])]

    def _example_getter(self, split: str) -> Callable[[int], Any]:
        try:
            return self._builder.as_data_source(split).__getitem__
        except NotImplementedError:
            # A copy that was prepared earlier as TFRecords, TFDS's default, has no random access.
            _require_tensorflow()
        return lambda i: next(iter(self._builder.as_dataset(split=f"{split}[{i}:{i + 1}]")))


def _require_tensorflow() -> None:
    # Left alone, TensorFlow would take the GPUs' memory from JAX.
    with contextlib.suppress(RuntimeError):  # The caller's own code has already set them up.
        require("tensorflow", "tfds").config.set_visible_devices([], "GPU")


def _connection_problem(url: str) -> str:
    """Returns why `url` is out of reach, or "". Like TFDS, it goes through any proxy."""
    requests = require("requests", "tfds")
    try:
        requests.head(url, timeout=_SECONDS_TO_CONNECT)
    except requests.RequestException as error:
        return f"no connection to {url} ({type(error).__name__})"
    return ""


def _first_line(error: BaseException) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
