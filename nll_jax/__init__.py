"""Learned lossless and near-lossless image compression with a guaranteed error bound.

Names are resolved on first use, so that importing the package, or reading a header, does not
import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nll_jax.errors import DamagedFileError, FormatError, LimitError, NllError, WrongModelError

if TYPE_CHECKING:
    from nll_jax.codec.api import decode, encode, preview
    from nll_jax.codec.container import info
    from nll_jax.codec.document import Info, Limits
    from nll_jax.codec.params import Params
    from nll_jax.codec.store import load_params

__version__ = "1.0.0"

__all__ = [
    "DamagedFileError",
    "FormatError",
    "Info",
    "LimitError",
    "Limits",
    "NllError",
    "Params",
    "WrongModelError",
    "decode",
    "encode",
    "info",
    "load_params",
    "preview",
]

_HOMES = {
    "Info": "document",
    "Limits": "document",
    "Params": "params",
    "decode": "api",
    "encode": "api",
    "info": "container",
    "load_params": "store",
    "preview": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"nll_jax.codec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
