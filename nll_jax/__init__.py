"""Learned lossless and near-lossless image compression with a guaranteed error bound.

Names are resolved on first use, so that importing the package, or reading a header, does not
import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

# Imported now, so that it sees every later fork.
from nll_jax.engines import forking  # noqa: F401
from nll_jax.errors import DamagedFileError, FormatError, LimitError, NllError, WrongModelError

if TYPE_CHECKING:
    from nll_jax.api import decode, encode, load_params, preview
    from nll_jax.api.folders import archive, plan, repack, restore, verify
    from nll_jax.folders.report import Report
    from nll_jax.format.container import info
    from nll_jax.format.document import Info, Limits
    from nll_jax.format.params import Params
    from nll_jax.planning.plans import Plan

__version__ = "3.0.0"

__all__ = [
    "DamagedFileError",
    "FormatError",
    "Info",
    "LimitError",
    "Limits",
    "NllError",
    "Params",
    "Plan",
    "Report",
    "WrongModelError",
    "archive",
    "decode",
    "encode",
    "info",
    "load_params",
    "plan",
    "preview",
    "repack",
    "restore",
    "verify",
]

_HOMES = {
    "Info": "format.document",
    "Limits": "format.document",
    "Params": "format.params",
    "Plan": "planning.plans",
    "Report": "folders.report",
    "archive": "api.folders",
    "decode": "api",
    "encode": "api",
    "info": "format.container",
    "load_params": "api",
    "plan": "api.folders",
    "preview": "api",
    "repack": "api.folders",
    "restore": "api.folders",
    "verify": "api.folders",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(importlib.import_module(f"nll_jax.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
