"""What became of each input of a run, and of the run as a whole."""

import collections
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from nll_jax.format.document import Page

Status = Literal["ok", "resumed", "salvaged", "skipped", "failed", "earlier", "planned"]
# A summary counts these even if no file has them.
_USUAL: tuple[Status, ...] = ("ok", "resumed", "salvaged", "skipped", "failed")


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes:
        lines: What a person is told.
        fields: What a program is told.
        error: Why it failed, or why it was skipped.
        is_listed: False for a folder, which the report neither lists nor counts.
        is_lost: Whether its worker died, so that nothing is known of it.
        findings: What the run that asked for it needs to know, such as a manifest's entry.
    """

    status: Status
    lines: Sequence[str] = ()
    fields: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    error: str | None = None
    warnings: Sequence[str] = ()
    is_listed: bool = True
    is_lost: bool = False
    findings: Any = None

    def as_file(self, name: str) -> dict[str, Any]:
        """The outcome as a row of `Report.files`."""
        start = {"input": name, "status": self.status}
        return {**start, **self.fields, "error": self.error, "warnings": list(self.warnings)}


@dataclasses.dataclass(frozen=True)
class Report:
    """What `archive`, `restore` and `verify` return. It holds what `--json` prints.

    Attributes:
        files: For each file its `input`, `status`, `error` and `warnings`, and the run's fields.
        summary: The number of files that have each status, and their sizes.
        warning: Any warning about the run as a whole.
    """

    files: list[dict[str, Any]] = dataclasses.field(repr=False)
    summary: dict[str, int]
    warning: str | None = None

    @classmethod
    def of(
        cls,
        files: list[dict[str, Any]],
        warnings: Sequence[str] = (),
        *,
        also_counts: Sequence[Status] = (),
        with_saving: bool = False,
    ) -> "Report":
        summary: dict[str, int] = dict.fromkeys((*_USUAL, *also_counts), 0)
        summary |= collections.Counter(file["status"] for file in files)
        if sized := [file for file in files if "output_bytes" in file]:
            summary |= {key: sum(f[key] for f in sized) for key in ("input_bytes", "output_bytes")}
            if with_saving:
                summary["saved_bytes"] = summary["input_bytes"] - summary["output_bytes"]
        return cls(files, summary, "; ".join(warnings) or None)

    @property
    def ok(self) -> bool:
        """Whether no file failed, and none was only salvaged."""
        return not (self.summary["failed"] or self.summary["salvaged"])

    def __bool__(self) -> bool:
        """The same as `ok`, so that `if nll_jax.verify(...)` is not true of a failure."""
        return self.ok

    def as_json(self) -> dict[str, Any]:
        whole = {"files": self.files, "summary": self.summary}
        return whole | ({"warning": self.warning} if self.warning else {})


class Watcher:
    """Is told how a run goes. This base class ignores the news; the command's class prints it."""

    def waiting(self, reason: str) -> None:
        """The run cannot start yet."""

    def started(self, inputs: int) -> None:
        """So many calls of `finished` will follow."""

    def within(self, pages: Sequence[Page]) -> Callable[[int], None] | None:
        """A function that any thread may tell how many more of these pages' samples are done."""
        return None

    def finished(self, name: str, outcome: Outcome) -> None:
        """One more input is done."""
