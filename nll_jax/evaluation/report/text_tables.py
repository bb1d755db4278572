"""Tables, and users' text made harmless for a terminal, Markdown or a spreadsheet."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

from nll_jax.text import printable

MISSING = "-"


@dataclasses.dataclass(frozen=True)
class Table:
    """Plain text cells. The first `text_columns` are names, and the rest figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1

    def markdown(self) -> str:
        cells = [[markdown_text(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        names = self.text_columns
        rule = ["-" * w if i < names else "-" * (w - 1) + ":" for i, w in enumerate(widths)]
        lines = [
            " | ".join(
                cell.ljust(widths[i]) if i < names else cell.rjust(widths[i])
                for i, cell in enumerate(row)
            )
            for row in (cells[0], rule, *cells[1:])
        ]
        body = "\n".join(f"| {line} |" for line in lines)
        parts = (f"### {markdown_text(self.title)}", body, markdown_text(self.note))
        return "\n\n".join(part for part in parts if part)


def number(value: float | None, digits: int = 3) -> str:
    return MISSING if value is None else f"{value:.{digits}f}"


def markdown_text(text: str) -> str:
    # An underscore inside a word starts no emphasis, and file names are full of them.
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))


def spreadsheet_text(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula.

    Some locales split cells at semicolons whatever the quoting, so each such part is guarded too.
    """
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))
