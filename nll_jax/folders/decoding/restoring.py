"""Restores one archive as the file, link or folder that it was made from."""

import contextlib
import dataclasses
import os
import stat
import zlib
from pathlib import Path
from typing import Any

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import metadata as meta
from nll_jax.files.archive import restoring, salvaging
from nll_jax.files.io import windows
from nll_jax.files.io.atomic import Access, partial_name, set_modified, sync_folder
from nll_jax.files.io.sparse import SparseWriter
from nll_jax.files.outline import outline
from nll_jax.folders.encoding.archiving import SPARSE_NOTE
from nll_jax.folders.options import DecodeOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.samples import decode_all
from nll_jax.folders.sources import Source
from nll_jax.format.archive import Description, Kind, read_skeleton
from nll_jax.format.container import Container
from nll_jax.text import size_change

_RUNS_AS_OWNER = stat.S_ISUID | stat.S_ISGID
# File systems keep times to between a nanosecond and two seconds.
_TIME_GRAIN = 2 * 10**9
# Times are held to the years 1601 to 9999, which every system's calls take.
_EARLIEST, _LATEST = -11_644_473_600 * 10**9, 253_402_300_799 * 10**9


def is_newer(path: Path, source: Source) -> bool:
    """Whether `path` was written after its input was. A modification time can be set at will."""
    status = source.status()
    return status is not None and path.lstat().st_ctime_ns >= status.st_ctime_ns


def _crc_of(path: Path) -> int:
    check = 0
    for block in Source(path, path).snapshot().blocks():
        check = zlib.crc32(block, check)
    return check


def link_target(file: Container, description: Description) -> bytes:
    target = b"".join(restoring.checked(read_skeleton(file, description), description.check))
    if b"\0" in target:
        raise DamagedFileError("a link's target holds a zero")
    return target


class Restorer:
    """Restores one archive, as the run's options ask."""

    def __init__(self, options: DecodeOptions, outputs: Outputs, watcher: Watcher) -> None:
        self._options, self._outputs, self._watcher = options, outputs, watcher

    def restore(self, source: Source, file: Container, description: Description) -> Outcome:
        entry, outputs = description.entry, self._outputs
        entry = dataclasses.replace(
            entry, modified_ns=max(_EARLIEST, min(entry.modified_ns, _LATEST))
        )
        description = dataclasses.replace(description, entry=entry)
        if entry.kind == Kind.FOLDER:
            return self._folder(source, description)
        path, is_done = outputs.for_restoring(source, entry), False
        losses: list[str] = []
        if path is not None and outputs.is_taken(path, source):
            is_done = outputs.may_keep(path) and self._is_finished(path, source, file, description)
            if not is_done:
                outputs.require_replaceable(path, is_lossy_copy=bool(file.header.tau))
        if path is not None and is_done:
            outputs.claim(path, source)
            size = path.lstat().st_size
        elif entry.kind == Kind.LINK:
            size = self._link(path, source, file, description)
        else:
            size, losses = self._file(path, source, file, description)
        change = "already done" if is_done else size_change(len(file.data), size, with_saving=False)
        origin = meta.origin_of(description.notes)
        fields = {"output": outputs.shown(path), "format": origin or None}
        return Outcome(
            outputs.kept_status(path) if path and is_done else "salvaged" if losses else "ok",
            [f"{source.name} -> {outputs.shown(path)}: {change}"],
            {**fields, "input_bytes": len(file.data), "output_bytes": size},
            warnings=losses,
        )

    def _is_finished(
        self, path: Path, source: Source, file: Container, description: Description
    ) -> bool:
        if description.entry.kind == Kind.LINK:
            target = link_target(file, description)
            return path.is_symlink() and os.readlink(os.fsencode(path)) == target
        status = path.lstat()
        is_dated = abs(status.st_mtime_ns - description.entry.modified_ns) <= _TIME_GRAIN
        if not (stat.S_ISREG(status.st_mode) and is_dated):
            return False
        if (sums := description.restored_sums) is None:
            return status.st_size > 0 and is_newer(path, source)
        return status.st_size == sums[0] and _crc_of(path) == sums[1]

    def _file(
        self, path: Path | None, source: Source, file: Container, description: Description
    ) -> tuple[int, list[str]]:
        entry, outputs, status = description.entry, self._outputs, source.status()
        if entry.mode & _RUNS_AS_OWNER:
            meta.not_kept("its set-user-ID or set-group-ID bit is not restored")
        group = status.st_gid if status else -1
        access = Access(entry.mode & ~_RUNS_AS_OWNER, group, entry.modified_ns, is_exact=True)
        pages, losses = decode_all(
            file,
            self._options.params,
            scratch := outputs.scratch(path, source),
            salvage=self._options.salvage,
            progress=self._watcher.within(outline(file, with_metadata=False)),
        )
        if self._options.salvage and not losses:
            losses = salvaging.recipe_losses(description)
        skeleton = read_skeleton(file, description)
        with outputs.draft(path, source, access) as out:
            is_sparse = SPARSE_NOTE in description.notes
            writer: Any = SparseWriter(out) if is_sparse else contextlib.nullcontext(out)
            with writer as stream:
                if losses:
                    salvaging.write(description, skeleton, pages, stream, file.limits, scratch)
                else:
                    restoring.write(description, skeleton, pages, stream, file.limits)
            return out.seek(0, os.SEEK_END), losses

    def _link(
        self, path: Path | None, source: Source, file: Container, description: Description
    ) -> int:
        if path is None or (os.path.lexists(path) and not (path.is_symlink() or path.is_file())):
            raise NllError("it holds a link, which cannot be written to a pipe or a device")
        target = link_target(file, description)
        self._outputs.prepare(path, source)
        made = partial_name(path) if os.path.lexists(path) else path
        os.symlink(target, os.fsencode(made))
        set_modified(made, description.entry.modified_ns, is_link=True)
        windows.replace(made, path)
        sync_folder(path.parent)
        self._outputs.claim(path, source)
        return len(target)

    def _folder(self, source: Source, description: Description) -> Outcome:
        if not source.depth:
            raise NllError("it holds a folder's time and permissions; decode the folder around it")
        record = self._outputs.place(source)
        self._outputs.prepare(record, source)
        if source.depth > 1 or self._outputs.owns_folder:
            set_modified(record.parent, description.entry.modified_ns)
            record.parent.chmod(description.entry.mode)
        sync_folder(record.parent)
        self._outputs.sync_new_folders()
        return Outcome("ok", is_listed=False)
