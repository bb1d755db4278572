"""Gradients of a sample's code length, in integers.

A gradient only steers learning. Encoder and decoder compute the same one, so its rounding can cost
bits but never correctness.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from nll_jax.arithmetic.distribution import SATURATION, SIGMOID_BITS, Distribution, sigmoid
from nll_jax.arithmetic.fixed_point import clip, exp2, shift_round
from nll_jax.arithmetic.int8_layers import Layer, integer_dot
from nll_jax.arithmetic.weight_formats import KERNEL_BITS, LARGEST
from nll_jax.arithmetic.xla_hints import computed, joined, transposed


class MixtureGradient(NamedTuple):
    """The gradients of a sample's cost in nats. They are int32 (components, lanes), Q8."""

    logits: jax.Array  # By the natural-log logit.
    means: jax.Array  # By the mean, in units of the component's own scale.
    log_scales: jax.Array  # By the natural-log scale.
    probability: jax.Array  # The mixture's probability of the sample; (lanes,), Q30.


def mixture_gradient(
    distribution: Distribution, lowest: jax.Array, highest: jax.Array, max_value: jax.Array
) -> MixtureGradient:
    """Returns the gradient for a sample that is known to lie in lowest..highest.

    Between standardised edges a and b a logistic has mass S(b) * (1 - S(a)) * (1 - exp(a - b)),
    whose logarithm differentiates without a division.
    """
    a = computed(jnp.where(lowest <= 0, -SATURATION, distribution.standardised(lowest)))
    b = jnp.where(highest >= max_value, SATURATION, distribution.standardised(highest + 1))
    b = computed(b)
    below, above = computed((sigmoid(a), (1 << SIGMOID_BITS) - sigmoid(b)))
    # The added mass gives an outlier's gradient to every component rather than to none.
    mass = computed(distribution.weights * ((1 << SIGMOID_BITS) + 1 - below - above))
    total = sum(jnp.unstack(mass), jnp.int32(0))
    excess = jnp.maximum(17 - lax.clz(total), 0)
    reciprocal = computed(lax.div(jnp.int32(2**30), total >> excess))
    share = computed((mass >> excess) * reciprocal >> 20)  # Q10.

    width = jnp.minimum(b - a >> 4, 16 << 8)
    # w / (exp(w) - 1) is close to exp(-w/2 - w*w/24) wherever it is not negligible.
    narrowness = exp2((8 << 8) - (width * (185 + (width * 15 >> 8)) >> 8))
    spread = ((b >> 4) * above - (a >> 4) * below >> SIGMOID_BITS) + narrowness
    return MixtureGradient(
        shift_round(distribution.weights - (share << 2), 4),
        shift_round(share * (above - below), 2 + SIGMOID_BITS),
        shift_round(share * spread, 10),
        total,
    )


def per_scale(distribution: Distribution, gradient: jax.Array, size: jax.Array) -> jax.Array:
    """A gradient by the mean, for a parameter that moves the mean by Q4 `size` (lanes,)."""
    ratio = clip(size << 4, -distribution.reach, distribution.reach) * distribution.inverse_scales
    return shift_round(gradient * (ratio >> 17), 8)


def backward(
    tape: Sequence[Layer], outputs: Sequence[jax.Array], gradients: Sequence[Sequence[jax.Array]]
) -> Iterator[tuple[Layer, jax.Array]]:
    """Each recorded layer, last first, with the Q8 gradient by its sum, int32 (width, lanes).

    `gradients` has the rows of the gradient by each of `outputs`.
    """
    pending = {id(x): joined(rows) for x, rows in zip(outputs, gradients, strict=True)}
    produced = {id(layer.output) for layer in tape}
    for layer in reversed(tape):
        gradient = pending.pop(id(layer.output))
        if layer.rectified:
            moving = (layer.output > 0) & (layer.output < LARGEST)
            gradient = computed(jnp.where(moving, shift_round(gradient, KERNEL_BITS - 4), 0))
        yield layer, gradient
        for term in layer.terms:
            if term.inputs is not None and id(term.inputs) in produced:
                narrow = clip(shift_round(gradient, 4), -LARGEST, LARGEST).astype(jnp.int8)
                back = integer_dot(transposed(term.weight), narrow)
                pending[id(term.inputs)] = pending.get(id(term.inputs), 0) + back
