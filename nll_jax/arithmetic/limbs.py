"""Exact 16-bit linear layers from int8 dots.

A value v with |v| <= LIMIT is split as v = 256 * high + low, both limbs in -128..127. The four
products of limbs come from one int8 dot with int32 sums, which every back end computes exactly.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.xla_hints import computed
from nll_jax.errors import NllError

FRACTION_BITS = 10
ONE = 1 << FRACTION_BITS
LIMIT = 127 * 256 + 127
# Outputs saturate here, which leaves room to add hundreds of them in int32.
OUTPUT_LIMIT = 1 << 20
MAX_SHIFT = 20
LARGEST_WEIGHT = LIMIT // 256
# Weights get thirteen bits and a sign. Finer ones change no rate, and make the model file larger.
_LARGEST_EXPORTED_WEIGHT = (1 << 13) - 1

Padding = tuple[int, int]


def split(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The high and low int8 limbs of integers within +-LIMIT."""
    values = values.astype(jnp.int32)
    high = (values + 128) >> 8
    return high.astype(jnp.int8), (values - (high << 8)).astype(jnp.int8)


def _patches(x: jax.Array, size: int, padding: Padding) -> jax.Array:
    """(..., h, w, c) -> (..., h, w, size * size * c), zero outside."""
    if size == 1:
        return x
    height, width = x.shape[-3:-1]
    x = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [padding, padding, (0, 0)])
    taps = [x[..., i : i + height, j : j + width, :] for i in range(size) for j in range(size)]
    return jnp.concatenate(taps, axis=-1)


def convolve(x: jax.Array, kernel: jax.Array, shift: jax.Array, padding: Padding) -> jax.Array:
    """floor(sum(x * kernel) / 256), then divided by 2**shift with halves rounded up.

    Args:
        x: int32 (..., h, w, inputs), saturated to +-LIMIT here; any (..., inputs) if size is 1.
        kernel: int16 (size, size, inputs, outputs), accepted by `check_layer`.
        shift: Integer scalar in 0..MAX_SHIFT.
        padding: Zeros before and after each spatial axis; together size - 1.
    """
    size, _, _, outputs = kernel.shape
    weights = jnp.concatenate(split(kernel.reshape(-1, outputs)), axis=1)

    limbs = computed(jnp.stack(split(jnp.clip(x, -LIMIT, LIMIT))))
    rows = _patches(limbs, size, padding).reshape(-1, len(weights))
    sums = lax.dot(rows, weights, preferred_element_type=jnp.int32).reshape(2, -1, 2 * outputs)
    high_high, high_low = sums[0, :, :outputs], sums[0, :, outputs:]
    low_high, low_low = sums[1, :, :outputs], sums[1, :, outputs:]
    total = (high_high << 8) + high_low + low_high + (low_low >> 8)
    shift = shift.astype(jnp.int32)
    total = (total + ((1 << shift) >> 1)) >> shift
    return computed(jnp.clip(total, -OUTPUT_LIMIT, OUTPUT_LIMIT).reshape(*x.shape[:-1], outputs))


def _sums_fit(kernel: np.ndarray) -> bool:
    """Whether every partial sum in `convolve` stays inside int32, whatever the input."""
    weights = kernel.astype(np.int64).reshape(-1, kernel.shape[-1])
    high = (weights + 128) >> 8
    low = weights - (high << 8)
    # An input limb is at most 128 in size; it meets a high limb at weights 256 and 1, and a low
    # limb at weights 1 and 1/256.
    bound = 128 * (257 * np.abs(high) + 2 * np.abs(low)).sum(axis=0) + (1 << MAX_SHIFT)
    return bool(bound.max() < 2**31)


def quantize_layer(name: str, layer: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A float kernel and bias as integers, at the finest shift that cannot overflow."""
    kernel = np.asarray(layer["kernel"], np.float64)
    largest = np.abs(kernel).max()
    for shift in range(MAX_SHIFT, -1, -1):
        scale = 2.0 ** (shift + 8)
        if not largest * scale <= (_LARGEST_EXPORTED_WEIGHT if shift else LIMIT):
            continue
        integers = np.rint(kernel * scale).astype(np.int16)
        if _sums_fit(integers):
            break
    else:
        raise NllError(f"the weights of {name} are too large for fixed point, or not finite")
    fixed: dict[str, np.ndarray] = {"kernel": integers, "shift": np.array([shift], np.int32)}
    if "bias" in layer:
        bias = np.rint(np.asarray(layer["bias"], np.float64) * ONE)
        if not np.abs(bias).max() <= OUTPUT_LIMIT:
            raise NllError(f"the bias of {name} is too large for fixed point, or not finite")
        fixed["bias"] = bias.astype(np.int32)
    return fixed


def dequantize_layer(layer: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The float layer that an integer one stands for."""
    floats = {"kernel": layer["kernel"] / 2.0 ** (int(layer["shift"][0]) + 8)}
    if "bias" in layer:
        floats["bias"] = layer["bias"] / ONE
    return {name: value.astype(np.float32) for name, value in floats.items()}


def check_layer(name: str, layer: Mapping[str, np.ndarray]) -> None:
    """Raises NllError unless no input can make this integer layer overflow."""
    if not 0 <= layer["shift"][0] <= MAX_SHIFT:
        raise NllError(f"the model's {name}/shift is outside 0..{MAX_SHIFT}")
    if np.abs(layer["kernel"].astype(np.int64)).max() > LIMIT or not _sums_fit(layer["kernel"]):
        raise NllError(f"the model's {name}/kernel could overflow")
    if "bias" in layer and np.abs(layer["bias"].astype(np.int64)).max() > OUTPUT_LIMIT:
        raise NllError(f"the model's {name}/bias could overflow")
