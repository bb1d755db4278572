"""What a run's files say of each other: links, checksum lists, and DICOM references."""

import contextlib
import os
import posixpath
import struct
import unicodedata
import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.archive.sources.dicom_references import references
from nll_jax.folders.encoding import checksums
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Phase, Task, each_outcome
from nll_jax.format.archive import Kind
from nll_jax.format.stream_view import StreamView


def _is_file(source: Source) -> bool:
    return source.path is not None and source.kind == Kind.FILE and not source.error


def links_to(sources: Sequence[Source]) -> dict[Path, list[Source]]:
    """For each input that the run's links lead to, those links."""
    by_target: dict[str, list[Source]] = {}
    for link in (source for source in sources if source.kind == Kind.LINK):
        by_target.setdefault(os.path.realpath(str(link.path)), []).append(link)
    names = {os.path.basename(target) for target in by_target}
    paths = (Path(str(s.path)) for s in sources if _is_file(s) and s.relative.name in names)
    return {path: links for path in paths if (links := by_target.get(os.path.realpath(path)))}


def _spelling(path: str | Path) -> str:
    """A path without its letter case or form of accents, which a list's system may have folded."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _lists(sources: Sequence[Source]) -> dict[Path, str]:
    """The files that may be checksum lists: those of the run, and those beside a named input."""
    paths = {s.path: s.name for s in sources if s.path and s.kind != Kind.FOLDER}
    for folder in {s.path.parent for s in sources if s.path and not s.depth}:
        with contextlib.suppress(OSError):
            paths |= {p: p.name for p in folder.iterdir() if checksums.is_named_as_list(p.name)}
    return {path: name for path, name in paths.items() if checksums.may_be_list(path.name)}


def checksummed(sources: Sequence[Source], links: dict[Path, list[Source]]) -> dict[Path, str]:
    """For each input whose bytes have a checksum somewhere, where that is."""
    paths = [Path(str(source.path)) for source in sources if _is_file(source)]
    found = {path: store for path in paths if (store := checksums.store_of(path))}
    by_name: dict[str, dict[str, Path]] = {}
    for list_path, list_name in _lists(sources).items():
        with contextlib.suppress(OSError, EOFError, zlib.error, ValueError):
            for name in checksums.listed_names(list_path) if list_path.is_file() else ():
                by_name = by_name or _by_name(paths, links)
                alike = by_name.get(_spelling(posixpath.basename(name)))
                if not alike:
                    continue
                meant = alike.get(_spelling(os.path.abspath(list_path.parent / name)))
                # A list that was made in another folder tells no more than the file's name.
                is_elsewhere = meant is None and not os.path.lexists(list_path.parent / name)
                for path in [meant] if meant else alike.values() if is_elsewhere else ():
                    found.setdefault(path, list_name)
    return found


def _by_name(paths: list[Path], links: dict[Path, list[Source]]) -> dict[str, dict[str, Path]]:
    """The inputs by their last name, and then by their whole path. A link gives its target."""
    found: dict[str, dict[str, Path]] = {"": {}}
    for path in paths:
        for each in (path, *(Path(str(link.path)) for link in links.get(path, ()))):
            found.setdefault(_spelling(each.name), {})[_spelling(os.path.abspath(each))] = path
    return found


def _read_references(task: Task[None], _: Watcher) -> Outcome:
    # A file that is cut short meanwhile fails later, when it is encoded.
    with open(str(task.source.path), "rb") as stream, contextlib.suppress(struct.error):
        return Outcome("ok", findings=references(StreamView(stream, 0)))
    return Outcome("ok")


def referred_to(sources: Sequence[Source], executor: Executor | None) -> dict[Path, str]:
    """For each DICOM file whose UID a file of the run refers to, the name of one such file."""
    tasks = [
        Task(Source(source.path, source.relative, base=source.base), None, Phase.SMALL)
        for source in sources
        if _is_file(source) and os.path.isfile(str(source.path))
    ]
    owners: list[tuple[Path, str]] = []
    referrers: dict[str, str] = {}
    with contextlib.closing(each_outcome(_read_references, tasks, executor, Watcher())) as outcomes:
        for index, outcome in outcomes:
            source = tasks[index].source
            if outcome.is_lost:
                raise NllError(f"{source.name}: {outcome.error}")
            own, others = outcome.findings or (None, ())
            owners += [(Path(str(source.path)), own)] if own else []
            for uid in others:
                referrers.setdefault(uid, source.name)
    return {path: referrers[uid] for path, uid in owners if uid in referrers}
