"""Finds the compiled engine, declares the functions of native/include/, and chooses a kernel."""

import ctypes
import enum
import functools
import itertools
import os
import sys
from ctypes import (
    POINTER,
    byref,
    c_char_p,
    c_int,
    c_int32,
    c_int64,
    c_size_t,
    c_uint32,
    c_uint64,
    c_void_p,
)
from pathlib import Path
from typing import Any

from nll_jax.engines.native import structs
from nll_jax.errors import DamagedFileError, NllError

INTERFACE = 4
_NAME = "nll_engine.dll" if sys.platform == "win32" else "nll_engine.so"
KERNELS = ("plain", "avx2", "vnni", "neon")
HOW_TO_BUILD = (
    "install a C compiler, or let pip fetch ziglang, and then run `pip install --no-deps "
    "--force-reinstall --no-cache-dir .` in the clone, or with its git URL in place of the dot"
)


def _built_folder() -> Path:
    """The folder of the compiled libraries, which is normally this module's.

    A Python that starts in a clone imports the clone's package rather than the installed one, and
    pip has built the libraries only into the latter.
    """
    own = Path(__file__).absolute().parent
    root = own.parents[2]
    if (own / _NAME).exists() or not (root / "setup.py").exists():
        return own
    installed = (Path(entry, own.relative_to(root)).absolute() for entry in sys.path)
    return next((folder for folder in installed if (folder / _NAME).exists()), own)


FOLDER = _built_folder()
PATH = FOLDER / _NAME


class Status(enum.IntEnum):
    """The first statuses of nll_engine.h. Any later one means that a payload is damaged."""

    OK = 0
    UNFINISHED = 1
    NO_MEMORY = 2
    BAD_ARGUMENT = 3
    BAD_MODEL = 4
    NO_KERNEL = 5


_NEW_TILE = c_void_p, POINTER(c_int32), c_char_p, c_size_t, c_void_p, c_void_p, POINTER(c_void_p)
_ERROR = POINTER(structs.Error)
_OPENING_ARGUMENTS = POINTER(structs.Limits), POINTER(c_void_p), _ERROR
_ARRAYS, _CONTROL = POINTER(structs.Array), POINTER(structs.Control)
_BUFFER = c_void_p, c_size_t
_OPTIONS_AND_CONTROL = POINTER(structs.Options), _CONTROL
# Each function's result, then its arguments. The engine's own structs hold only int32_t.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "nll_status_text": (c_char_p, c_int),
    "nll_kernel_name": (c_char_p, c_int32),
    "nll_network_new": (c_int, POINTER(c_int32), c_void_p, c_size_t, c_char_p, POINTER(c_void_p)),
    "nll_network_free": (None, c_void_p),
    "nll_encoder_new": (c_int, *_NEW_TILE),
    "nll_decoder_new": (c_int, *_NEW_TILE),
    "nll_tile_run": (c_int, c_void_p, c_int64),
    "nll_tile_assist": (None, c_void_p),
    "nll_tile_payload": (c_int, c_void_p, POINTER(c_void_p), POINTER(c_size_t)),
    "nll_tile_free": (None, c_void_p),
    "nll_context_new": (c_void_p, c_uint32),
    "nll_context_add_model": (c_int, c_void_p, c_char_p, c_size_t, _ERROR),
    "nll_context_set_unpack": (None, c_void_p, structs.Unpack, c_void_p),
    "nll_context_free": (None, c_void_p),
    "nll_open": (c_int, c_void_p, structs.Read, c_void_p, c_uint64, *_OPENING_ARGUMENTS),
    "nll_open_memory": (c_int, c_void_p, c_void_p, c_size_t, *_OPENING_ARGUMENTS),
    "nll_info": (POINTER(structs.Info), c_void_p),
    "nll_page": (POINTER(structs.Page), c_void_p, c_uint64),
    "nll_decode": (c_int, c_void_p, c_void_p, c_size_t, _ERROR),
    "nll_close": (None, c_void_p),
    "nll_encode": (
        c_int,
        c_void_p,
        _ARRAYS,
        c_size_t,
        POINTER(structs.Options),
        POINTER(structs.Encoded),
        _ERROR,
    ),
    "nll_free": (None, c_void_p),
    "nll_binding_set_kernel": (None, c_void_p, c_char_p),
    "nll_binding_encode": (
        c_int,
        c_void_p,
        _ARRAYS,
        c_size_t,
        *_OPTIONS_AND_CONTROL,
        POINTER(structs.Encoded),
        _ERROR,
    ),
    "nll_binding_axes": (c_int, c_void_p, _ARRAYS, *_OPTIONS_AND_CONTROL, c_char_p, _ERROR),
    "nll_binding_decode": (
        c_int,
        c_void_p,
        c_uint64,
        POINTER(structs.Region),
        c_void_p,
        c_size_t,
        _CONTROL,
        _ERROR,
    ),
    "nll_recipe_to_record": (c_void_p, c_uint64, _ERROR),
    "nll_recipe_to_follow": (c_void_p, *_BUFFER, c_uint64, _ERROR),
    "nll_recipe_free": (None, c_void_p),
    "nll_recipe_hole": (c_int, c_void_p, POINTER(structs.Hole), c_void_p, c_void_p),
    "nll_recipe_record_member": (c_int, c_void_p, *_BUFFER, *_BUFFER, c_uint64, ctypes.c_bool),
    "nll_recipe_finish": (c_int, c_void_p, c_uint64, c_uint32),
    "nll_recipe_gzip": (c_int, c_void_p, *_BUFFER, c_uint64),
    "nll_recipe_take": (c_void_p, c_void_p, POINTER(c_size_t)),
}


class Library:
    """The loaded engine. ctypes releases the GIL during each call.

    Attributes:
        kernels: The kernels that run on this processor, fastest first.
    """

    def __init__(self, path: Path) -> None:
        self.calls = ctypes.CDLL(str(path))
        if self.calls.nll_interface() != INTERFACE:
            raise OSError(f"{path} was built from other sources")
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(self.calls, name)
            function.restype, function.argtypes = result, arguments
        names = itertools.takewhile(bool, map(self.calls.nll_kernel_name, itertools.count()))
        self.kernels = tuple(name.decode() for name in names)

    def check(self, status: int) -> None:
        """Raises for any status but OK."""
        if status == Status.NO_MEMORY:
            raise MemoryError
        if status != Status.OK:
            kind = DamagedFileError if status > max(Status) else NllError
            raise kind(self.calls.nll_status_text(status).decode())

    def new(self, kind: str, *arguments: Any) -> c_void_p:
        """A new "network", "encoder" or "decoder", which the caller frees."""
        handle = c_void_p()
        self.check(getattr(self.calls, f"nll_{kind}_new")(*arguments, byref(handle)))
        return handle


@functools.cache
def load() -> Library | None:
    """The engine, or None if this installation has none that works."""
    try:
        return Library(PATH)
    except (OSError, AttributeError):
        return None


def chosen_kernel() -> str | None:
    """The kernel that NLL_ISA names, or else the fastest. None if there is no engine."""
    library, wanted = load(), os.environ.get("NLL_ISA")
    if not wanted:
        return library.kernels[0] if library else None
    if wanted not in KERNELS:
        raise NllError(f"NLL_ISA is {wanted!r}; choose from {', '.join(KERNELS)}, or unset it")
    if library is None:
        raise NllError(f"NLL_ISA is set, but the native engine is not built; {HOW_TO_BUILD}")
    if wanted not in library.kernels:
        raise NllError(
            f"NLL_ISA is {wanted}, which this processor lacks; it has {', '.join(library.kernels)}"
        )
    return wanted


def describe_engine() -> str:
    """What codes predictive models by default."""
    kernel = chosen_kernel()
    return f"native engine, {kernel} kernel" if kernel else "JAX; no native engine"
