"""Lets a JAX coder take the native engine's place inside libnll, which does every other step."""

import ctypes
import dataclasses
import threading
from typing import Any

import numpy as np

from nll_jax.engines import tiles
from nll_jax.engines.native import structs
from nll_jax.engines.native.calling import Call
from nll_jax.engines.recipes import Recipe
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.errors import DamagedFileError
from nll_jax.format.params import Params


def _view(address: int, kind: Any, shape: tuple[int, int, int]) -> np.ndarray:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(kind)), shape)


def use_coder(call: Call, params: Params | None, coder: str) -> None:
    """Has the call's model records coded by `coder`, unless that is the native engine."""
    if params is None or tiles.is_native(params, coder):
        return
    payloads: dict[int, bytes] = {}
    style_bytes = int(params.spec.adaptive)

    def code(pointer: Any) -> None:
        tile: structs.ModelTile = pointer.contents
        shape = tile.height, tile.width, tile.channels
        samples = _view(tile.samples, ctypes.c_uint16, shape)
        missing = _view(tile.missing, ctypes.c_uint8, shape) != 0 if tile.missing else None
        settings = TileSettings(tile.max_value, tile.tau, tile.effort, coder, None, missing)
        if tile.is_encoding:
            recipe = Recipe(*tile.recipe) if tile.effort > 1 else None
            settings = dataclasses.replace(settings, recipe=recipe, style=Style(tile.style))
            payload, decoded = tiles.encode_tile(params, samples, settings, None, tile.number)
            samples[...] = decoded
            # The payload must outlive this call. libnll copies it before this thread's next.
            payload = payloads[threading.get_ident()] = payload[style_bytes:]
            tile.payload = ctypes.cast(ctypes.c_char_p(payload), ctypes.c_void_p).value
            tile.payload_size = len(payload)
            return
        payload = bytes([tile.style] * style_bytes)
        payload += ctypes.string_at(tile.payload, tile.payload_size)
        try:
            samples[...] = tiles.decode_tile(params, payload, shape, settings, None, tile.number)
        except DamagedFileError as error:
            tile.error[0] = structs.Error(structs.Result.DAMAGED, str(error).encode()[:200])

    call.control.code_tile = call.callback(structs.TileCoder, code)
