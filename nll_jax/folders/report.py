"""What became of each input of a run."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

Status = Literal["ok", "resumed", "salvaged", "skipped", "failed"]


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes:
        lines: For a person.
        fields: For --json.
        error: Why it failed, or why it was skipped.
        is_listed: False for a folder, which the report neither lists nor counts.
    """

    status: Status
    lines: Sequence[str] = ()
    fields: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    error: str | None = None
    warnings: Sequence[str] = ()
    is_listed: bool = True
