"""Calls native/include/nll_recipe.h, which gives a deflated source its very bytes back."""

import ctypes
import functools
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any, Self

import numpy as np

from nll_jax.engines.native import library
from nll_jax.errors import DamagedFileError, LimitError, NllError
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.layout import Hole, Layout
from nll_jax.format.volume import MAX_AXES

_LIMIT, _MEMORY = 5, 6
NEEDS_ENGINE = (
    "its compressed bytes are rebuilt by the native engine, which is not built; "
    f"{library.HOW_TO_BUILD}, or use nlldec, or --salvage to get the samples in other bytes"
)


class _Error(ctypes.Structure):
    _fields_ = (("code", c_int), ("message", ctypes.c_char * 252))


class _Hole(ctypes.Structure):
    _fields_ = (
        ("coding", c_char_p),
        *((name, c_uint64) for name in ("coding_size", "rows", "columns", "channels")),
        ("shape", c_uint64 * MAX_AXES),
        ("length", c_uint64),
        ("axis_count", c_uint32),
        ("sample_bytes", c_uint32),
        ("bits", c_uint32),
        ("big_endian", c_bool),
    )


# Each function's result, then its arguments.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "to_record": (c_void_p, c_uint64, c_void_p),
    "to_follow": (c_void_p, c_void_p, c_size_t, c_uint64, c_void_p),
    "free": (None, c_void_p),
    "hole": (c_int, *[c_void_p] * 4),
    "record_member": (c_int, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t, c_uint64, c_bool),
    "finish": (c_int, c_void_p, c_uint64, c_uint32),
    "gzip": (c_int, c_void_p, c_void_p, c_size_t, c_uint64),
    "take": (c_void_p, c_void_p, POINTER(c_size_t)),
}


def is_available() -> bool:
    engine = library.load()
    return engine is not None and hasattr(engine.calls, "nll_recipe_free")


@functools.cache
def _declared(engine: library.Library) -> Any:
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(engine.calls, f"nll_recipe_{name}")
        function.restype, function.argtypes = result, arguments
    return engine.calls


def _address(content: Buffer) -> Any:
    """Unlike ctypes, NumPy points into a read-only map without copying it."""
    return np.frombuffer(content, np.uint8).ctypes


class _Recipe:
    """A context manager. The header describes each call."""

    def __init__(self, how: str, *arguments: Any) -> None:
        if not is_available():
            raise NllError(NEEDS_ENGINE)
        self._calls, self._error = _declared(library.load()), _Error()
        self._handle = getattr(self._calls, f"nll_recipe_{how}")(*arguments, byref(self._error))
        self._check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.nll_recipe_free(self._handle)

    def _check(self) -> None:
        code, message = self._error.code, self._error.message.decode()
        if code == _MEMORY:
            raise MemoryError
        if code == _LIMIT:
            raise LimitError(message)
        if code:
            raise DamagedFileError(f"the archive's recipe is damaged: {message}")

    def _call(self, name: str, *arguments: Any) -> bytes:
        """Returns the bytes that the call made."""
        getattr(self._calls, f"nll_recipe_{name}")(self._handle, *arguments)
        self._check()
        made = self._calls.nll_recipe_take(self._handle, byref(size := c_size_t()))
        return bytes((ctypes.c_char * size.value).from_address(made)) if size else b""

    def _hole(self, hole: Hole, layout: Layout, samples: bytes, packed: Any) -> bytes:
        if layout.row_axes > 2:
            raise DamagedFileError("a compressed row has more than two axes")
        coding, dtype = layout.coding.encode(), layout.dtype
        shape = layout.stored_shape(hole.span)
        geometry = *layout.box(hole.span), shape, hole.length, len(shape), dtype.itemsize
        fields = _Hole(coding, len(coding), *geometry, layout.bits, dtype.str[0] == ">")
        return self._call("hole", byref(fields), samples, packed)


class Recorder(_Recipe):
    """Raises LimitError once the recipe has more than `most_bytes`."""

    def __init__(self, most_bytes: int) -> None:
        super().__init__("to_record", most_bytes)

    def add_hole(self, hole: Hole, layout: Layout, samples: bytes, source: memoryview) -> None:
        self._hole(hole, layout, samples, _address(source[hole.offset : hole.end]))

    def add_member(self, packed: Buffer, content: Buffer, left: int, is_last: bool) -> None:
        runs = _address(packed), len(packed), _address(content), len(content)
        self._call("record_member", *runs, left, is_last)

    def section(self, length: int, check: int) -> bytes:
        return self._call("finish", length, check)


class Follower(_Recipe):
    def __init__(self, section: Buffer, max_samples: int) -> None:
        self._section = _address(section)
        super().__init__("to_follow", self._section, len(section), min(max_samples, 2**63))

    def hole(self, hole: Hole, layout: Layout, samples: bytes) -> bytes:
        return self._hole(hole, layout, samples, None)

    def gzip(self, run: Buffer, left: int) -> bytes:
        return self._call("gzip", _address(run), len(run), left)
