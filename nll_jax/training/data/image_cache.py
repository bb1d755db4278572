"""Decoded images in one memory-mapped file, so that a crop costs a slice and not a decode."""

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nll_jax.errors import NllError

# Raise this when what the cache holds for the same files changes.
_LAYOUT = 1
_SECONDS_UNTIL_ABANDONED = 24 * 3600


@dataclasses.dataclass(frozen=True)
class Decoded:
    """An image of a source: (h, w, channels) in 0..max_value, or None if unreadable."""

    name: str
    pixels: np.ndarray | None
    validation: bool
    max_value: int = 255
    note: str = ""
    is_float: bool = False  # Whether the pixels are a fine rounding of floats.


@dataclasses.dataclass(frozen=True)
class Entry:
    """Where an image lies in the file."""

    name: str
    offset: int
    height: int
    width: int
    channels: int
    max_value: int
    validation: bool
    is_float: bool = False

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("u1" if self.max_value <= 255 else "<u2")

    @property
    def end(self) -> int:
        return self.offset + self.height * self.width * self.channels * self.dtype.itemsize


class ImageCache:
    """The images of one source.

    Attributes:
        entries: the readable images, in the source's order.
        notes: what was wrong with, or done to, the images that needed it.
        digest: identifies the pixels, their order and the split, wherever the files lie.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        index = json.loads((folder / "index.json").read_text())
        self.entries = [Entry(**entry) for entry in index["entries"]]
        self.notes: list[str] = index["notes"]
        self.digest: str = index["digest"]
        expected = self.entries[-1].end if self.entries else 0
        if (folder / "pixels").stat().st_size != expected:
            raise ValueError("the pixel file is truncated")
        # Mapped now, the file stays readable even if another run replaces this version.
        mapped = np.memmap(folder / "pixels", np.uint8, "r") if expected else np.zeros(0, np.uint8)
        self._samples = np.asarray(mapped)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker process maps the file again instead of receiving its content.
        return ImageCache, (self._folder,)

    def pixels(self, entry: Entry) -> np.ndarray:
        """Returns a read-only (h, w, channels) view."""
        samples = self._samples[entry.offset : entry.end].view(entry.dtype)
        return samples.reshape(entry.height, entry.width, entry.channels)


def open_cache(
    cache_dir: str, source: str, version: str, decode: Callable[[], Iterable[Decoded]]
) -> ImageCache:
    """Returns the cache of `source`, first filling it from `decode()` if `version` is new."""
    root = Path(cache_dir).expanduser() if cache_dir else _default_root()
    folder = root / _short_hash(source) / _short_hash(f"{_LAYOUT} {version}")
    try:
        if folder.exists():
            return ImageCache(folder)
    except (OSError, ValueError, KeyError, TypeError):
        shutil.rmtree(folder, ignore_errors=True)
    try:
        _fill(folder, decode())
    except OSError as error:
        raise NllError(
            f"cannot keep decoded images in {root}: {error}; "
            "choose another place with --config.data.cache_dir=FOLDER"
        ) from error
    _remove_others(folder)
    return ImageCache(folder)


def _remove_others(folder: Path) -> None:
    """Removes the source's earlier versions, and the drafts that killed runs left."""
    for other in folder.parent.iterdir():
        with contextlib.suppress(OSError):
            age = time.time() - other.stat().st_mtime
            being_written = other.name.startswith(".") and age < _SECONDS_UNTIL_ABANDONED
            if other != folder and not being_written:
                shutil.rmtree(other)


def _default_root() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nll_jax", "images")


def _short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _fill(folder: Path, images: Iterable[Decoded]) -> None:
    """Writes `folder` whole or not at all, so that runs may start at the same time."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
        draft = Path(scratch, "draft")
        draft.mkdir()
        entries, notes, digest = [], [], hashlib.sha256()
        with open(draft / "pixels", "wb") as file:
            for image in images:
                if image.note:
                    notes.append(f"{image.name!r}: {image.note}")
                if image.pixels is None:
                    continue
                height, width, channels = image.pixels.shape
                entry = Entry(
                    image.name,
                    file.tell(),
                    height,
                    width,
                    channels,
                    image.max_value,
                    image.validation,
                    image.is_float,
                )
                entries.append(dataclasses.asdict(entry))
                samples = image.pixels.astype(entry.dtype, copy=False)
                file.write(samples.tobytes())
                digest.update(f"{height} {width} {image.validation}".encode())
                digest.update((samples.repeat(3, 2) if channels == 1 else samples).tobytes())
        index = {"entries": entries, "notes": notes, "digest": digest.hexdigest()}
        (draft / "index.json").write_text(json.dumps(index))
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another run finished first.
                raise
