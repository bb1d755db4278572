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
from nll_jax.text import counted, human_bytes, printable, size_change

_SALVAGED_EXIT_STATUS = 3


class _Printer(Watcher):
    """Prints each input's outcome as it comes, above a progress bar if there is a terminal.

    Attributes:
        stream: Where the report goes, which is standard error if data goes to standard output.
        is_for_person: Whether the report is wanted in words, rather than as JSON or not at all.
        inputs: How many inputs the run has.
        lines: How many lines of the report have been printed.
        bar: Closing it removes the progress bar.
    """

    def __init__(self, args: argparse.Namespace, stdout_is_taken: bool) -> None:
        self.stream = sys.stderr if stdout_is_taken else sys.stdout
        self.is_for_person, self._is_quiet = not (args.json or args.quiet), args.quiet
        self.inputs = self.lines = 0
        self.bar, self._progress = contextlib.ExitStack(), Progress()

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
            for line in (*outcome.lines, *skipped) if self.is_for_person else ():
                print(printable(line), file=self.stream, flush=True)
                self.lines += 1
        self._progress.finish_file()


def _totals(report: Report, is_dry_run: bool, destination: str | None) -> str:
    """The last line: how many files had each outcome, what was saved, and what was written."""
    summary = report.summary
    counts = (f"{n} {status}" for status, n in summary.items() if n and "bytes" not in status)
    parts = [", ".join(counts).replace("earlier", "from earlier runs") or "no files"]
    if "output_bytes" in summary:
        sizes = summary["input_bytes"], summary["output_bytes"]
        parts.append(size_change(*sizes, with_saving="saved_bytes" in summary))
    if differing := sum(f.get("lossless", False) and not f["same_bytes"] for f in report.files):
        files = counted(differing, "lossless file")
        parts.append(f"{files} may not have the same bytes (see --exact)")
    if planned := sum(f["input_bytes"] for f in report.files if f["status"] == "planned"):
        parts.append(f"{human_bytes(planned)} to compress (`nll plan` estimates the saving)")
    if is_dry_run:
        parts.append("nothing was written")
    elif destination:
        parts.append(destination)
    return "; ".join(parts)


def _needs_totals(report: Report, printer: _Printer, writes: bool) -> bool:
    """Whether the totals would add anything to the lines of a run's only input."""
    if printer.inputs > 1 or not report.files:
        return True
    status = report.files[0]["status"]
    return writes and status != "failed" and (status != "ok" or printer.lines != 1)


def print_run(
    args: argparse.Namespace,
    run: Callable[[Watcher], Report],
    *,
    stdout_is_taken: bool = False,
    destination: Callable[[Report], str | None] = lambda report: None,
) -> int:
    """Returns the exit status: 1 if an input failed, else 3 if one was salvaged, else 0.

    `destination` gives the words that end the totals by saying what was written where.
    """
    printer = _Printer(args, stdout_is_taken)
    with printer.bar:
        report = run(printer)
    if args.json:
        print(json.dumps(report.as_json(), indent=2), file=printer.stream)
    elif report.warning:
        complain(f"warning: {report.warning}")
    if printer.is_for_person:
        written_to = destination(report)
        writes = bool(written_to) or any("output" in file for file in report.files)
        if _needs_totals(report, printer, writes):
            totals = _totals(report, getattr(args, "dry_run", False), written_to)
            print(printable(totals), file=printer.stream, flush=True)
    return 0 if report.ok else 1 if report.summary["failed"] else _SALVAGED_EXIT_STATUS
