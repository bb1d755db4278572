"""Prints a run as it goes, and its report at the end."""

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Sequence

from nll_jax.cli.progress import Progress
from nll_jax.cli.terminal import complain
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.format.document import Page
from nll_jax.text import counted, printable, size_change

_SALVAGED_EXIT_STATUS = 3


class _Printer(Watcher):
    def __init__(self, args: argparse.Namespace, stdout_is_taken: bool) -> None:
        self.stream = sys.stderr if stdout_is_taken else sys.stdout
        self.is_spoken, self._is_quiet = not (args.json or args.quiet), args.quiet
        self.inputs, self.bar, self._progress = 0, contextlib.ExitStack(), Progress()

    def waiting(self, reason: str) -> None:
        complain(f"{reason}; waiting for it to end")

    def started(self, inputs: int) -> None:
        self.inputs = inputs
        if sys.stderr.isatty() and not self._is_quiet:
            self.bar.enter_context(self._progress.showing(inputs))

    def within(self, pages: Sequence[Page]) -> Callable[[int], None]:
        return self._progress.within(pages)

    def finished(self, name: str, outcome: Outcome) -> None:
        with self._progress.hidden():
            for each in outcome.warnings:
                complain(f"{name}: warning: {each}")
            if outcome.status == "failed":
                complain(f"{name}: {outcome.error}")
            skipped = [f"{name}: skipped, {outcome.error}"] * (outcome.status == "skipped")
            for line in (*outcome.lines, *skipped) if self.is_spoken else ():
                print(printable(line), file=self.stream, flush=True)
        self._progress.finish_file()


def _last_line(report: Report) -> str:
    summary = report.summary
    counts = (f"{n} {status}" for status, n in summary.items() if n and "bytes" not in status)
    line = ", ".join(counts).replace("earlier", "from earlier runs") or "no files"
    if "output_bytes" in summary:
        sizes = summary["input_bytes"], summary["output_bytes"]
        line += f"; {size_change(*sizes, with_saving='saved_bytes' in summary)}"
    if differing := sum(f.get("lossless", False) and not f["same_bytes"] for f in report.files):
        line += (
            f"; {counted(differing, 'lossless file')} will not have the same bytes (see --exact)"
        )
    return line + "; nothing was written" * bool(summary.get("planned"))


def print_run(
    args: argparse.Namespace, run: Callable[[Watcher], Report], *, stdout_is_taken: bool = False
) -> int:
    """Returns the exit status: 1 if an input failed, else 3 if one was salvaged, else 0."""
    printer = _Printer(args, stdout_is_taken)
    with printer.bar:
        report = run(printer)
    if args.json:
        print(json.dumps(report.as_json(), indent=2), file=printer.stream)
    else:
        if printer.is_spoken and (printer.inputs > 1 or not report.files):
            print(_last_line(report), file=printer.stream, flush=True)
        if report.warning:
            complain(f"warning: {report.warning}")
    return 0 if report.ok else 1 if report.summary["failed"] else _SALVAGED_EXIT_STATUS
