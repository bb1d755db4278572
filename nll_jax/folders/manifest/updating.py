"""Keeps a packed folder's manifest true while a run adds to the folder."""

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.io.atomic import Access, atomic_file
from nll_jax.folders.manifest import recording
from nll_jax.folders.manifest.catalog import LOST_MANIFEST_MESSAGE, Catalog, is_unfinished
from nll_jax.folders.manifest.entries import MANIFEST, Entry, key_of, write_entries
from nll_jax.folders.manifest.locking import Lock
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.report import Watcher
from nll_jax.folders.sources import Source
from nll_jax.text import counted


def save(folder: Path, entries: Collection[Entry]) -> None:
    """The manifest tells names and checksums, so only those who may read all of it may read it."""
    mode, group = 0o644, folder.stat().st_gid
    for entry in entries:
        if mode == 0o600:
            break
        with contextlib.suppress(OSError, ValueError):
            status = os.stat(path := os.path.join(folder, entry.archive))
            mode &= status.st_mode | 0o600
            if entry.kind == "folder" and entry.name != ".":
                mode &= os.stat(os.path.dirname(path)).st_mode | 0o600
            if status.st_gid != group and not status.st_mode & 0o004:
                mode &= 0o600
    access = Access(mode, group, is_exact=True)
    with atomic_file(folder / MANIFEST, overwrite=True, access=access) as out:
        write_entries(out, entries)


def locked(folder: Path, watcher: Watcher) -> Lock:
    return Lock(folder, lambda: watcher.waiting(f"another run is writing to {folder}"))


class ManifestUpdate:
    """The manifest of `folder`, as a run finds it and as it leaves it.

    Attributes:
        inputs: The run's inputs, which are never taken for archives of the folder.
        is_complete: False once the outcome of some input cannot be known.
    """

    def __init__(
        self, folder: Path, options: EncodeOptions, inputs: Collection[Path], was_unfinished: bool
    ) -> None:
        self.folder, self._options, self._inputs = folder, options, inputs
        self._was_unfinished, self.is_complete = was_unfinished, True
        self.warnings: list[str] = []
        catalog = Catalog(folder)
        self._entries = {entry.archive: entry for entry in catalog.entries()}
        for path, fault in catalog.faults.items():
            if path.name == MANIFEST:
                raise NllError(f"{path}: {fault}")
        if was_unfinished and not (options.resume or options.force):
            raise NllError(f"an earlier run on {folder} is unfinished; --resume continues it")
        self.run = 1 + max((entry.run for entry in self._entries.values()), default=0)
        self._inner = {prefix for prefix in catalog.covered if prefix}
        self._is_changed, self._outdated = False, set[str]()
        if not os.path.isfile(folder / MANIFEST):
            self._adopt_earlier_files(catalog)

    def _adopt_earlier_files(self, catalog: Catalog) -> None:
        """Lists the files that a version which wrote no manifest left in the folder."""
        if self._was_unfinished:
            return
        unlisted = (s for s in self._unlisted() if not catalog.covers(key_of(s.relative)))
        adopted = list(self._entries_of_sound_files(unlisted))
        if any(is_member for _, is_member in adopted) and not self._options.force:
            raise NllError(f"{self.folder}: {LOST_MANIFEST_MESSAGE}")
        if adopted:
            self._entries |= {entry.archive: entry for entry, _ in adopted}
            self._is_changed = True
            files = counted(len(adopted), ".nll file")
            self.warnings.append(f"{self.folder} had no manifest, and now lists its {files} too")

    def _unlisted(self) -> Iterator[Source]:
        top = Path(os.path.abspath(self.folder))
        inside = [path for path in self._inputs if Path(os.path.abspath(path)).is_relative_to(top)]
        is_there = self.folder.is_dir()
        return recording.unlisted(self.folder, self._entries, inside) if is_there else iter(())

    def _entries_of_sound_files(self, sources: Iterable[Source]) -> Iterator[tuple[Entry, bool]]:
        """Damaged files get no entry, so they stay unlisted and `verify` names them."""
        for source in sources:
            with contextlib.suppress(NllError, OSError):
                yield recording.adopt(source, self._options.limits)

    def place_of(self, path: Path) -> Path:
        return Path(os.path.relpath(path, self.folder))

    def listed(self, place: Path) -> Entry | None:
        return self._entries.get(key_of(place))

    def record(self, entry: Entry) -> None:
        self._entries[entry.archive] = entry._replace(run=self.run)
        self._outdated |= {prefix for prefix in self._inner if entry.archive.startswith(prefix)}
        self._is_changed = True

    def save(self) -> None:
        if self._was_unfinished and self.is_complete:
            is_first = not os.path.isfile(self.folder / MANIFEST)
            for entry, is_member in list(self._entries_of_sound_files(self._unlisted())):
                if is_member or is_first:
                    self._entries[entry.archive], self._is_changed = entry, True
        if self._is_changed:
            save(self.folder, self._entries.values())
            # The entries of these inner manifests are now all in the outer one.
            for prefix in self._outdated:
                (self.folder / prefix / MANIFEST).unlink(missing_ok=True)


@contextlib.contextmanager
def updating(
    folder: Path, options: EncodeOptions, inputs: Collection[Path], watcher: Watcher
) -> Iterator[ManifestUpdate]:
    """Holds the folder, which must exist, for the block. A dry run only reads it."""
    if options.dry_run:
        yield ManifestUpdate(folder, options, inputs, is_unfinished(folder))
        return
    lock = locked(folder, watcher)
    is_finished = not lock.was_unfinished
    try:
        update = ManifestUpdate(folder, options, inputs, lock.was_unfinished)
        lock.begin()
        is_finished = False
        try:
            yield update
        except BaseException:
            update.is_complete = False
            raise
        finally:
            # Without a manifest, the next run knows that it must adopt what was there before.
            if update.is_complete or os.path.isfile(folder / MANIFEST):
                update.save()
        is_finished = update.is_complete
    finally:
        lock.release(is_finished=is_finished)
