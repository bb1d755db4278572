"""Repacks one file, and decides what becomes of an output that is there."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.files.datasets import history
from nll_jax.files.datasets.comparing import Comparison
from nll_jax.files.datasets.model import Attribute, Dataset
from nll_jax.files.datasets.opening import open_dataset, open_output
from nll_jax.files.datasets.storage import Storage, plan_storage
from nll_jax.files.datasets.targets import Target, saving_if_not_stable, target_for
from nll_jax.files.io.atomic import atomic_folder
from nll_jax.files.io.mapping import LARGE_BYTES
from nll_jax.files.io.snapshot import ChangedError, FileSnapshot
from nll_jax.folders.options import RepackOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.repacking import outcomes
from nll_jax.folders.repacking.orders import WorkOrder, history_line, mark_of, variable_requests
from nll_jax.folders.repacking.places import is_store
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Task
from nll_jax.format.document import Page
from nll_jax.text import size_change


def _bytes_of(path: Path) -> int:
    files = (each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files)


def _change_detector(path: Path, options: RepackOptions) -> Callable[[], None]:
    """A function that raises an error if the file has changed since now."""
    before = path.stat()

    def require_same_stamp() -> None:
        if (now := path.stat()).st_mtime_ns != before.st_mtime_ns or now.st_size != before.st_size:
            raise ChangedError("it changed while it was being read")

    # Only a digest shows a write through a map, but at effort 0 two would take a third of the time.
    if options.dry_run or (options.effort == 0 and before.st_size >= LARGE_BYTES):
        return require_same_stamp
    snapshot = FileSnapshot(path, None)
    _ = snapshot.sha256
    return snapshot.require_unchanged


def _progress(watcher: Watcher, storages: Mapping[str, Storage]) -> Callable[[int], object]:
    total = sum(storage.variable.size for storage in storages.values())
    return watcher.within([Page(np.broadcast_to(False, min(total + 1, 2**62)))]) or int


def _unused_chunks(options: RepackOptions, dataset: Dataset) -> str | None:
    variables = dataset.variables.values()
    if isinstance(options.chunks, tuple):
        if not any(len(variable.shape) == len(options.chunks) for variable in variables):
            return f"the chunks have {len(options.chunks)} axes, and no variable has"
    elif options.chunks:
        known = dict.fromkeys(name for variable in variables for name in variable.dimensions)
        for name in (name for name in options.chunks if name not in known):
            return f"the chunks name {name}, but its dimensions are {', '.join(known) or 'none'}"
    return None


@dataclasses.dataclass(frozen=True)
class Repacker:
    """Repacks each source of one run. An outcome's `findings` has the rules that were used."""

    options: RepackOptions
    outputs: Outputs

    def __call__(self, task: Task[WorkOrder], watcher: Watcher) -> Outcome:
        source, order = task.source, task.plan
        assert source.path
        with open_dataset(source.path) as dataset:
            target = target_for(dataset, order.is_zarr)
            mark = mark_of(source.path, self.options, order)
            if self._is_taken(source, order):
                if self._is_finished(source.path, order.path, target, mark):
                    return self._outcome_if_done(source, order)
                self.outputs.require_replaceable(order.path)
            warnings = list(target.warnings)
            if unused := _unused_chunks(self.options, dataset):
                if order.is_alone:
                    raise NllError(unused)
                warnings.append(unused)
            require_unchanged = _change_detector(source.path, self.options)
            requests = variable_requests(target.content, self.options, order)
            if any(asked.request.relative and asked.request.tau >= 0.5 for asked in requests):
                warnings.append("tau is at least half the range, so all detail may be lost")
            storages = {asked.variable.path: plan_storage(*asked[:3]) for asked in requests}
            sizes: dict[str, int] = {}
            if not self.options.dry_run:
                changes = self._changes(target.content, storages, mark)
                with self._draft(source, order) as draft:
                    progress = _progress(watcher, storages)
                    sizes = target.write(target.content, storages, changes, draft, progress)
                    require_unchanged()
            outcome = self._outcome(source, order, target, storages, sizes)
        return dataclasses.replace(
            outcome, warnings=warnings, findings={w.rule.place for w in requests}
        )

    def _changes(
        self, content: Dataset, storages: Mapping[str, Storage], mark: str
    ) -> dict[str, dict[str, Attribute]]:
        changes = {path: storage.bound.attributes() for path, storage in storages.items()}
        line = history_line(self.options, mark)
        return changes | {"/": history.with_line(content.groups["/"].attributes, line)}

    def _is_taken(self, source: Source, order: WorkOrder) -> bool:
        path = order.path
        if not (order.is_zarr and path.is_dir()):
            return self.outputs.is_taken(path, source)
        if not any(path.iterdir()):
            return False
        # Only a store is ever deleted to make room, and never one that holds the source.
        if not is_store(path) or Path(str(source.path)).resolve().is_relative_to(path.resolve()):
            raise NllError(f"the output {self.outputs.shown(path)} is a folder of other files")
        return True

    def _is_finished(self, source: Path, path: Path, target: Target, mark: str) -> bool:
        if self.outputs.may_keep(path):
            with contextlib.suppress(NllError, OSError), open_output(path) as output:
                if history.last_line(output.groups["/"].attributes).endswith(mark):
                    # The mark covers only some of the source's bytes.
                    is_older = source.stat().st_ctime_ns < path.stat().st_mtime_ns
                    return is_older or not any(Comparison(output, target.content).differences())
        return False

    @contextlib.contextmanager
    def _draft(self, source: Source, order: WorkOrder) -> Iterator[Any]:
        access = self.outputs.access(order.path, source, with_time=False)
        if not order.is_zarr:
            with self.outputs.draft(order.path, source, access) as stream:
                yield stream
            return
        self.outputs.prepare(order.path, source)
        with atomic_folder(order.path, overwrite=self.options.force, access=access) as folder:
            yield folder
        self.outputs.claim(order.path, source)

    def _sizes(self, source: Source, order: WorkOrder) -> dict[str, Any]:
        fields = {"output": self.outputs.shown(order.path)}
        if self.options.dry_run and not os.path.lexists(order.path):
            return fields
        sizes = _bytes_of(Path(str(source.path))), _bytes_of(order.path)
        return fields | dict(zip(("input_bytes", "output_bytes"), sizes, strict=True))

    def _outcome_if_done(self, source: Source, order: WorkOrder) -> Outcome:
        self.outputs.claim(order.path, source)
        fields = self._sizes(source, order)
        line = f"{source.name} -> {fields['output']}: already done"
        return Outcome(self.outputs.kept_status(order.path), [line], fields)

    def _outcome(
        self,
        source: Source,
        order: WorkOrder,
        target: Target,
        storages: Mapping[str, Storage],
        sizes: Mapping[str, int],
    ) -> Outcome:
        shown, is_dry = self.outputs.shown(order.path), self.options.dry_run
        variables = [outcomes.variable_fields(s, sizes.get(path)) for path, s in storages.items()]
        fields: dict[str, Any] = {"output": shown, "format": target.format, "variables": variables}
        head = f"{source.name} -> {shown}: {target.format}, {outcomes.tally(storages)}"
        lines = list(outcomes.variable_lines(storages, sizes)) if order.is_alone or is_dry else []
        if is_dry:
            fields["input_bytes"] = _bytes_of(Path(str(source.path)))
            return Outcome("planned", [head, *lines], fields)
        fields |= self._sizes(source, order)
        head += f"; {size_change(fields['input_bytes'], fields['output_bytes'], with_saving=True)}"
        saving = sum(saving_if_not_stable(storages[path], size) for path, size in sizes.items())
        advice = outcomes.advice_on_stability(saving, fields["output_bytes"])
        fields["advice"] = advice[0].strip() if advice else None
        return Outcome("ok", [head, *lines, *advice], fields)
