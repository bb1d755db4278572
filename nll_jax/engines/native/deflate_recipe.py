"""Calls native/include/nll_recipe.h, which gives a deflated source its very bytes back."""

import ctypes
from ctypes import byref, c_size_t
from typing import Any, Self

import numpy as np

from nll_jax.engines.native import library, structs
from nll_jax.engines.native.structs import Result
from nll_jax.errors import DamagedFileError, LimitError, NllError
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.layout import Hole, Layout

_NEEDS_ENGINE = (
    "its compressed bytes are rebuilt by the native engine, which is not built; "
    f"{library.HOW_TO_BUILD}, or use nlldec, or --salvage to get the samples in other bytes"
)


def is_available() -> bool:
    return library.load() is not None


def _address(content: Buffer) -> Any:
    """Unlike ctypes, NumPy points into a read-only map without copying it."""
    return np.frombuffer(content, np.uint8).ctypes


class _Recipe:
    """Owns one of libnll's recipes, as a context manager. nll_recipe.h describes each call."""

    def __init__(self, constructor: str, *arguments: Any) -> None:
        if (engine := library.load()) is None or not is_available():
            raise NllError(_NEEDS_ENGINE)
        self._calls, self._error = engine.calls, structs.Error()
        self._handle = getattr(self._calls, f"nll_recipe_{constructor}")(
            *arguments, byref(self._error)
        )
        self._check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.nll_recipe_free(self._handle)

    def _check(self) -> None:
        code, message = self._error.code, self._error.message.decode()
        if code == Result.MEMORY:
            raise MemoryError
        if code == Result.LIMIT:
            raise LimitError(message)
        if code:
            raise DamagedFileError(f"the archive's recipe is damaged: {message}")

    def _call(self, name: str, *arguments: Any) -> bytes:
        """Calls nll_recipe_<name>, and returns the bytes that the call made."""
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
        fields = structs.Hole(coding, len(coding), *geometry, layout.bits, dtype.str[0] == ">")
        return self._call("hole", byref(fields), samples, packed)


class Recorder(_Recipe):
    """Records a recipe, and raises LimitError once that has more than `most_bytes`."""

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
    """Follows a recorded recipe, to turn samples back into the source's deflate streams."""

    def __init__(self, section: Buffer, max_samples: int) -> None:
        self._section = _address(section)
        super().__init__("to_follow", self._section, len(section), min(max_samples, 2**63))

    def hole(self, hole: Hole, layout: Layout, samples: bytes) -> bytes:
        return self._hole(hole, layout, samples, None)

    def gzip(self, run: Buffer, left: int) -> bytes:
        return self._call("gzip", _address(run), len(run), left)
