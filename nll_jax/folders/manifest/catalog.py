"""All that manifests say of one folder, which may be part of a packed folder or hold several."""

import dataclasses
import heapq
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.folders.manifest.entries import MANIFEST, UNFINISHED, Entry, key_of, read_entries
from nll_jax.text import describe_error

REBUILD_ADVICE = "`nll manifest --force` makes a new one of the files that are there"
LOST_MANIFEST_MESSAGE = (
    "the manifest is missing, so lost files cannot be noticed; copy the folder with its hidden "
    "files, or make a new one with `nll manifest`"
)
_UNFINISHED = "a run on this folder is unfinished; if it has stopped, repeat it with --resume"


def packed_folder_around(folder: Path) -> Path | None:
    """The nearest folder, from `folder` upwards, that has a manifest or that a run began."""
    folder = Path(os.path.abspath(folder))
    for each in (folder, *folder.parents):
        if any(os.path.isfile(each / name) for name in (MANIFEST, UNFINISHED)):
            return each
    return None


def is_unfinished(folder: Path) -> bool:
    """Whether a run stopped early. An empty mark is only the lock of one that wrote nothing."""
    return os.path.isfile(folder / UNFINISHED) and os.path.getsize(folder / UNFINISHED) > 0


def _prefix(inner: Path, outer: Path) -> str:
    return "".join(f"{key_of(part)}/" for part in inner.relative_to(outer).parts)


@dataclasses.dataclass
class Catalog:
    """What manifests say of `folder`. The attributes are complete once `entries` has been read.

    Attributes:
        covered: The start of each path that a manifest answers for.
        faults: For each manifest that is damaged or unfinished, what is wrong.
    """

    folder: Path
    covered: list[str] = dataclasses.field(default_factory=list)
    faults: dict[Path, str] = dataclasses.field(default_factory=dict)

    def entries(self) -> Iterator[Entry]:
        """The entries in order of `archive`. Of two for one archive, the later run's holds."""
        streams = []
        for place, _, names in os.walk(self.folder):
            if MANIFEST in names or UNFINISHED in names:
                streams.append(self._inside(Path(place)))
        top = Path(os.path.abspath(self.folder))
        if not os.path.isfile(top / MANIFEST) and (outer := packed_folder_around(top.parent)):
            streams.append(self._from_above(outer, _prefix(top, outer)))
        if len(streams) == 1:
            return streams[0]
        merged = heapq.merge(*streams, key=lambda entry: entry.archive)
        groups = itertools.groupby(merged, key=lambda entry: entry.archive)
        return (max(group, key=lambda entry: entry.run) for _, group in groups)

    def covers(self, key: str) -> bool:
        return key.startswith(tuple(self.covered))

    @property
    def is_found(self) -> bool:
        return bool(self.covered or self.faults)

    def _read(self, place: Path) -> Iterator[Entry]:
        if is_unfinished(place):
            self.faults[place / UNFINISHED] = _UNFINISHED
        try:
            if os.path.isfile(place / MANIFEST):
                yield from read_entries(place / MANIFEST)
        except (NllError, OSError) as error:
            self.faults[place / MANIFEST] = f"{describe_error(error)}; {REBUILD_ADVICE}"

    def _is_whole(self, place: Path) -> bool:
        is_sound = self.faults.keys().isdisjoint([place / MANIFEST, place / UNFINISHED])
        return is_sound and os.path.isfile(place / MANIFEST)

    def _inside(self, place: Path) -> Iterator[Entry]:
        if not (prefix := _prefix(place, self.folder)):
            yield from self._read(place)
        for entry in self._read(place) if prefix else ():
            name = (prefix + entry.name).removesuffix("/.")
            yield entry._replace(archive=prefix + entry.archive, name=name)
        self.covered += [prefix] * self._is_whole(place)

    def _from_above(self, outer: Path, prefix: str) -> Iterator[Entry]:
        count = 0
        for entry in self._read(outer):
            if entry.archive.startswith(prefix):
                count += 1
                name = entry.name[len(prefix) :] or "."
                yield entry._replace(archive=entry.archive[len(prefix) :], name=name)
        # A folder of which the outer manifest lists nothing only happens to lie there.
        self.covered += [""] * bool(count and self._is_whole(outer))
