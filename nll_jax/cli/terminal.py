"""Text for a person at a terminal."""

import sys

from nll_jax.text import printable


def complain(message: object) -> None:
    """Prints one line on standard error."""
    print(f"nll: {printable(message)}", file=sys.stderr)
