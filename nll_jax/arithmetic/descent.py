"""Gradient descent on 8-bit kernels, in integers.

A kernel moves by (normalised gradient) x (whitened input). Neighbouring pixels and rectified units
are so strongly correlated that whitening learns faster than Adam does, and it needs no state for
each weight.

The whitened input is x - Mx, where M follows C / (C + damping) and C is the mean of x x'. That M is
a ridge regression of x on itself, so it is learned by the same kind of step as the kernels.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import clip, exp2, log2, shift_round
from nll_jax.arithmetic.int8_layers import Layer, integer_dot
from nll_jax.arithmetic.weight_formats import KERNEL_BITS, LARGEST
from nll_jax.arithmetic.xla_hints import computed

_EXTRA_BITS = 20  # Kernels and whiteners are learned in Q27.
_LIMIT = LARGEST << _EXTRA_BITS
_DAMPING = 26  # Q8.
_TRUSTED_SIZE = 1536  # About twice a step's mean magnitude when its pixels are independent.


class Settings(NamedTuple):
    busy: jax.Array  # bool (lanes,): the lanes to learn from.
    age: jax.Array  # `State.pixels`, over 128.
    rate: jax.Array  # The learning rate; below 2**9, so that no change reaches 2**30.
    pull: jax.Array  # Below 2**8: the share, in Q12, of the way back to the starting kernels.
    new: jax.Array  # Whether these pixels are seen for the first time, and not replayed.
    whiten: jax.Array  # Whether the whiteners learn too.


class State(NamedTuple):
    """int32 arrays, by kernel name."""

    kernels: dict[str, Any]
    whiteners: dict[str, Any]  # (inputs, inputs): M. Kernels with the same input share one.
    powers: dict[str, Any]  # (outputs,): the running mean of the squared gradient, Q16.
    pixels: Any  # How many pixels have been learned from, not counting replays.


def start(kernels: Mapping[str, np.ndarray]) -> State:
    return State(
        {name: w.astype(np.int32) << _EXTRA_BITS for name, w in kernels.items()},
        {name: np.zeros(w.shape[1:] * 2, np.int32) for name, w in kernels.items()},
        {name: np.zeros(len(w), np.int32) for name, w in kernels.items()},
        np.int32(0),
    )


def narrowed(matrices: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
    """The int8 matrices to compute with."""
    return {name: _narrow(matrix) for name, matrix in matrices.items()}


def _narrow(matrix: jax.Array) -> jax.Array:
    return computed(shift_round(matrix, _EXTRA_BITS).astype(jnp.int8))


def _to_int8(x: jax.Array) -> jax.Array:
    return computed(clip(x, -LARGEST, LARGEST).astype(jnp.int8))


def _outer(a: jax.Array, b: jax.Array) -> jax.Array:
    """The sum over lanes of a b'; below 2**21 for 128 lanes."""
    return lax.dot_general(a, b, (((1,), (1,)), ((), ())), preferred_element_type=jnp.int32)


def step(
    state: State,
    origin: Mapping[str, jax.Array],
    layers: Iterable[tuple[Layer, jax.Array]],
    settings: Settings,
) -> State:
    """One step from what `gradients.backward` gives. `origin` has the int8 starting kernels."""
    kernels, powers = dict(state.kernels), dict(state.powers)
    busy = settings.busy
    total = jnp.sum(busy)
    count = jnp.maximum(total, 1)
    memory = jnp.minimum(31 - lax.clz(settings.age + 1), 7)
    inputs: dict[int, tuple[str, jax.Array, jax.Array]] = {}
    for layer, gradient in layers:
        name = layer.terms[0].name
        gradient = clip(gradient, -4095, 4095)  # 128 squares of this stay below 2**31.
        power = lax.div(jnp.sum(gradient * gradient, axis=1), count)
        powers[name] = computed(
            powers[name] + jnp.where(total > 0, power - powers[name] >> memory, 0)
        )
        # This Q12 gain brings each row to a root mean square of 8.
        gain = computed(exp2((15 << 8) - (log2(powers[name] + 64) >> 1)))
        normalised = _to_int8(shift_round(gradient * gain[:, None], 12))
        for term in layer.terms:
            if term.inputs is None:
                continue
            if id(term.inputs) not in inputs:
                white = _whitened(state.whiteners[term.name], term.inputs, busy)
                inputs[id(term.inputs)] = term.name, term.inputs, white
            kernel = kernels[term.name]
            drift = kernel - (origin[term.name].astype(jnp.int32) << _EXTRA_BITS)
            direction = _outer(normalised, inputs[id(term.inputs)][2])
            change = direction * _trusted_rate(direction, settings.rate)
            kernels[term.name] = clip(
                kernel - change - (drift >> 12) * settings.pull, -_LIMIT, _LIMIT
            )

    kept = {name: state.whiteners[name] for name, _, _ in inputs.values()}

    def learned() -> dict[str, jax.Array]:
        return {
            name: _next_whitener(kept[name], x, white, busy, count)
            for name, x, white in inputs.values()
        }

    whiteners = state.whiteners | lax.cond(settings.whiten, learned, lambda: kept)
    # The count is capped so that it cannot overflow; the rate has long since settled by then.
    pixels = jnp.minimum(state.pixels + jnp.where(settings.new, total, 0), 2**28)
    return State(kernels, whiteners, powers, pixels)


def _trusted_rate(direction: jax.Array, rate: jax.Array) -> jax.Array:
    """Lowers the rate for a step far larger than independent pixels would give.

    Such steps come from lanes that all hold the same pattern, or from a kind of content that the
    whitening has not met, and a few of them can silence a unit for good.
    """
    outputs, inputs = direction.shape
    size = jnp.sum(jnp.sum(jnp.abs(direction), axis=0) // outputs) // inputs
    return computed(lax.div(rate * _TRUSTED_SIZE, jnp.maximum(size, _TRUSTED_SIZE)))


def _whitened(whitener: jax.Array, x: jax.Array, busy: jax.Array) -> jax.Array:
    """int8 x - Mx in Q7, for Q5 x."""
    explained = integer_dot(_narrow(whitener), x)
    rest = shift_round((x.astype(jnp.int32) << KERNEL_BITS) - explained, 5)
    return _to_int8(jnp.where(busy, rest, 0))


def _next_whitener(
    whitener: jax.Array, x: jax.Array, white: jax.Array, busy: jax.Array, count: jax.Array
) -> jax.Array:
    """M + (white x' - damping * count * M) / energy, where energy is the sum of squares of x.

    No eigenvalue of x x' exceeds the energy, so the step is stable.
    """
    squares = jnp.sum(jnp.square(x.astype(jnp.int32)), axis=0)
    energy = jnp.sum(jnp.where(busy, squares >> 2, 0)) + (1 << 15)  # Q8.
    gain = lax.div(jnp.int32(2**23), energy)  # Q15, at most 2**8.
    decay = gain * count * _DAMPING >> 8
    moved = whitener + _outer(white, x) * gain - (whitener >> 15) * decay
    return clip(moved, -_LIMIT, _LIMIT)
