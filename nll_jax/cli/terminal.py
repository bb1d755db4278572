"""Text for a person at a terminal."""

import sys

from nll_jax.text import printable


def describe_error(error: BaseException) -> str:
    """The cause of a failure, without a traceback or an error number."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    return str(error)


def complain(message: object) -> None:
    """Prints one line on standard error."""
    print(f"nll: {printable(message)}", file=sys.stderr)
