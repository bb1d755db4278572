"""What is asked of each variable of one file, by the run's options and the rules that take it."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from nll_jax import __version__
from nll_jax.errors import NllError
from nll_jax.files.datasets.exactness import Exactness, ExactnessJudge, Override
from nll_jax.files.datasets.model import Dataset, Variable
from nll_jax.files.datasets.storage import Request
from nll_jax.folders.options import RepackOptions
from nll_jax.folders.rules import NO_RULE, Rule

_SAMPLED_PIECES, _PIECE_BYTES = 64, 2**12


@dataclasses.dataclass(frozen=True)
class WorkOrder:
    """All that repacking one source needs to know of the rest of its run.

    Attributes:
        path: The path of its output.
        rules: The rules that match the file, in order.
        is_alone: Whether the source is the run's only file.
    """

    path: Path = Path()
    rules: tuple[Rule, ...] = ()
    is_zarr: bool = False
    is_alone: bool = False


class VariableRequest(NamedTuple):
    variable: Variable
    exactness: Exactness | None
    request: Request
    rule: Rule


def _variable_request(
    variable: Variable, judge: ExactnessJudge, options: RepackOptions, order: WorkOrder
) -> VariableRequest:
    names = (variable.name, variable.label, variable.path)
    rule = next((rule for rule in order.rules if any(map(rule.takes_array, names))), NO_RULE)
    request = Request(
        options.tau,
        options.relative,
        options.pointwise,
        stable=options.stable if rule.stable is None else rule.stable,
        effort=options.effort if rule.effort is None else rule.effort,
        nodata=rule.nodata,
        adds_error=options.add_error,
        is_plain=options.plain,
        chunks=options.chunks,
    )
    if rule.has_bound:
        if len(rule.tau or ()) > 1:
            raise NllError(f"{rule.place}: a variable has no channels, so give it one tau")
        glob = Override.A_GLOB if (rule.arrays or "").strip("*/") else None
        named_by = Override.ITS_NAME if rule.arrays in names else glob
        request = dataclasses.replace(
            request,
            tau=(rule.tau or (0,))[0],
            relative=bool(rule.relative),
            pointwise=rule.pointwise or 0,
            named_by=None if rule.only_measurements else named_by,
        )
    return VariableRequest(variable, judge.why_exact(variable), request, rule)


def variable_requests(
    dataset: Dataset, options: RepackOptions, order: WorkOrder
) -> list[VariableRequest]:
    judge = ExactnessJudge.of(dataset)
    return [_variable_request(each, judge, options, order) for each in dataset.variables.values()]


def mark_of(source: Path, options: RepackOptions, order: WorkOrder) -> str:
    """Tells --resume that an output is of this source and these settings, at next to no cost."""
    rules = [dataclasses.replace(rule, place="", files=None) for rule in order.rules]
    with source.open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        digest = hashlib.blake2b(ascii((options.flags, rules, size)).encode(), digest_size=6)
        for piece in range(_SAMPLED_PIECES + 1):
            stream.seek(max(0, size - _PIECE_BYTES) * piece // _SAMPLED_PIECES)
            digest.update(stream.read(_PIECE_BYTES))
    return f"run {digest.hexdigest()})"


def history_line(options: RepackOptions, mark: str) -> str:
    """The line for the output's history. It has no date, so that a run's bytes never vary."""
    rules = [f"--rules {Path(options.rules).name!a}"] if options.rules else []
    return " ".join(["nll repack", *options.flags, *rules, f"(nll_jax {__version__}, {mark}"])
