"""Does one job for each input, goes on past failures, and reports."""

import argparse
import collections
import contextlib
import dataclasses
import functools
import json
import re
import sys
from collections.abc import Callable, Sequence
from typing import get_args

from nll_jax.cli.terminal import complain
from nll_jax.errors import LimitError, NllError
from nll_jax.files.metadata import collecting_losses
from nll_jax.folders.progress import Progress
from nll_jax.folders.report import Outcome, Status
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Turn, each_result
from nll_jax.text import describe_error, printable, size_change

_SALVAGED_EXIT_STATUS = 3


def _attempt(job: Callable[[Source], Outcome], source: Source) -> Outcome:
    if source.passed_over:
        return Outcome("skipped", error=source.passed_over)
    try:
        if source.error:
            raise source.error
        with collecting_losses() as losses:
            outcome = job(source)
    except BrokenPipeError:
        raise
    except LimitError as error:
        flagged = re.sub(r"\bmax_\w+", lambda name: "--" + name[0].replace("_", "-"), str(error))
        return Outcome("failed", error=flagged)
    except (NllError, OSError, MemoryError) as error:
        return Outcome("failed", error=describe_error(error).removesuffix(f": {source.name}"))
    return dataclasses.replace(outcome, warnings=[*dict.fromkeys(losses), *outcome.warnings])


def _summarise(outcomes: Sequence[Outcome], with_saving: bool) -> tuple[dict[str, int], str]:
    counts = collections.Counter(outcome.status for outcome in outcomes)
    totals: dict[str, int] = {status: counts[status] for status in get_args(Status)}
    line = ", ".join(f"{count} {status}" for status, count in totals.items() if count)
    if sized := [outcome.fields for outcome in outcomes if "output_bytes" in outcome.fields]:
        before, after = (sum(f[key] for f in sized) for key in ("input_bytes", "output_bytes"))
        totals |= {"input_bytes": before, "output_bytes": after}
        if with_saving:
            totals["saved_bytes"] = before - after
        line += f"; {size_change(before, after, with_saving=with_saving)}"
    return totals, line


def run_batch(
    args: argparse.Namespace,
    sources: Sequence[Source],
    job: Callable[[Source], Outcome],
    *,
    turn: Callable[[Source], Turn] | None = None,
    progress: Progress | None = None,
    stdout_is_taken: bool = False,
    with_saving: bool = False,
    warning: str | None = None,
) -> int:
    """Returns the exit status: 1 if an input failed, else 3 if one was salvaged, else 0.

    A `warning` about the whole run ends the report.
    """
    report = sys.stderr if stdout_is_taken else sys.stdout
    is_spoken = not (args.json or args.quiet)
    outcomes: dict[int, Outcome] = {}
    progress = progress or Progress()
    has_bar = sys.stderr.isatty() and not args.quiet
    with (
        each_result(sources, functools.partial(_attempt, job), turn) as results,
        progress.showing(len(sources)) if has_bar else contextlib.nullcontext(),
    ):
        for index, outcome in results:
            source = sources[index]
            if outcome.is_listed:
                outcomes[index] = outcome
            with progress.hidden():
                for each in outcome.warnings:
                    complain(f"{source.name}: warning: {each}")
                if outcome.status == "failed":
                    complain(f"{source.name}: {outcome.error}")
                for line in outcome.lines if is_spoken else ():
                    print(printable(line), file=report, flush=True)
                if outcome.status == "skipped" and is_spoken:
                    print(printable(f"{source.name}: skipped, {outcome.error}"), file=report)
            progress.finish_file()

    totals, line = _summarise(list(outcomes.values()), with_saving)
    if args.json:
        files = [
            {"input": sources[index].name, "status": outcome.status, **outcome.fields}
            | {"error": outcome.error, "warnings": list(outcome.warnings)}
            for index, outcome in sorted(outcomes.items())
        ]
        whole = {"files": files, "summary": totals} | ({"warning": warning} if warning else {})
        print(json.dumps(whole, indent=2), file=report)
    elif is_spoken and len(sources) > 1:
        print(line or "no files", file=report, flush=True)
    if warning and not args.json:
        complain(f"warning: {warning}")
    return 1 if totals["failed"] else _SALVAGED_EXIT_STATUS if totals["salvaged"] else 0
