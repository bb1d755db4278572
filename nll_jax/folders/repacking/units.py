"""Refuses one absolute bound for variables of different units, and drafts the rules to use."""

import contextlib
import functools
import json
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

from nll_jax.errors import NllError
from nll_jax.files.datasets.bounds import extent_of, share_of
from nll_jax.files.datasets.chunking import read_middle
from nll_jax.files.datasets.conventions import meaning_of, units_key
from nll_jax.files.datasets.opening import open_dataset
from nll_jax.files.datasets.storage import why_not_bounded
from nll_jax.folders.options import RepackOptions
from nll_jax.folders.repacking.orders import WorkOrder, variable_requests
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Task, each_outcome
from nll_jax.text import printable

_SHARE_TO_START_FROM, _MOST_UNITS_NAMED = 1e-3, 4


class MixedUnitsError(NllError):
    """The message's first line is the refusal, and its other lines are a rules file."""


class _BoundedVariable(NamedTuple):
    """A variable that would take the run's tau."""

    label: str
    units: str
    source: Source


def _bounded_variables(options: RepackOptions, task: Task[WorkOrder], watcher: Watcher) -> Outcome:
    with open_dataset(str(task.source.path)) as dataset:
        found = [
            _BoundedVariable(variable.label, meaning_of(variable).units, task.source)
            for variable, exactness, request, rule in variable_requests(dataset, options, task.plan)
            if not rule.has_bound and not why_not_bounded(variable, exactness, request)
        ]
    return Outcome("ok", findings=found)


def _quoted(text: str) -> str:
    return json.dumps(printable(text), ensure_ascii=False)


def _draft_rules(variables: Sequence[_BoundedVariable]) -> list[str]:
    """A rule for each name and units. One that other files have in other units names its file."""
    firsts = {(each.label, units_key(each.units)): each for each in reversed(variables)}
    labels = [label for label, _ in firsts]
    lines = ["# Each tau is about 0.1% of its variable's range. `nll plan` helps to choose them."]
    for bounded in variables:
        is_ambiguous = labels.count(bounded.label) > 1
        if not is_ambiguous and firsts[bounded.label, units_key(bounded.units)] is not bounded:
            continue
        tau = 0.0
        with contextlib.suppress(NllError, OSError), open_dataset(str(bounded.source.path)) as file:
            meaning = meaning_of(variable := file.variables[f"/{bounded.label}"])
            tau = share_of(extent_of(read_middle(variable), meaning), meaning, _SHARE_TO_START_FROM)
        lines += ["", "[[rule]]"]
        lines += [f"files = {_quoted(bounded.source.relative.as_posix())}"] * is_ambiguous
        lines += [f"arrays = {_quoted(bounded.label)}"]
        lines += [f"tau = {float(f'{tau:.1g}')!r}  # {printable(bounded.units) or 'no units'}"]
    return lines


def require_one_unit(
    tasks: Sequence[Task[WorkOrder]], options: RepackOptions, executor: Executor | None
) -> None:
    """Refuses mixed units among all the files of a run. An unreadable file fails later."""
    if not options.tau or options.relative:
        return
    outcomes = dict(
        each_outcome(functools.partial(_bounded_variables, options), tasks, executor, Watcher())
    )
    variables = [
        bounded for index in sorted(outcomes) for bounded in outcomes[index].findings or ()
    ]
    by_units: dict[str, _BoundedVariable] = {}
    for bounded in variables:
        by_units.setdefault(units_key(bounded.units), bounded)
    if len(by_units) > 1:
        named = [f"{each.label} in {each.units or 'no units'}" for each in by_units.values()]
        listed = ", ".join(named[:_MOST_UNITS_NAMED] + ["..."] * (len(named) > _MOST_UNITS_NAMED))
        refusal = (
            f"one absolute tau cannot suit variables of different units ({listed}); "
            "add --relative, or give --rules a file such as this:"
        )
        raise MixedUnitsError("\n".join([printable(refusal), *_draft_rules(variables)]))
