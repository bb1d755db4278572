"""One run of verifying, from the names that the user gave to its report."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.folders.manifest.checking import FOREIGN_MESSAGE, ManifestChecker
from nll_jax.folders.manifest.entries import ADOPTED_RUN, path_of
from nll_jax.folders.options import VerifyOptions
from nll_jax.folders.repacking.verifying import is_repacked, verify_repacked
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.samples import phase_of
from nll_jax.folders.sources import (
    FOR_THE_OTHER_COMMAND,
    PIPE,
    SUFFIX,
    Source,
    base_for,
    collect,
    is_image,
    is_nll,
    named_folders,
)
from nll_jax.folders.verifying.originals import NoOriginalError, Originals
from nll_jax.folders.verifying.verifier import Check, verify_file
from nll_jax.folders.workers import Phase, Task, run_tasks
from nll_jax.format.container import MAGIC

# File browsers leave these in any folder that they show.
_LITTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini", ".directory"})


def _with_earlier_runs(checks: Sequence[Check]) -> list[Check]:
    """An entry with no original is an earlier run's, unless its run made all that have one."""
    runs = {
        check.listed.run
        for check in checks
        if check.listed and check.listed.kind != "folder" and isinstance(check.original, Source)
    }
    return [
        dataclasses.replace(check, is_earlier=True)
        if check.listed
        and isinstance(check.original, NoOriginalError)
        and (check.listed.run == ADOPTED_RUN or runs != {check.listed.run})
        else check
        for check in checks
    ]


def _with_foreign_files_failed(
    source: Source, checker: ManifestChecker, originals: Originals | None
) -> Source:
    """A file that is not ours is foreign too, in a folder that has a manifest."""
    name = source.relative.name
    if not (source.why_skipped and checker.is_foreign(source)):
        return source
    if name in _LITTER or name.startswith("._") or (originals and originals.holds(source)):
        return source
    return dataclasses.replace(source, why_skipped=None, error=OSError(FOREIGN_MESSAGE))


def _lone_original(name: str, uses_executor: bool) -> Source:
    if name != PIPE and os.path.isdir(name):
        # The original is a link to a folder.
        return Source(Path(base := base_for(name, uses_executor), name), Path(), base=base)
    return collect([name], is_image, None, uses_executor)[0]


def _holds_a_link(source: Source, options: VerifyOptions) -> bool:
    return phase_of(source, options.limits) == Phase.LINK


def _is_packed(name: str) -> bool:
    """Whether this is, or holds, anything that may be a .nll file, even a damaged one."""
    if os.path.isdir(name):
        return any(each.lower().endswith(SUFFIX) for *_, names in os.walk(name) for each in names)
    if not os.path.isfile(name):
        return True
    with open(name, "rb") as stream:
        return is_nll(Path(name), stream.read(len(MAGIC)))


def verify_files(
    packed: str,
    original: str | None,
    options: VerifyOptions,
    executor: Executor | None,
    watcher: Watcher,
) -> Report:
    if packed == original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    if packed != PIPE and is_repacked(packed):
        return verify_repacked(packed, original, executor, watcher)
    if original and os.path.exists(original) and not _is_packed(packed) and _is_packed(original):
        raise NllError(f"{original} is the packed one, so give it first, and then {packed}")
    is_folder, uses_executor = os.path.isdir(packed), executor is not None
    if is_folder and original is not None and not os.path.isdir(original):
        raise NllError(f"{packed} is a folder, so the original must be a folder too")
    sources = collect([packed], is_nll, None, uses_executor, with_other_commands_files=True)
    checker = ManifestChecker(named_folders([packed], uses_executor))
    originals, lone = None, None
    if original is not None:
        is_link_itself = not is_folder and os.path.islink(original)
        if os.path.isdir(original) and not (is_link_itself and _holds_a_link(sources[0], options)):
            originals = Originals(original, packed, options.limits, uses_executor)
        else:
            lone = _lone_original(original, uses_executor)
    sources = [_with_foreign_files_failed(source, checker, originals) for source in sources]
    sources = [source for source in sources if source.why_skipped != FOR_THE_OTHER_COMMAND]
    checks = [
        Check()
        if source.why_skipped or source.error
        else Check(
            originals.pair(source) if originals else lone,
            checker.entry_for(source),
            checker.is_foreign(source),
        )
        for source in sources
    ]
    checks, warnings = _with_earlier_runs(checks), []
    failures = []
    for source, entry in checker.missing():
        failures.append(source)
        if originals:
            originals.cover(path_of(entry.name))
    if originals and is_folder:
        never, warning = originals.never_encoded(sources, options.images_only)
        failures, warnings = failures + never, [warning] if warning else []
        listed = [check for check in checks if check.listed and check.listed.kind != "folder"]
        if listed and all(check.is_earlier for check in listed):
            error = OSError(f"nothing in it has the name of an entry of {packed}")
            failures.append(Source(Path(str(original)), Path(), error=error))
    pairs = zip(sources, checks, strict=True)
    tasks = [Task(source, check, phase_of(source, options.limits)) for source, check in pairs]
    tasks += [Task(source, Check()) for source in failures]

    def review(task: Task[Check], outcome: Outcome) -> Outcome:
        return checker.explained(task.source, outcome)

    files = run_tasks(functools.partial(verify_file, options), tasks, executor, watcher, review)
    files += checker.report_faults(watcher, with_lost=True)
    return Report.of(files, warnings, also_counts=["earlier"])
