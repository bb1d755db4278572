"""Imports of the dependencies that only an extra installs."""

import importlib
from types import ModuleType

from nll_jax.errors import NllError


class MissingExtraError(NllError):
    """The message says how to install it."""


def require(module: str, extra: str) -> ModuleType:
    """Imports `module`, or raises an NllError with the command that installs `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name or module} is not installed; in your clone of nll_jax, run: "
            f'pip install ".[{extra}]"'
        ) from error
