"""Codes a tile with the engine that a `coder` names. JAX is imported only if that is XLA.

A tile's `number` spreads XLA's work over the devices. No result depends on engine or device.
"""

import dataclasses
from typing import Any

import numpy as np

from nll_jax.engines import forking, styles
from nll_jax.engines.native import library
from nll_jax.engines.native import tile as native
from nll_jax.engines.settings import Guide, TileSettings
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.extras import has_jax, require_jax
from nll_jax.format.params import Params

CODERS = ("auto", "native", "fused", "numpy")


def is_native(params: Params, coder: str) -> bool:
    """Whether `coder` leads to the native engine for this model."""
    suits = coder in ("auto", "native") and params.spec.kind == "predictive"
    return suits and library.chosen_kernel() is not None


def check_coder(params: Params, coder: object) -> None:
    """Raises unless `coder` can code this model in this process."""
    if not isinstance(coder, str) or coder not in CODERS:
        raise NllError(f"coder must be one of {', '.join(map(repr, CODERS))}, not {coder!r}")
    if is_native(params, coder):
        return
    has_no_other = coder == "native" or (coder == "auto" and not has_jax())
    if has_no_other and params.spec.kind == "predictive":
        raise NllError(f"the native engine is not built; {library.HOW_TO_BUILD}")
    if coder == "native":
        raise NllError(f"the model {params.name!r} runs only on JAX; use coder='auto'")
    require_jax(f"the model {params.name!r}" if coder == "auto" else f"the coder {coder!r}")
    forking.check_jax_works()


def encode_tile(
    params: Params, samples: np.ndarray, settings: TileSettings, guide: Guide | None, number: int
) -> tuple[bytes, np.ndarray]:
    """Codes integer (h, w, c) samples in 0..max_value; returns the payload and reconstruction."""
    if is_native(params, settings.coder):
        payload, decoded = native.encode_tile(params, samples, settings)
    else:
        from nll_jax.engines.xla import tile

        payload, decoded = tile.encode_tile(params, samples, settings, guide, _device_for(number))
    return (bytes([settings.style]) + payload if params.spec.adaptive else payload), decoded


def decode_tile(
    params: Params,
    payload: bytes,
    shape: tuple[int, ...],
    settings: TileSettings,
    guide: Guide | None,
    number: int,
) -> np.ndarray:
    """The reconstruction. Damaged bytes may give wrong samples: the caller checks."""
    if params.spec.adaptive:
        bound = settings.max_value, settings.useful_tau
        if not payload or not styles.fits(payload[0], shape, *bound, settings.effort):
            raise DamagedFileError("a tile's style does not suit it")
        settings = dataclasses.replace(settings, style=styles.Style(payload[0]))
        payload = payload[1:]
    if is_native(params, settings.coder):
        return native.decode_tile(params, payload, shape, settings)
    from nll_jax.engines.xla import tile

    return tile.decode_tile(params, payload, shape, settings, guide, _device_for(number))


def encode_guide(params: Params, samples: np.ndarray, number: int) -> bytes:
    """The lossy layer's payload for a uint8 tile (h, w, 3)."""
    from nll_jax.engines.xla.lossy_layer import encode_lossy

    return encode_lossy(params, samples, _device_for(number))


def decode_guide(params: Params, payload: bytes, height: int, width: int, number: int) -> Guide:
    from nll_jax.engines.xla.lossy_layer import decode_lossy

    return Guide(*decode_lossy(params, payload, height, width, _device_for(number)))


def _device_for(number: int) -> Any:
    """The device that codes tile `number`, or None if there is only one device."""
    import jax

    devices = jax.local_devices()
    return devices[number % len(devices)] if len(devices) > 1 else None
