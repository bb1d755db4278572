"""Holds a page to what its steps print, or writes that into the page.

`python -m tests.docs.checking PAGE...` rewrites the outputs that the pages show.
"""

import sys
import tempfile
from pathlib import Path

from tests.docs.blocks import PageError
from tests.docs.outputs import matching_lines
from tests.docs.reader import follow, setting_of


def check(text, setting, folder):
    faults = [
        "\n".join([f"line {step.line} shows:", *step.shown, "but it prints:", *printed])
        for step, printed in follow(text, setting, folder)
        if matching_lines(step.shown, printed, getattr(setting, "VARYING", ())) is None
    ]
    if faults:
        raise PageError("\n\n".join([*faults, __doc__.splitlines()[-1]]))


def rewritten(text, setting, folder):
    """A line of `...` stays if the lines around it differ only in their numbers."""
    page, varying = text.splitlines(), getattr(setting, "VARYING", ())
    for step, printed in reversed(list(follow(text, setting, folder))):
        if step.shown_at is None:
            if printed:
                raise PageError(f"line {step.line} prints, so put a text block after it")
            continue
        lines = (
            matching_lines(step.shown, printed, varying)
            or matching_lines(step.shown, printed, varying, any_numbers=True)
            or printed
        )
        page[step.shown_at.start : step.shown_at.stop] = [
            (step.indent + line).rstrip() for line in lines
        ]
    return "\n".join(page) + "\n"


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            text = path.read_text(encoding="utf-8")
            text = rewritten(text, setting_of(path), Path(scratch, "reader").resolve())
            path.write_text(text, encoding="utf-8")
