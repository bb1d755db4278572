"""Turns the names on a command line into the files to work on."""

import contextlib
import dataclasses
import errno
import os
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.archive.gzip_members import GZIP
from nll_jax.files.archive.recognition import DATASETS, HEAD_BYTES, SCIENTIFIC, recognise
from nll_jax.files.datasets import opening
from nll_jax.files.io.atomic import PARTIAL_SUFFIX
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.io.snapshot import FileSnapshot, Snapshot
from nll_jax.folders.manifest.entries import MANIFEST, UNFINISHED
from nll_jax.format.archive import Kind
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Limits
from nll_jax.format.stream_view import StreamView

PIPE = "-"
SUFFIX = ".nll"
# Outputs may lie beside their inputs, so what is passed over for this reason is not reported.
FOR_THE_OTHER_COMMAND = "it is for the opposite command"

# In a folder, a file with such a name that cannot be read is reported as a failure, not skipped.
IMAGE_SUFFIXES = frozenset({
    ".apng", ".avif", ".bmp", ".btf", ".dcm", ".dng", ".exr", ".gif", ".heic", ".heif", ".jp2",
    ".jpeg", ".jpg", ".jxl", ".mpo", ".npy", ".pam", ".pbm", ".pgm", ".png", ".pnm", ".ppm",
    ".tif", ".tiff", ".webp",
})  # fmt: skip
_SCIENTIFIC_SUFFIXES = (".fits", ".fts", ".mrc", ".mrcs", ".nii", ".nii.gz")
# macOS leaves such a "._NAME" beside each file that it copies to another file system.
_APPLE_DOUBLE = b"\x00\x05\x16\x07"
_READ_AT_ONCE = 2**22

Wanted = Callable[[Path, bytes], bool]


@dataclasses.dataclass(frozen=True)
class Source:
    """One input.

    Attributes:
        path: None for standard input.
        relative: Its place under an output folder.
        why_skipped: Why this entry of a folder is not worked on, if it is not.
        error: Why it could not even be looked at.
        depth: How many of the folders above it were walked.
        kind: A link or a folder is an input only to an archive.
        base: What was put before the user's own spelling of `path` to make that absolute.
    """

    path: Path | None
    relative: Path
    why_skipped: str | None = None
    error: OSError | None = None
    depth: int = 0
    kind: Kind = Kind.FILE
    base: str = ""

    @property
    def name(self) -> str:
        return PIPE if self.path is None else str(self.path).removeprefix(self.base)

    @property
    def paths_for_rules(self) -> list[str]:
        """Its path below the folder that the user named, with and without that folder's name."""
        parts = self.relative.parts
        return ["/".join(parts), "/".join(parts[-self.depth :])]

    def read(self) -> bytes:
        if self.path is not None:
            return self.path.read_bytes()
        if sys.stdin.isatty():
            raise NllError("standard input is a terminal; pipe a file in, or name one")
        return sys.stdin.buffer.read()

    def status(self) -> os.stat_result | None:
        """The input's `stat`, or None for a pipe or a device."""
        if self.path is not None:
            found = self.path.stat(follow_symlinks=self.kind != Kind.LINK)
        else:
            try:
                found = os.fstat(sys.stdin.fileno())
            except (OSError, ValueError):
                return None
        return found if self.kind != Kind.FILE or stat.S_ISREG(found.st_mode) else None

    def snapshot(self, scratch: Callable[[], Scratch] | None = Scratch) -> Snapshot:
        """The content; for a link, its target. `scratch` is as for a `FileSnapshot`."""
        if self.path is None or (self.kind == Kind.FILE and not self.path.is_file()):
            return Snapshot(self.read())
        if self.kind == Kind.FILE:
            return FileSnapshot(self.path, scratch)
        return Snapshot(os.readlink(os.fsencode(self.path)) if self.kind == Kind.LINK else b"")

    @contextlib.contextmanager
    def container(self, limits: Limits, *, is_all_read: bool = True) -> Iterator[Container]:
        """Opens a .nll file. It is never mapped, so one that is cut short is only an error."""
        status = self.status()
        if self.path is None or status is None or (is_all_read and status.st_size <= _READ_AT_ONCE):
            yield Container(self.read(), limits)
        else:
            with self.path.open("rb") as stream:
                yield Container(StreamView(stream, 0), limits)


def is_image(path: Path, head: bytes) -> bool:
    origin = recognise(head)
    if origin in SCIENTIFIC or (origin not in (None, *DATASETS) and not head.startswith(GZIP)):
        return True
    return path.suffix.lower() in IMAGE_SUFFIXES or path.name.lower().endswith(_SCIENTIFIC_SUFFIXES)


def is_nll(path: Path, head: bytes) -> bool:
    return head.startswith(MAGIC) or path.name.lower().endswith(SUFFIX)


def is_dataset(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in opening.SUFFIXES or opening.format_of(path) is not None


def is_anything(path: Path, head: bytes) -> bool:
    """Wants every entry, as an archive does, which also takes links and folders as they are."""
    return True


def _look_at(path: Path, relative: Path, wanted: Wanted) -> Source:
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
        if wanted is not is_dataset and (is_image(path, head) or head.startswith(MAGIC)):
            return Source(path, relative, FOR_THE_OTHER_COMMAND)
    if wanted is is_dataset:
        return Source(path, relative, "not a netCDF or HDF5 file")
    return Source(path, relative, "not an image" if wanted is is_image else "not a .nll file")


def _walk(
    folder: Path, relative: Path, wanted: Wanted, output: Path | None, depth: int
) -> Iterator[Source]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        yield Source(folder, relative, error=error)
        return
    if wanted is is_anything:
        yield Source(folder, relative, depth=depth, kind=Kind.FOLDER)
    for path in paths:
        is_ours = path.name.endswith(PARTIAL_SUFFIX) or path.name in (MANIFEST, UNFINISHED)
        if os.path.isdir(path) and not os.path.islink(path):
            if path.resolve() != output:
                yield from _walk(path, relative / path.name, wanted, output, depth + 1)
        elif wanted is is_anything or not is_ours:
            yield dataclasses.replace(_look_at(path, relative / path.name, wanted), depth=depth)


def walk(folder: Path, wanted: Wanted) -> Iterator[Source]:
    return _walk(folder, Path(), wanted, None, 1)


def base_for(name: str, uses_executor: bool) -> str:
    """What makes `name` absolute for an executor, whose workers may have other current folders."""
    return os.path.join(os.getcwd(), "") if uses_executor and not os.path.isabs(name) else ""


def named_inputs(names: Sequence[str], uses_executor: bool = False) -> list[Source]:
    """The files and folders themselves. One of several folders keeps its name in the output."""
    found = []
    for name in names:
        if not name:
            raise FileNotFoundError(errno.ENOENT, "an input's name is empty")
        path = Path(base := base_for(name, uses_executor), name)
        if os.path.isdir(path):
            top = Path(Path(os.path.abspath(path)).name if len(names) > 1 else "")
            found.append(Source(path, top, kind=Kind.FOLDER, base=base))
        else:
            found.append(Source(path, Path(path.name), base=base))
    return found


def named_folders(names: Sequence[str], uses_executor: bool = False) -> list[Source]:
    return [top for top in named_inputs(names, uses_executor) if top.kind == Kind.FOLDER]


def collect(
    names: Sequence[str],
    wanted: Wanted,
    output: str | None = None,
    uses_executor: bool = False,
    *,
    with_other_commands_files: bool = False,
) -> list[Source]:
    """The files named, and those under the folders named, each once and in a fixed order.

    An `output` folder that lies inside an input folder is not entered.
    """
    if PIPE in names:
        if len(names) > 1:
            raise NllError("standard input (-) cannot be one of several inputs")
        return [Source(None, Path("stdin"))]
    avoided = Path(output).resolve() if output else None
    found: dict[str, Source] = {}
    for top in named_inputs(names, uses_executor):
        is_folder = top.kind == Kind.FOLDER
        path = Path(str(top.path))
        for source in _walk(path, top.relative, wanted, avoided, 1) if is_folder else [top]:
            source = dataclasses.replace(source, base=top.base) if top.base else source
            if with_other_commands_files or source.why_skipped != FOR_THE_OTHER_COMMAND:
                found.setdefault(os.path.abspath(str(source.path)), source)
    has_manifest = wanted is is_nll and any(
        os.path.isfile(Path(name, ours)) for name in names for ours in (MANIFEST, UNFINISHED)
    )
    if all(source.why_skipped for source in found.values()) and not has_manifest:
        kind = "images" if wanted is is_image else ".nll files"
        kind = "netCDF or HDF5 files" if wanted is is_dataset else kind
        advice = "; --archive takes every file" * (wanted is is_image)
        raise NllError(f"there are no {kind} in {', '.join(names)}{advice}")
    return list(found.values())
