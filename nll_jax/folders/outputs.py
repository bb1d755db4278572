"""Where each input's output goes, and the rules on what may be replaced."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

from nll_jax.errors import NllError
from nll_jax.files.io.atomic import Access, atomic_file, is_stream
from nll_jax.files.io.mapping import Scratch
from nll_jax.folders.mirroring import OutputFolders, has_access_list
from nll_jax.folders.options import EncodeOptions, WritingOptions
from nll_jax.folders.report import Status
from nll_jax.folders.sources import IMAGE_SUFFIXES, PIPE, SUFFIX, Source, base_for
from nll_jax.format.archive import Entry, Kind

_MAX_NAME_BYTES, _SHORTENED_BYTES = 255, 224
# File systems stamp files by a clock that may be this far behind the program's.
_CLOCK_TICK_NS = 10**7


def is_pipe(inputs: Sequence[str], output: str | None) -> bool:
    """Whether the output goes to standard output."""
    return output in (PIPE, "/dev/stdout") or (output is None and PIPE in inputs)


def _identity(path: Path | int, *, follows: bool = True) -> tuple[int, int] | None:
    """What two names of one file share, whether they differ by a link or by letter case."""
    try:
        status = os.stat(path, follow_symlinks=follows)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _stdin_identity() -> tuple[int, int] | None:
    try:
        return _identity(sys.stdin.fileno())
    except (OSError, ValueError):
        return None


def _write_all(pieces: Iterable[bytes | bytearray], stream: IO[bytes]) -> int:
    size = 0
    for piece in pieces:
        size += len(piece)
        # Unbuffered, as under `python -u`, one call may take only a part.
        rest = memoryview(piece)
        while rest:
            rest = rest[stream.write(rest) :]
    stream.flush()
    return size


def _is_folder(name: str) -> bool:
    return os.path.isdir(name) and not os.path.islink(name)


def _name_tag(name: bytes) -> str:
    """A tag that makes the name of an archive unique, where it cannot have its usual name."""
    return "~" + hashlib.blake2b(name, digest_size=8).hexdigest()


def archived_name(name: str, entry: Entry) -> str:
    """The name of the source that the archive `name` holds."""
    stem = os.fsencode(name[: -len(SUFFIX)] if name.lower().endswith(SUFFIX) else name)
    found = os.fsdecode(stem[: max(0, len(stem) - entry.cut)] + entry.ending)
    if found in ("", "..") or Path(found).name != found:
        raise NllError(f"its source's name would be {found!r}; rename it, or give -o a file")
    return found


class Outputs:
    """The outputs of one run. A path of None is standard output. A worker is sent a copy.

    Attributes:
        is_pipe: Whether the one output goes to standard output.
        file: The one output, if the user named it.
        folder: Where the outputs go, unless that is beside their inputs.
        owns_folder: False for a folder that the user already had, which keeps its mode and time.
    """

    def __init__(
        self,
        inputs: Sequence[str],
        name: str | None,
        sources: Sequence[Source],
        options: WritingOptions,
        *,
        uses_executor: bool = False,
    ) -> None:
        """`uses_executor` matters because an executor may do a task twice."""
        self._options, self._base = options, base_for(name or inputs[0], uses_executor)
        self._started_ns = time.time_ns() - _CLOCK_TICK_NS if uses_executor else None
        is_single = len(inputs) == 1 and not os.path.isdir(inputs[0])
        self.is_pipe = is_pipe(inputs, name)
        self.file: Path | None = None
        self.folder: Path | None = None
        if self.is_pipe:
            if not is_single:
                raise NllError("standard output takes one file; give -o a folder")
            if sys.stdout.isatty():
                raise NllError("standard output is a terminal; redirect it, or give -o a file")
        elif name is not None:
            path = Path(self._base, name)
            is_folder = name.endswith(("/", os.sep)) or path.is_dir()
            if is_single and not is_folder:
                self.file = path
            elif not path.is_dir() and (
                path.exists()
                or (not is_folder and path.suffix.lower() in {SUFFIX, *IMAGE_SUFFIXES})
            ):
                raise NllError(f"several inputs cannot share the file {name}; give -o a folder")
            else:
                self.folder = path

        top = self.folder
        is_new = options.resume or not (top and top.is_dir() and any(top.iterdir()))
        self.owns_folder = top is not None and (is_new or len(inputs) > 1)
        self._inputs = {
            _identity(s.path, follows=s.kind != Kind.LINK) if s.path else _stdin_identity()
            for s in sources
            if not s.why_skipped and (not uses_executor or self._may_be_overwritten(s))
        }
        self._folders = OutputFolders(self.folder, follows_links=isinstance(options, EncodeOptions))
        self._owners: dict[tuple[int, int] | None, str] = {}

    def _may_be_overwritten(self, source: Source) -> bool:
        """Whether an output could replace this input. Workers need not be sent the others."""
        if not self._options.force or self.folder is None:
            return self._options.force
        return Path(str(source.path)).resolve().is_relative_to(self.folder.resolve())

    def shown(self, path: Path | None) -> str:
        """An output's path as the user would spell it."""
        return PIPE if path is None else str(path).removeprefix(self._base)

    def place(self, source: Source) -> Path:
        return self.folder / source.relative if self.folder else Path(str(source.path))

    def stem(self, source: Source) -> str:
        return os.path.splitext(os.path.abspath(self.place(source)))[0].casefold()

    def for_encoding(self, source: Source, stems: Mapping[str, int]) -> Path | None:
        """a.png gives a.nll; a.png and a.tif together give a.png.nll and a.tif.nll.

        `stems` counts the run's inputs by `stem`.
        """
        if self.is_pipe or self.file:
            return self.file
        place = self.place(source)
        drops_suffix = stems[self.stem(source)] == 1 and place.suffix.lower() in IMAGE_SUFFIXES
        return place.with_name((place.stem if drops_suffix else place.name) + SUFFIX)

    def for_archiving(self, source: Source) -> tuple[Path | None, int, bytes]:
        """The path, `Entry.cut` and `Entry.ending`. a.png gives a.png.nll, and x/ gives x/.nll."""
        if self.is_pipe or self.file:
            return self.file, 0, b""
        place = self.place(source)
        if source.kind == Kind.FOLDER:
            is_free = not _is_folder(os.path.join(str(source.path), SUFFIX))
            return place / (SUFFIX if is_free else _name_tag(b"") + SUFFIX), 0, b""
        name, twin = os.fsencode(place.name), f"{source.path}{SUFFIX}"
        is_short = len(name) + len(SUFFIX) <= _MAX_NAME_BYTES
        if is_short and not _is_folder(twin):
            return place.with_name(place.name + SUFFIX), 0, b""
        start = place.name
        while len(os.fsencode(start)) > _SHORTENED_BYTES:
            start = start[:-1]
        mark = _name_tag(name)
        return place.with_name(start + mark + SUFFIX), len(mark), name[len(os.fsencode(start)) :]

    def for_restoring(self, source: Source, entry: Entry) -> Path | None:
        if self.is_pipe or self.file:
            return self.file
        place = self.place(source)
        return place.with_name(archived_name(place.name, entry))

    def for_decoding(self, source: Source, format: str) -> Path | None:
        """a.nll gives a.png, as does a.png.nll."""
        from nll_jax.files.writing import format_named

        if self.is_pipe or self.file:
            return self.file
        place = self.place(source)
        if place.suffix.lower() == SUFFIX:
            place = place.with_suffix("")
            if format_named(place.suffix) == format:
                return place
        return place.with_name(f"{place.name}.{format}")

    def _is_stream(self, path: Path | None) -> bool:
        """A link to a device is written through only if the user named it."""
        if path is None:
            return True
        self._folders.refuse_links(path)
        return is_stream(path) and (path == self.file or not path.is_symlink())

    def prepare(self, path: Path | None, source: Source) -> int:
        """Makes the folders above an output. Returns the permission bits that it may have."""
        return 0o777 if path is None else self._folders.make(path, source)

    def scratch(self, path: Path | None, source: Source) -> Scratch:
        """Room for work beside the output, since the temporary folder may be in memory."""
        if path is None or self._is_stream(path):
            return Scratch()
        self.prepare(path, source)
        return Scratch(path.parent)

    def require_no_input(self, path: Path) -> None:
        identity = _identity(path, follows=path == self.file)
        if identity is not None and identity in self._inputs:
            raise NllError(f"the output {self.shown(path)} is an input, which is never replaced")

    def is_taken(self, path: Path | None, source: Source) -> bool:
        """Whether a file stands at `path`. Refuses an input, or another input's output."""
        if path is None or self._is_stream(path) or not os.path.lexists(path):
            return False
        self.require_no_input(path)
        owner = self._owners.get(_identity(path, follows=path == self.file))
        if owner not in (None, source.name):
            raise NllError(f"{self.shown(path)} is already the output of {owner}")
        if path.is_dir() and not path.is_symlink():
            raise NllError(f"the output {path} is a folder")
        return True

    def is_from_this_run(self, path: Path) -> bool:
        """Whether a worker of this run, which has since died, may have written the file."""
        return self._started_ns is not None and path.lstat().st_ctime_ns >= self._started_ns

    def may_keep(self, path: Path) -> bool:
        """Whether an output that is there counts as done, if it proves to be finished."""
        return self._options.resume or self.is_from_this_run(path)

    def kept_status(self, path: Path) -> Status:
        return "ok" if self.is_from_this_run(path) else "resumed"

    def require_replaceable(self, path: Path | None, is_lossy_copy: bool = False) -> None:
        """Refuses a path that is taken, unless the user allowed that."""
        if self._options.force:
            return
        name = self.shown(path)
        if is_lossy_copy:
            raise NllError(
                f"{name} exists, and may be the original: write elsewhere with -o, since --force "
                "replaces it with a copy that has lost detail"
            )
        if self._options.resume:
            raise NllError(f"{name} exists and is not this run's output; --force replaces it")
        raise NllError(f"{name} exists; --force replaces it, and --resume keeps finished work")

    def claim(self, path: Path, source: Source) -> None:
        """Keeps later inputs off this output, and makes the way to it survive a power cut."""
        self._owners[_identity(path, follows=False)] = source.name
        self.sync_new_folders()

    def sync_new_folders(self) -> None:
        self._folders.sync_new()

    def access(self, path: Path | None, source: Source, *, with_time: bool) -> Access | None:
        """The source's permissions, less those that its folders or its access list deny."""
        if (status := source.status()) is None:
            return None
        mode = 0o644 if source.kind == Kind.LINK else status.st_mode & 0o777
        if not with_time:
            mode = mode & 0o666 | 0o600
        if has_access_list(str(source.path)):
            mode &= 0o700
        mode &= self.prepare(path, source)
        return Access(mode | 0o400, status.st_gid, status.st_mtime_ns if with_time else None)

    def write(
        self,
        path: Path | None,
        pieces: Iterable[bytes | bytearray],
        source: Source,
        access: Access | None,
    ) -> int:
        """Writes an output from pieces, and returns the number of bytes."""
        if path is None:
            return _write_all(pieces, sys.stdout.buffer)
        with path.open("wb") if self._is_stream(path) else self.draft(path, source, access) as out:
            return _write_all(pieces, out)

    @contextlib.contextmanager
    def draft(
        self, path: Path | None, source: Source, access: Access | None, *, replaces: bool = False
    ) -> Iterator[IO[bytes]]:
        """An empty file on a disk, which becomes the output if the block ends well."""
        if path is None or self._is_stream(path):
            with tempfile.TemporaryFile() as stream:
                yield stream
                stream.seek(0)
                self.write(path, iter(functools.partial(stream.read, 2**24), b""), source, None)
        else:
            self.prepare(path, source)
            with atomic_file(
                path, overwrite=replaces or self._options.force, access=access
            ) as stream:
                yield stream
            self.claim(path, source)
