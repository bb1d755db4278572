"""Holds the files that a run finds in packed folders to their manifests."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nll_jax.errors import DamagedFileError
from nll_jax.files.outline import check_stored_bytes
from nll_jax.folders.manifest.catalog import LOST_MANIFEST_MESSAGE, Catalog
from nll_jax.folders.manifest.entries import MANIFEST, MEMBER_NOTE, Entry, key_of, path_of
from nll_jax.folders.manifest.recording import sha256_of
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.format.archive import Description
from nll_jax.format.container import Container

FOREIGN_MESSAGE = "it is foreign: the manifest does not list it"
_MISSING = "it is missing: the manifest lists it, but it is not there"


class SeenFile(NamedTuple):
    """What a job saw of a file, for `ManifestChecker.explained`.

    Attributes:
        stray_sha256: The file's SHA-256, if it is not what the manifest lists at its place.
    """

    is_member: bool = False
    stray_sha256: str | None = None


def seen_file(description: Description | None) -> SeenFile:
    return SeenFile(is_member=description is not None and MEMBER_NOTE in description.notes)


def mismatch(file: Container, entry: Entry | None) -> Outcome | None:
    """A failure, unless `file` is the one that `entry` lists. A file with no entry is foreign."""
    found = sha256_of(file)
    if entry and found == entry.sha256:
        return None
    error = "it has changed since it was packed" if entry else FOREIGN_MESSAGE
    try:
        check_stored_bytes(file)
    except DamagedFileError as damage:
        error += f": {damage}"
    return Outcome("failed", error=error, findings=SeenFile(stray_sha256=found))


@dataclasses.dataclass
class _Packed:
    """One folder that the user named."""

    catalog: Catalog
    entries: dict[str, Entry]
    top: Source
    has_lost_manifest: bool = False


class ManifestChecker:
    """Holds one run's files to their manifests. `tops` are the folders that the user named."""

    def __init__(self, tops: Sequence[Source]) -> None:
        self._folders: list[_Packed] = []
        self._by_sha256: dict[str | None, str] = {}
        for top in tops:
            catalog = Catalog(Path(str(top.path)))
            entries = {entry.archive: entry for entry in catalog.entries()}
            self._folders.append(_Packed(catalog, entries, top))

    @property
    def is_found(self) -> bool:
        return any(packed.catalog.is_found for packed in self._folders)

    def _locate(self, source: Source) -> tuple[_Packed, str] | None:
        if source.path is not None and source.depth:
            top, parts = source.path.parents[source.depth - 1], source.path.parts[-source.depth :]
            for packed in self._folders:
                if packed.top.path == top:
                    return packed, key_of("/".join(parts))
        return None

    def entry_for(self, source: Source) -> Entry | None:
        found = self._locate(source)
        return found[0].entries.get(found[1]) if found else None

    def is_foreign(self, source: Source) -> bool:
        found = self._locate(source)
        return bool(
            found and found[0].catalog.covers(found[1]) and found[1] not in found[0].entries
        )

    def missing(self) -> Iterator[tuple[Source, Entry]]:
        """An input that fails, for each entry that has no file."""
        for packed in self._folders:
            top = packed.top
            for key, entry in packed.entries.items():
                place = path_of(key)
                if not os.path.isfile(path := packed.catalog.folder / place):
                    what = f" (the record of the folder {entry.name})" * (entry.kind == "folder")
                    error = FileNotFoundError(_MISSING + what)
                    fields: Any = {"error": error, "depth": len(place.parts), "base": top.base}
                    yield Source(path, top.relative / place, **fields), entry

    def explained(self, source: Source, outcome: Outcome) -> Outcome:
        """Names the place that a stray file came from, and notices the sign of a lost manifest."""
        seen, found = outcome.findings, self._locate(source)
        if not (isinstance(seen, SeenFile) and found):
            return outcome
        packed, key = found
        if seen.is_member and key not in packed.entries and not packed.catalog.covers(key):
            is_excused = any(source.path.is_relative_to(p.parent) for p in packed.catalog.faults)  # type: ignore[union-attr]
            packed.has_lost_manifest |= not is_excused
        if seen.stray_sha256 is None:
            return outcome
        self._by_sha256 = self._by_sha256 or {
            entry.sha256: entry.archive for each in self._folders for entry in each.entries.values()
        }
        if (home := self._by_sha256.get(seen.stray_sha256)) is None:
            return outcome
        error = f"it was swapped or renamed: the manifest lists these bytes as {home}"
        return dataclasses.replace(outcome, error=error)

    def lost(self) -> list[str]:
        """The manifests that are missing, once every file has been seen."""
        return [os.path.join(p.top.name, MANIFEST) for p in self._folders if p.has_lost_manifest]

    def report_faults(self, watcher: Watcher, *, with_lost: bool) -> list[dict[str, Any]]:
        """A failure for each manifest that is damaged or unfinished, as rows of a report."""
        faults = dict.fromkeys(self.lost() * with_lost, LOST_MANIFEST_MESSAGE)
        for packed in self._folders:
            found = packed.catalog.faults.items()
            faults |= {str(path).removeprefix(packed.top.base): fault for path, fault in found}
        outcomes = {name: Outcome("failed", error=fault) for name, fault in faults.items()}
        for name, outcome in outcomes.items():
            watcher.finished(name, outcome)
        return [outcome.as_file(name) for name, outcome in outcomes.items()]
