"""The two arithmetics that the paper's networks run over: float, and int32 in Q10.

Both saturate the operands of a product at the same size, just under 32, so a network cannot learn
to rely on a range that fixed point lacks.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic import limbs
from nll_jax.arithmetic.fixed_point import shift_round
from nll_jax.arithmetic.limbs import FRACTION_BITS, LIMIT, ONE, Padding
from nll_jax.arithmetic.xla_hints import precision_for

FLOAT_LIMIT = LIMIT / ONE
# `square` divides by this, so that the largest square is still within the limit.
SQUARE_DIVISOR = 32

# A curve is stored at steps of 1/16 from 0 to 8, in Q15.
CURVE_KNOTS = 129
CURVE_BITS = 15
_KNOT_BITS = FRACTION_BITS - 4

Layer = Mapping[str, jax.Array]


class Arithmetic(Protocol):
    """What a layer may do beyond adding, concatenating and moving values."""

    @property
    def precise(self) -> "Arithmetic":
        """The arithmetic for a layer whose output is a sample, a latent or a likelihood's input."""

    def convolve(self, x: jax.Array, layer: Layer, stride: int, padding: Padding) -> jax.Array:
        """Applies layer["kernel"], (size, size, inputs, outputs), without the bias."""

    def multiply(self, a: jax.Array, b: jax.Array) -> jax.Array: ...

    def square(self, x: jax.Array) -> jax.Array:
        """x**2 / SQUARE_DIVISOR."""

    def sqrt(self, x: jax.Array) -> jax.Array: ...

    def leaky_relu(self, x: jax.Array) -> jax.Array:
        """With slope 1/8 below zero."""

    def sigmoid(self, x: jax.Array) -> jax.Array: ...

    def softplus(self, x: jax.Array) -> jax.Array: ...

    def tanh(self, x: jax.Array) -> jax.Array: ...


def _saturate_float(x: jax.Array) -> jax.Array:
    return jnp.where(jnp.abs(x) <= FLOAT_LIMIT, x, lax.stop_gradient(jnp.sign(x)) * FLOAT_LIMIT)


@dataclasses.dataclass(frozen=True)
class FloatArithmetic:
    """float32 values; `dtype` is the type of a convolution's operands."""

    dtype: Any = jnp.float32

    @property
    def precise(self) -> "FloatArithmetic":
        # bfloat16's eight bits would round a bright sample to half a level.
        return dataclasses.replace(self, dtype=jnp.float32)

    def convolve(self, x: jax.Array, layer: Layer, stride: int, padding: Padding) -> jax.Array:
        x, kernel = _saturate_float(x).astype(self.dtype), layer["kernel"].astype(self.dtype)
        precision = precision_for(self.dtype)
        if kernel.shape[0] == 1:
            out = jnp.dot(x.reshape(-1, x.shape[-1]), kernel[0, 0], precision=precision)
            out = out.reshape(*x.shape[:-1], -1)
        else:
            out = lax.conv_general_dilated(
                x,
                kernel,
                (stride, stride),
                (padding, padding),
                dimension_numbers=("NHWC", "HWIO", "NHWC"),
                precision=precision,
            )
        return out.astype(jnp.float32)

    def multiply(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return _saturate_float(a) * _saturate_float(b)

    def square(self, x: jax.Array) -> jax.Array:
        return jnp.square(_saturate_float(x)) / SQUARE_DIVISOR

    def sqrt(self, x: jax.Array) -> jax.Array:
        return jnp.sqrt(jnp.clip(x, 1 / ONE, FLOAT_LIMIT))

    def leaky_relu(self, x: jax.Array) -> jax.Array:
        return jax.nn.leaky_relu(x, 1 / 8)

    def sigmoid(self, x: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(x)

    def softplus(self, x: jax.Array) -> jax.Array:
        return jax.nn.softplus(x)

    def tanh(self, x: jax.Array) -> jax.Array:
        return jnp.tanh(x)


def build_curves() -> np.ndarray:
    """int32 (2, CURVE_KNOTS): sigmoid(-x) and softplus(-x). Export stores them in the model."""
    x = np.arange(CURVE_KNOTS) / 16
    curves = np.stack([1 / (1 + np.exp(x)), np.log1p(np.exp(-x))])
    return np.rint(curves * 2**CURVE_BITS).astype(np.int32)


def _saturate_fixed(x: jax.Array) -> jax.Array:
    return jnp.clip(x, -LIMIT, LIMIT)


@dataclasses.dataclass(frozen=True, eq=False)
class FixedArithmetic:
    """int32 values in Q10. `curves` is the model's copy of `build_curves()`."""

    curves: jax.Array

    @property
    def precise(self) -> "FixedArithmetic":
        return self

    def convolve(self, x: jax.Array, layer: Layer, stride: int, padding: Padding) -> jax.Array:
        out = limbs.convolve(x, layer["kernel"], layer["shift"][0], padding)
        return out if stride == 1 else out[..., ::stride, ::stride, :]

    def multiply(self, a: jax.Array, b: jax.Array) -> jax.Array:
        return shift_round(_saturate_fixed(a) * _saturate_fixed(b), FRACTION_BITS)

    def square(self, x: jax.Array) -> jax.Array:
        return shift_round(_saturate_fixed(x) ** 2, (ONE * SQUARE_DIVISOR).bit_length() - 1)

    def sqrt(self, x: jax.Array) -> jax.Array:
        # The nearest root of n is the count of the r >= 0 with r * (r + 1) < n.
        roots = np.arange(1 << 13, dtype=np.int64)
        table = np.searchsorted(roots * (roots + 1), np.arange(LIMIT + 1, dtype=np.int64) * ONE)
        return jnp.asarray(table.astype(np.int32))[jnp.clip(x, 1, LIMIT)]

    def leaky_relu(self, x: jax.Array) -> jax.Array:
        return jnp.maximum(x, shift_round(x, 3))

    def _curve(self, index: int, x: jax.Array, bits: int) -> jax.Array:
        """The curve at |x|, interpolated between knots, with `bits` fraction bits."""
        position = jnp.minimum(jnp.abs(x), ((CURVE_KNOTS - 1) << _KNOT_BITS) - 1)
        knot, part = position >> _KNOT_BITS, position & ((1 << _KNOT_BITS) - 1)
        left, right = self.curves[index][knot], self.curves[index][knot + 1]
        value = (left << _KNOT_BITS) + (right - left) * part
        return shift_round(value, CURVE_BITS + _KNOT_BITS - bits)

    def sigmoid(self, x: jax.Array) -> jax.Array:
        tail = self._curve(0, x, FRACTION_BITS)
        return jnp.where(x < 0, tail, ONE - tail)

    def softplus(self, x: jax.Array) -> jax.Array:
        return jnp.maximum(x, 0) + self._curve(1, x, FRACTION_BITS)

    def tanh(self, x: jax.Array) -> jax.Array:
        return jnp.sign(x) * (ONE - self._curve(0, 2 * x, FRACTION_BITS + 1))
