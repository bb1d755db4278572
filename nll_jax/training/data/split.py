"""Which files of a folder are images, and which of them are set aside for validation."""

import os
from pathlib import Path

from nll_jax.files.reading import HEAD_BYTES, recognise

IMAGE_SUFFIXES = frozenset(
    {".bmp", ".jpeg", ".jpg", ".npy", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
)


def list_files(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the files in `folder` and below, sorted by relative path.

    Hidden files and folders are left out. Links to folders are followed, each folder once.
    """
    found: list[Path] = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        # Reading a pipe would wait for ever. A broken link stays, to be reported.
        found.extend(path for path in paths if path.is_file() or not path.exists())
    return sorted(found, key=lambda path: path.relative_to(folder).as_posix())


def _looks_like_image(path: Path) -> bool:
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    try:
        with open(path, "rb") as file:
            return recognise(file.read(HEAD_BYTES)) is not None
    except OSError:
        return False


def list_images(folder: str | os.PathLike[str], also: tuple[str, ...] = ()) -> list[Path]:
    """Returns those of `list_files` with an image's suffix or content, or a suffix in `also`."""
    return [p for p in list_files(folder) if p.suffix.lower() in also or _looks_like_image(p)]


def is_validation(index: int) -> bool:
    """Whether the image at this place in `list_images` is set aside and never trained on."""
    return index % 12 == 5


def validation_images(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the files of `folder` that no task trains on.

    Only the stack task reads `.npz` files, so in a folder that mixes them with images, it counts
    differently from the other tasks. An image is returned only if both counts set it aside.
    """
    images, arrays = list_images(folder), list_images(folder, (".npz",))
    trained_on = {
        path
        for paths in (images, arrays)
        for index, path in enumerate(paths)
        if not is_validation(index)
    }
    return [path for path in arrays if path not in trained_on]
