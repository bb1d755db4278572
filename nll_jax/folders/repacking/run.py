"""One run of repacking, from the names that the user gave to its report."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.files.datasets.opening import SUFFIXES
from nll_jax.files.datasets.storage import ALREADY_BOUNDED
from nll_jax.files.io.atomic import is_stream
from nll_jax.folders.options import RepackOptions
from nll_jax.folders.outputs import Outputs, is_pipe
from nll_jax.folders.repacking.orders import WorkOrder
from nll_jax.folders.repacking.places import names_zarr, places_of
from nll_jax.folders.repacking.repacker import Repacker
from nll_jax.folders.repacking.units import require_one_unit
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.rules import Rule, read_rules
from nll_jax.folders.sources import (
    IMAGE_SUFFIXES,
    PIPE,
    SUFFIX,
    Source,
    base_for,
    collect,
    is_dataset,
)
from nll_jax.folders.workers import SMALL_BYTES, Phase, Task, run_tasks
from nll_jax.text import counted


def _check_names(inputs: Sequence[str], output: str, is_single: bool) -> None:
    if PIPE in inputs or is_pipe(inputs, output) or is_stream(Path(output)):
        raise NllError("netCDF and HDF5 files cannot be piped; name the input and the output")
    if not output:
        raise NllError("the output's name is empty")
    suffix = Path(output).suffix.lower()
    if os.path.isdir(output):
        return
    if suffix in {SUFFIX, ".gz", ".zip", *IMAGE_SUFFIXES}:
        raise NllError(f"the name {output} promises another format; end it in .nc, .h5 or .zarr")
    if not is_single and suffix in SUFFIXES and not output.endswith(("/", os.sep)):
        raise NllError(f"several inputs cannot share the file {output}; name a folder")


def phase_of(source: Source) -> Phase:
    try:
        return Phase.SMALL if os.path.getsize(str(source.path)) <= SMALL_BYTES else Phase.LARGE
    except OSError:
        return Phase.LARGE


def _warnings(
    options: RepackOptions, unused: Sequence[Rule], files: Sequence[dict[str, Any]]
) -> Iterator[str]:
    if count := sum(file["status"] == "skipped" for file in files):
        yield f"{counted(count, 'file')} of other kinds {'was' if count == 1 else 'were'} left out"
    yield from (rule.unused_warning for rule in unused)
    variables = [variable for file in files for variable in file.get("variables", ())]
    if (
        (options.tau or options.pointwise)
        and variables
        and all(v["exact_because"] for v in variables)
    ):
        advice = "" if options.dry_run else "; --dry-run says why"
        if any(v["exact_because"].startswith(ALREADY_BOUNDED) for v in variables):
            advice = "; some already have a bound, to which only --add-error adds"
        yield f"the bound is not used, since no variable may move{advice}"


def repack_files(
    inputs: Sequence[str],
    output: str,
    options: RepackOptions,
    executor: Executor | None,
    watcher: Watcher,
) -> Report:
    """A wrong argument is an NllError, raised before anything is written."""
    is_single = len(inputs) == 1 and not os.path.isdir(inputs[0])
    is_zarr, uses_executor = names_zarr(output), executor is not None
    _check_names(inputs, output, is_single)
    require(*(("zarr", "zarr") if is_zarr else ("h5py", "netcdf")))
    rules = [] if options.rules is None else read_rules(options.rules)
    sources = collect(inputs, is_dataset, output, uses_executor)
    outputs = Outputs(inputs, output, sources, options, uses_executor=uses_executor)
    named = Path(base_for(output, uses_executor), output)
    places, owners, tasks = places_of(sources, is_zarr), dict[Path, Source](), []
    for source in sources:
        if source.why_skipped or source.error:
            tasks.append(Task(source, WorkOrder()))
            continue
        path = named if outputs.file or (is_single and is_zarr) else named / places[source.relative]
        if owners.setdefault(path, source) is not source:
            raise NllError(f"{owners[path].name} and {source.name} would have the same output")
        own_rules = tuple(rule for rule in rules if rule.takes_file(source.paths_for_rules))
        tasks.append(Task(source, WorkOrder(path, own_rules, is_zarr, is_single), phase_of(source)))
    require_one_unit(tasks, options, executor)
    used: set[str] = set()

    def review(task: Task[WorkOrder], outcome: Outcome) -> Outcome:
        # Nothing is known of the variables of a file that failed, or that was already done.
        is_known = outcome.findings is not None
        used.update(outcome.findings if is_known else (rule.place for rule in task.plan.rules))
        return outcome

    files = run_tasks(Repacker(options, outputs), tasks, executor, watcher, review)
    unused = [rule for rule in rules if rule.place not in used]
    return Report.of(files, list(_warnings(options, unused, files)), with_saving=True)
