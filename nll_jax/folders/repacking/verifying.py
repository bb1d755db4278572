"""Verifies repacked files and stores, by themselves or against their sources."""

import dataclasses
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.datasets.bounds import recorded_bound
from nll_jax.files.datasets.chunking import blocks
from nll_jax.files.datasets.comparing import Comparison, Errors
from nll_jax.files.datasets.model import Dataset
from nll_jax.files.datasets.opening import open_dataset, open_output
from nll_jax.files.datasets.targets import target_for
from nll_jax.folders.manifest.entries import MANIFEST, UNFINISHED
from nll_jax.folders.repacking.places import ZARR, is_store, names_zarr, places_of
from nll_jax.folders.repacking.run import phase_of
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.sources import SUFFIX, Source, collect, is_dataset, named_inputs
from nll_jax.folders.workers import Task, run_tasks
from nll_jax.format.container import MAGIC
from nll_jax.text import counted

_MOST_DIFFERENCES_NAMED = 5


def _is_output(path: Path) -> bool:
    try:
        if path.is_dir() or not path.is_file():
            return is_store(path)
        with path.open("rb") as stream:
            head = stream.read(len(MAGIC))
        return head != MAGIC and not path.name.lower().endswith(SUFFIX) and is_dataset(path, head)
    except OSError:
        return False


def _below(folder: Path) -> Iterator[Path]:
    """The files, and the Zarr stores as if they were files."""
    for top, folders, names in os.walk(folder):
        stores = [n for n in folders if n.lower().endswith(ZARR) and is_store(Path(top, n))]
        folders[:] = sorted(set(folders) - set(stores))
        yield from (Path(top, name) for name in sorted(names + stores))


def is_repacked(name: str) -> bool:
    """Whether `repack` wrote this. A folder must hold no .nll file and no manifest."""
    if not os.path.isdir(name) or is_store(name):
        return _is_output(Path(name))
    if any(os.path.lexists(Path(name, ours)) for ours in (MANIFEST, UNFINISHED)):
        return False
    has_ours = any(path.name.lower().endswith(SUFFIX) for path in _below(Path(name)))
    return not has_ours and any(map(_is_output, _below(Path(name))))


def _line(label: str, errors: Errors) -> str:
    if not (errors.bound or errors.largest):
        return f"  {label}: {'differs' if errors.changed else 'exact'}"
    bound = errors.bound.describe(errors.units) if errors.bound else "0"
    return f"  {label}: bound {bound}, largest error {errors.largest:.4g}, RMSE {errors.rmse:.4g}"


def _verify_alone(name: str, output: Dataset) -> Outcome:
    rows, lines = [], []
    for variable in output.variables.values():
        for box in blocks([variable]):
            variable.read(box)
        bound = recorded_bound(variable)
        rows.append({"name": variable.label, **dataclasses.asdict(bound)})
        units = variable.attribute("units").text
        lines += [f"  {variable.label}: bound {bound.describe(units)}"] * bool(bound)
    head = f"{name}: ok, every chunk of {counted(len(rows), 'variable')} can be read"
    return Outcome("ok", [head, *lines], {"variables": rows})


def _verify_against(name: str, output: Dataset, original: Source) -> Outcome:
    with open_dataset(str(original.path)) as source:
        content = source
        if output.format != "netCDF-3":
            content = target_for(source, output.format == "Zarr").content
        differences = list((comparison := Comparison(output, content)).differences())
    rows = [
        {"name": path[1:], "units": errors.units, **dataclasses.asdict(errors.bound)}
        | {"max_error": errors.largest, "rmse": errors.rmse}
        for path, errors in comparison.errors.items()
    ]
    fields = {"original": original.name, "variables": rows, "differences": differences}
    lines = [_line(path[1:], errors) for path, errors in comparison.errors.items()]
    if not differences:
        return Outcome("ok", [f"{name}: ok, as {original.name} within its bounds", *lines], fields)
    more = len(differences) - _MOST_DIFFERENCES_NAMED
    named_ones = differences[:_MOST_DIFFERENCES_NAMED] + [f"and {more:,} more"] * (more > 0)
    return Outcome("failed", lines, fields, error="; ".join(named_ones))


def _verify(task: Task[Source | None], watcher: Watcher) -> Outcome:
    with open_output(Path(str(task.source.path))) as output:
        if task.plan is None:
            return _verify_alone(task.source.name, output)
        return _verify_against(task.source.name, output, task.plan)


def _of_folder(top: Source, original: str | None, uses_executor: bool) -> Iterator[Task]:
    folder = Path(str(top.path))
    found = {path.relative_to(folder): path for path in _below(folder) if _is_output(path)}
    sources = collect([original], is_dataset, str(folder), uses_executor) if original else []
    places = places_of(sources, names_zarr(folder.name))
    for source in (source for source in sources if not source.why_skipped):
        if not source.error and (path := found.pop(places[source.relative], None)):
            yield Task(Source(path, source.relative, base=top.base), source, phase_of(source))
        else:
            error = source.error or OSError(f"it has no output in {top.name}")
            yield Task(dataclasses.replace(source, error=error), None)
    for place, path in found.items():
        error = OSError(f"it has no original in {original}") if original else None  # type: ignore[assignment]
        yield Task(
            output := Source(path, place, error=error, base=top.base), None, phase_of(output)
        )


def verify_repacked(
    output: str, original: str | None, executor: Executor | None, watcher: Watcher
) -> Report:
    uses_executor = executor is not None
    (top,) = named_inputs([output], uses_executor)
    if os.path.isdir(output) and not is_store(output):
        if original is not None and not os.path.isdir(original):
            raise NllError(f"{output} is a folder, so the original must be a folder too")
        tasks = list(_of_folder(top, original, uses_executor))
    else:
        if original is not None and os.path.isdir(original):
            raise NllError(f"{output} was made from one file, but {original} is a folder")
        tasks = [
            Task(top, None if original is None else named_inputs([original], uses_executor)[0])
        ]
    return Report.of(run_tasks(_verify, tasks, executor, watcher))
