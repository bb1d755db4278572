"""Imports of the dependencies that an install may lack, and the command that adds them."""

import importlib
import importlib.util
import os
import shlex
import shutil
import sys
from types import ModuleType

from nll_jax.errors import NllError


class MissingExtraError(NllError):
    """The message says how to install it."""


def python_command() -> str:
    """What starts this Python in the user's shell, where its environment may not be active."""
    if os.path.dirname(shutil.which("python") or "") == os.path.dirname(sys.executable):
        return "python"
    return sys.executable if os.name == "nt" else shlex.quote(sys.executable)


def _missing(what: str, extras: str) -> MissingExtraError:
    command = f"{python_command()} -m nll_jax.install {extras}"
    return MissingExtraError(f"{what} is not installed; run: {command}")


def require(module: str, extras: str) -> ModuleType:
    """Imports `module`, or raises an NllError with the command that installs `extras`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise _missing(error.name or module, extras) from error


def has_jax() -> bool:
    """Whether JAX and Flax are installed. It imports neither, since that takes a second."""
    return all(sys.modules.get(name) or importlib.util.find_spec(name) for name in ("jax", "flax"))


def require_jax(user: str) -> None:
    """Raises an NllError that says what `user` needs, unless JAX is installed."""
    if not has_jax():
        raise _missing(f"{user} needs JAX, which", "jax")
