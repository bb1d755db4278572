"""Gives a packed folder a manifest of the files that it holds now."""

import functools
import os
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.folders.manifest import recording, updating
from nll_jax.folders.manifest.catalog import Catalog
from nll_jax.folders.manifest.entries import MANIFEST, UNFINISHED, Entry, key_of
from nll_jax.folders.options import WritingOptions
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.sources import collect, is_nll
from nll_jax.folders.workers import Phase, Task, run_tasks
from nll_jax.format.document import Limits


def _adopt(limits: Limits, task: Task[None], watcher: Watcher) -> Outcome:
    entry, _ = recording.adopt(task.source, limits)
    return Outcome("ok", is_listed=entry.kind != "folder", findings=entry)


def rebuild(packed: str, options: WritingOptions, watcher: Watcher) -> Report:
    """Writes the manifest anew. A damaged file is a failure, and keeps the entry that it had."""
    if not os.path.isdir(folder := Path(packed)):
        raise NllError(f"{packed} is not a folder")
    if any(os.path.isfile(folder / name) for name in (MANIFEST, UNFINISHED)) and not options.force:
        raise NllError(
            f"{packed} has a manifest or an unfinished run; --force lists what is there now, "
            "and forgets what is missing"
        )
    collect([packed], is_nll)
    lock = updating.locked(folder, watcher)
    is_finished = not lock.was_unfinished
    try:
        catalog, entries = Catalog(folder), list[Entry]()
        before = {entry.archive: entry for entry in catalog.entries()}

        def record(task: Task[None], outcome: Outcome) -> Outcome:
            old = before.pop(key_of(task.source.relative), None)
            new = outcome.findings
            if old and new and old.sha256 != new.sha256:
                entries.append(new)
                return Outcome("ok", warnings=["it has changed, and is now listed as it is"])
            entries.extend(filter(None, [old or new]))
            return outcome

        tasks = [Task(source, None, Phase.SMALL) for source in collect([packed], is_nll)]
        files = run_tasks(functools.partial(_adopt, options.limits), tasks, None, watcher, record)
        for key in before:
            outcome = Outcome("skipped", error="it is missing, and is no longer listed")
            watcher.finished(name := os.path.join(packed, key), outcome)
            files.append(outcome.as_file(name))
        updating.save(folder, entries)
        for prefix in filter(None, catalog.covered):
            (folder / prefix / MANIFEST).unlink(missing_ok=True)
        is_finished = True
    finally:
        lock.release(is_finished=is_finished)
    return Report.of(files)
