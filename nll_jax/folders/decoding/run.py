"""One run of decoding, from the names that the user gave to its report."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files import writing
from nll_jax.folders.decoding.decoder import FileDecoder, chosen_format
from nll_jax.folders.globs import Glob
from nll_jax.folders.manifest import checking
from nll_jax.folders.manifest.catalog import LOST_MANIFEST_MESSAGE
from nll_jax.folders.manifest.entries import Entry, key_of
from nll_jax.folders.manifest.recording import restored_name
from nll_jax.folders.options import DecodeOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.samples import phase_of
from nll_jax.folders.sources import PIPE, SUFFIX, Source, collect, is_nll, named_folders, walk
from nll_jax.folders.workers import Phase, Task, run_tasks
from nll_jax.format.archive import description_if_archive
from nll_jax.format.container import MAGIC


@dataclasses.dataclass(frozen=True)
class _Listing:
    """What a manifest says of one input."""

    entry: Entry | None
    is_foreign: bool


@dataclasses.dataclass(frozen=True)
class _Job:
    options: DecodeOptions
    outputs: Outputs

    def __call__(self, task: Task[_Listing], watcher: Watcher) -> Outcome:
        source, entry, options = task.source, task.plan.entry, self.options
        is_checked = options.is_whole and not options.salvage
        with source.container(options.limits, is_all_read=options.is_whole) as file:
            if entry and is_checked and (wrong := checking.mismatch(file, entry)):
                return wrong
            if task.plan.is_foreign:
                meta.not_kept(checking.FOREIGN_MESSAGE)
            if not options.salvage:
                file.check_length(whole=options.is_whole)
            description = description_if_archive(file)
            outcome = FileDecoder(options, self.outputs, watcher).decode(source, file, description)
        return dataclasses.replace(outcome, findings=checking.seen_file(description))


def _fault(name: str) -> str | None:
    """Why this input is nothing to decode. A damaged .nll file is left to fail by itself."""
    path = Path(name)
    if not path.exists():
        return "there is no such file or folder"
    if path.is_dir():
        is_empty = all(source.why_skipped for source in walk(path, is_nll))
        return "there are no .nll files in it" if is_empty else None
    if path.is_file() and not is_nll(path, b""):
        with path.open("rb") as stream:
            return None if stream.read(len(MAGIC)) == MAGIC else "it is not a .nll file"
    return None


def _check_inputs(inputs: Sequence[str], output: str | None) -> None:
    """An output that was typed without -o must not let the others be written in its place."""
    for name in inputs if len(inputs) > 1 else ():
        if name not in (PIPE, "") and (fault := _fault(name)):
            advice = f"; if it is the output, write -o {name}" * (not output and name == inputs[-1])
            raise NllError(f"{name}: {fault}, so nothing was decoded{advice}")


class _OnlyFilter:
    """Applies --only to the names that inputs restore."""

    def __init__(self, options: DecodeOptions) -> None:
        self._globs, self._limits = list(map(Glob, options.globs)), options.limits
        self._unused = set(self._globs)
        self._folders: set[Path] = set()

    def _names(self, source: Source, entry: Entry | None) -> list[str]:
        place = Path(*source.relative.parts[-source.depth :])
        if entry:
            names = [entry.name]
        else:
            try:
                with source.container(self._limits, is_all_read=False) as file:
                    description = description_if_archive(file)
                names = [key_of(restored_name(place, description))]
            except (NllError, OSError):
                description, names = None, [key_of(restored_name(place, None))]
            names += [f"{names[0]}.{end}" for end in writing.FORMATS if description is None]
        top = source.relative.parts[: -source.depth or None] if source.depth else ()
        return [*names, key_of(place), *("/".join((*top, name)) for name in names if top)]

    def takes(self, source: Source, entry: Entry | None) -> bool:
        if not self._globs:
            return True
        if source.why_skipped:
            return False
        names = self._names(source, entry) if source.path else ["stdin"]
        if source.relative.name == SUFFIX:
            # A folder's record goes by the folder's name alone.
            names = [name for name in names if not name.endswith(SUFFIX) and name != "."]
        matching = {glob for glob in self._globs if any(map(glob.matches, names))}
        self._unused -= matching
        self._folders.update(source.relative.parents if matching else ())
        return bool(matching)

    def is_on_the_way(self, task: Task[_Listing]) -> bool:
        """Whether the task is the record of a folder that holds something that is taken."""
        return task.source.relative.parent in self._folders and task.phase == Phase.FOLDER

    def require_all_used(self) -> None:
        for glob in (glob for glob in self._globs if glob in self._unused):
            raise NllError(f"--only {glob.text} matches nothing; `nll list` shows the names")


def decode_files(
    inputs: Sequence[str],
    output: str | None,
    options: DecodeOptions,
    executor: Executor | None,
    watcher: Watcher,
) -> Report:
    """A wrong argument is an NllError, raised before anything is written."""
    _check_inputs(inputs, output)
    uses_executor = executor is not None
    sources = collect(inputs, is_nll, output, uses_executor)
    outputs = Outputs(inputs, output, sources, options, uses_executor=uses_executor)
    chosen_format(options, outputs)
    checker = checking.ManifestChecker(named_folders(inputs, uses_executor))
    only = _OnlyFilter(options)
    found = [(source, checker.entry_for(source)) for source in sources] + list(checker.missing())
    are_taken = [only.takes(source, entry) for source, entry in found]
    only.require_all_used()
    tasks = []
    for (source, entry), is_taken in zip(found, are_taken, strict=True):
        if (
            is_taken
            or source.relative.name.endswith(SUFFIX)
            and (not entry or entry.kind == "folder")
        ):
            listing = _Listing(entry, checker.is_foreign(source))
            task = Task(source, listing, phase_of(source, options.limits))
            tasks += [task] * (is_taken or only.is_on_the_way(task))

    def review(task: Task[_Listing], outcome: Outcome) -> Outcome:
        return checker.explained(task.source, outcome)

    files = run_tasks(_Job(options, outputs), tasks, executor, watcher, review)
    files += checker.report_faults(watcher, with_lost=False)
    return Report.of(files, [f"{name}: {LOST_MANIFEST_MESSAGE}" for name in checker.lost()])
