"""Decoded images in one memory-mapped file, so that a crop costs a slice and not a decode."""

import dataclasses
import functools
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nll_jax.errors import NllError


@dataclasses.dataclass(frozen=True)
class Decoded:
    """An image of a source: uint8 (h, w, 3), or None if unreadable. `note` is for the user."""

    name: str
    pixels: np.ndarray | None
    validation: bool
    note: str = ""


@dataclasses.dataclass(frozen=True)
class Entry:
    """Where an image lies in the file."""

    name: str
    offset: int
    height: int
    width: int
    validation: bool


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
        expected = sum(entry.height * entry.width * 3 for entry in self.entries)
        if (folder / "pixels").stat().st_size != expected:
            raise ValueError("the pixel file is truncated")

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker process maps the file again instead of receiving its content.
        return ImageCache, (self._folder,)

    @functools.cached_property
    def _samples(self) -> np.ndarray:
        return np.asarray(np.memmap(self._folder / "pixels", np.uint8, "r"))

    def pixels(self, entry: Entry) -> np.ndarray:
        """Returns a read-only uint8 (h, w, 3) view."""
        end = entry.offset + entry.height * entry.width * 3
        return self._samples[entry.offset : end].reshape(entry.height, entry.width, 3)


def open_cache(
    cache_dir: str, source: str, version: str, decode: Callable[[], Iterable[Decoded]]
) -> ImageCache:
    """Returns the cache of `source`, first filling it from `decode()` if `version` is new."""
    root = Path(cache_dir).expanduser() if cache_dir else _default_root()
    folder = root / _short_hash(source) / _short_hash(version)
    complete = folder.exists()
    try:
        if complete:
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
    for other in folder.parent.iterdir():
        if other != folder and not other.name.startswith("."):
            shutil.rmtree(other, ignore_errors=True)
    return ImageCache(folder)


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
                height, width, _ = image.pixels.shape
                entry = Entry(image.name, file.tell(), height, width, image.validation)
                entries.append(dataclasses.asdict(entry))
                samples = image.pixels.tobytes()
                file.write(samples)
                digest.update(f"{height} {width} {image.validation}".encode())
                digest.update(samples)
        index = {"entries": entries, "notes": notes, "digest": digest.hexdigest()}
        (draft / "index.json").write_text(json.dumps(index))
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another run finished first.
                raise
