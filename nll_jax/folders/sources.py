"""Turns the names on a command line into the files to work on."""

import dataclasses
import errno
import mmap
import os
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.archive.recognition import GZIP, HEAD_BYTES, SCIENTIFIC, recognise
from nll_jax.files.io.atomic import PARTIAL_SUFFIX
from nll_jax.format.archive import Kind
from nll_jax.format.container import MAGIC

PIPE = "-"
SUFFIX = ".nll"

# In a folder, a file with such a name that cannot be read is a failure, not a bystander.
IMAGE_SUFFIXES = frozenset({
    ".apng", ".avif", ".bmp", ".btf", ".dcm", ".dng", ".exr", ".gif", ".heic", ".heif", ".jp2",
    ".jpeg", ".jpg", ".jxl", ".mpo", ".npy", ".pam", ".pbm", ".pgm", ".png", ".pnm", ".ppm",
    ".tif", ".tiff", ".webp",
})  # fmt: skip
_SCIENTIFIC_SUFFIXES = (".fits", ".fts", ".mrc", ".mrcs", ".nii", ".nii.gz")
# macOS leaves such a "._NAME" beside each file that it copies to another file system.
_APPLE_DOUBLE = b"\x00\x05\x16\x07"

Wanted = Callable[[Path, bytes], bool]


@dataclasses.dataclass(frozen=True)
class Source:
    """One input.

    Attributes:
        path: None for standard input.
        relative: Its place under an output folder.
        passed_over: Why this entry of a folder is not worked on, if it is not.
        error: Why it could not even be looked at.
        depth: How many of the folders above it were walked.
        kind: A link or a folder is an input only to an archive.
    """

    path: Path | None
    relative: Path
    passed_over: str | None = None
    error: OSError | None = None
    depth: int = 0
    kind: Kind = Kind.FILE

    @property
    def name(self) -> str:
        return PIPE if self.path is None else str(self.path)

    def read(self) -> bytes:
        if self.path is not None:
            return self.path.read_bytes()
        if sys.stdin.isatty():
            raise NllError("standard input is a terminal; pipe a file in, or name one")
        return sys.stdin.buffer.read()

    def status(self) -> os.stat_result | None:
        """None for a pipe or a device."""
        if self.path is not None:
            found = self.path.stat(follow_symlinks=self.kind != Kind.LINK)
        else:
            try:
                found = os.fstat(sys.stdin.fileno())
            except (OSError, ValueError):
                return None
        return found if self.kind != Kind.FILE or stat.S_ISREG(found.st_mode) else None

    def map(self) -> memoryview:
        """The content, of which only the parts that are used are read from the disk."""
        if self.kind != Kind.FILE:
            is_link = self.kind == Kind.LINK
            return memoryview(os.readlink(os.fsencode(self.name)) if is_link else b"")
        if self.path is None or not self.path.is_file():
            return memoryview(self.read())
        with self.path.open("rb") as stream:
            try:
                return memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
            except (ValueError, OSError):
                return memoryview(stream.read())


def is_image(path: Path, head: bytes) -> bool:
    origin = recognise(head)
    if origin in SCIENTIFIC or (origin and not head.startswith(GZIP)):
        return True
    return path.suffix.lower() in IMAGE_SUFFIXES or path.name.lower().endswith(_SCIENTIFIC_SUFFIXES)


def is_nll(path: Path, head: bytes) -> bool:
    return head.startswith(MAGIC) or path.name.lower().endswith(SUFFIX)


def is_anything(path: Path, head: bytes) -> bool:
    """For an archive, which also takes links and folders as they are."""
    return True


def _look_at(path: Path, relative: Path, wanted: Wanted) -> Source | None:
    """None for what the opposite command takes, since outputs lie beside their inputs."""
    try:
        if wanted is is_anything and (path.is_symlink() or path.is_file()):
            return Source(path, relative, kind=Kind.LINK if path.is_symlink() else Kind.FILE)
        if path.is_dir():
            return Source(path, relative, "a link to a folder; name it to have it followed")
        if not path.is_file():
            path.stat()
            return Source(path, relative, "not a regular file")
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
    except OSError as error:
        return Source(path, relative, error=error)
    if not head.startswith(_APPLE_DOUBLE):
        if wanted(path, head):
            return Source(path, relative)
        if is_image(path, head) or head.startswith(MAGIC):
            return None
    return Source(path, relative, "not an image" if wanted is is_image else "not a .nll file")


def _walk(
    folder: Path, relative: Path, wanted: Wanted, output: Path | None, depth: int = 1
) -> Iterator[Source]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        yield Source(folder, relative, error=error)
        return
    if wanted is is_anything:
        yield Source(folder, relative, depth=depth, kind=Kind.FOLDER)
    for path in paths:
        if os.path.isdir(path) and not os.path.islink(path):
            if path.resolve() != output:
                yield from _walk(path, relative / path.name, wanted, output, depth + 1)
        elif wanted is is_anything or not path.name.endswith(PARTIAL_SUFFIX):
            found = filter(None, [_look_at(path, relative / path.name, wanted)])
            yield from (dataclasses.replace(source, depth=depth) for source in found)


def collect(names: Sequence[str], wanted: Wanted, output: str | None = None) -> list[Source]:
    """The files named, and those under the folders named, each once and in a fixed order.

    A folder's tree is kept in `Source.relative`: under the folder's own name if it is one of
    several names. An `output` folder that lies inside an input folder is not entered.
    """
    if PIPE in names:
        if len(names) > 1:
            raise NllError("standard input (-) cannot be one of several inputs")
        return [Source(None, Path("stdin"))]
    avoided = Path(output).resolve() if output else None
    found: dict[str, Source] = {}
    for name in names:
        if not name:
            raise FileNotFoundError(errno.ENOENT, "an input's name is empty")
        path = Path(name)
        if os.path.isdir(path):
            top = Path(Path(os.path.abspath(path)).name if len(names) > 1 else "")
            sources = list(_walk(path, top, wanted, avoided))
        else:
            sources = [Source(path, Path(path.name))]
        for source in sources:
            found.setdefault(os.path.abspath(source.name), source)
    if all(source.passed_over for source in found.values()):
        kind = "images" if wanted is is_image else ".nll files"
        advice = "; --archive takes every file" * (wanted is is_image)
        raise NllError(f"there are no {kind} in {', '.join(names)}{advice}")
    return list(found.values())
