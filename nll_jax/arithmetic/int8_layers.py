"""The two arithmetics of the context networks: float for training, 8-bit integers for coding.

Both work in the same units, so a network is written once. Activations are Q5, kernels Q7, and
sums and biases Q12. Arrays are (features, lanes): the lanes are contiguous, which lets every
elementwise step use whole vectors.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from nll_jax.arithmetic.fixed_point import clip, shift_round
from nll_jax.arithmetic.weight_formats import KERNEL_BITS, LARGEST, weight_format
from nll_jax.arithmetic.xla_hints import computed, precision_for, transposed


@dataclasses.dataclass(frozen=True)
class Term:
    """One summand of a layer: a named weight and what it multiplies (nothing, for a bias)."""

    name: str
    weight: jax.Array
    inputs: jax.Array | None = None


@dataclasses.dataclass(frozen=True)
class Layer:
    """A layer as it was applied."""

    terms: Sequence[Term]
    output: jax.Array
    rectified: bool


class Arithmetic(Protocol):
    def layer(self, terms: Sequence[Term], rectify: bool) -> jax.Array:
        """The sum of the terms: Q12, or Q5 clipped to 0..127 if rectified."""

    def filter(self, name: str, taps: jax.Array, differences: jax.Array) -> jax.Array:
        """Sums taps (n, 3) times differences (n, 3, lanes) over n; adds 10 fraction bits."""

    def shift(self, x: jax.Array, bits: int) -> jax.Array:
        """x / 2**bits."""


def integer_dot(matrix: jax.Array, inputs: jax.Array) -> jax.Array:
    """The int32 product of two int8 matrices."""
    if len(inputs) > 8:
        return lax.dot(matrix, inputs, preferred_element_type=jnp.int32)
    # Written out, a short sum joins the next kernel and saves a call that costs more than it does.
    columns, rows = jnp.unstack(matrix.astype(jnp.int32), axis=1), inputs.astype(jnp.int32)
    return functools.reduce(jnp.add, (c[:, None] * r for c, r in zip(columns, rows, strict=True)))


class FixedArithmetic:
    """Exact integers. It records its layers, so that adaptation can run them backwards."""

    def __init__(self) -> None:
        self.tape: list[Layer] = []

    def layer(self, terms: Sequence[Term], rectify: bool) -> jax.Array:
        parts = [
            term.weight.astype(jnp.int32)[:, None]
            if term.inputs is None
            else integer_dot(term.weight, term.inputs)
            for term in terms
        ]
        total = sum(parts[1:], parts[0])
        if rectify:
            total = clip(shift_round(total, KERNEL_BITS), 0, LARGEST).astype(jnp.int8)
        self.tape.append(Layer(terms, total, rectify))
        return total

    def filter(self, name: str, taps: jax.Array, differences: jax.Array) -> jax.Array:
        return jnp.sum(taps.astype(jnp.int32)[:, :, None] * differences, axis=0)

    def shift(self, x: jax.Array, bits: int) -> jax.Array:
        return shift_round(x, bits)


@jax.custom_vjp
def _rectify(x: jax.Array) -> jax.Array:
    return jnp.floor(clip(x, 0, LARGEST) + 0.5)


def _rectify_forward(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    y = _rectify(x)
    return y, y


_rectify.defvjp(
    _rectify_forward, lambda y, g: (computed(jnp.where((y > 0) & (y < LARGEST), g, 0)),)
)


@dataclasses.dataclass(frozen=True)
class FloatArithmetic:
    """Differentiable floats, on weights in natural units.

    With `rounds`, weights and activations take the values that the integers will, and gradients
    pass straight through. bfloat16 holds those values exactly, so it loses nothing going forward.
    """

    dtype: Any = jnp.float32
    rounds: bool = True

    def _scaled(self, name: str, weight: jax.Array) -> jax.Array:
        bits, largest, _ = weight_format(name)
        scaled = weight * 2.0**bits
        if not self.rounds:
            return scaled
        return scaled + lax.stop_gradient(jnp.round(clip(scaled, -largest, largest)) - scaled)

    def layer(self, terms: Sequence[Term], rectify: bool) -> jax.Array:
        parts = []
        for term in terms:
            weight = self._scaled(term.name, term.weight)
            if term.inputs is None:
                parts.append(weight[:, None])
            else:
                parts.append(_dot(weight, term.inputs.astype(jnp.float32), self.dtype))
        total = sum(parts[1:], parts[0])
        if not rectify:
            return total
        total = self.shift(total, KERNEL_BITS)
        return _rectify(total) if self.rounds else clip(total, 0, LARGEST)

    def filter(self, name: str, taps: jax.Array, differences: jax.Array) -> jax.Array:
        # The filter is one matrix product, whose gradient is several times quicker than a sum's.
        matrix = (self._scaled(name, taps) * jnp.eye(3)[:, None]).reshape(3, -1)
        inputs = differences.reshape(taps.size, -1).astype(jnp.float32)
        return _dot(matrix, inputs, jnp.float32)

    def shift(self, x: jax.Array, bits: int) -> jax.Array:
        return x * 2.0**-bits


def _product(a: jax.Array, b: jax.Array, axes: tuple[int, int], dtype: Any) -> jax.Array:
    dimensions = (((axes[0],), (axes[1],)), ((), ()))
    return lax.dot_general(
        a.astype(dtype), b.astype(dtype), dimensions, precision_for(dtype), jnp.float32
    )


def _plain_dot(weight: jax.Array, inputs: jax.Array, dtype: Any) -> jax.Array:
    return _product(weight, inputs, (1, 0), dtype)


def _dot_backward(
    dtype: Any, saved: tuple[jax.Array, jax.Array], gradient: jax.Array
) -> tuple[jax.Array, jax.Array]:
    weight, inputs = saved
    return _product(gradient, inputs, (1, 1), dtype), _product(
        transposed(weight), gradient, (1, 0), dtype
    )


# JAX's own rule would take the gradient's products in float32 and on a slow transposed layout.
_dot = jax.custom_vjp(_plain_dot, nondiff_argnums=(2,))
_dot.defvjp(lambda w, x, dtype: (_plain_dot(w, x, dtype), (w, x)), _dot_backward)
