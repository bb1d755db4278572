"""Text for a person at a terminal."""

import os
import sys
from collections.abc import Iterable

from nll_jax.text import human_bytes, printable


def complain(message: object) -> None:
    """Prints one line on standard error."""
    print(f"nll: {printable(message)}", file=sys.stderr)


def describe_written(paths: Iterable[str | os.PathLike[str]]) -> str:
    """The last line of a run that wrote these files."""
    sized = (f"{os.fspath(path)} ({human_bytes(os.path.getsize(path))})" for path in paths)
    return printable(f"wrote {' and '.join(sized)}")
