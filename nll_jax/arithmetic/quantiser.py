"""The residual quantiser (the paper's equation 2), cut to the range of the samples."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.xla_hints import computed


class Bins(NamedTuple):
    """Bins of width 2 * tau + 1, one of them centred on the base, numbered from the lowest."""

    origin: jax.Array  # The lowest value of bin 0; from -2 * tau to 0.
    centre: jax.Array  # The number of the base's bin.
    total: jax.Array
    tau: jax.Array
    max_value: jax.Array

    @property
    def step(self) -> jax.Array:
        return 2 * self.tau + 1

    def containing(self, value: jax.Array) -> jax.Array:
        return _divide(value - self.origin, self.step)

    def lowest(self, index: jax.Array) -> jax.Array:
        """The lowest value of a bin."""
        return self.origin + index * self.step

    def reconstruction(self, index: jax.Array) -> jax.Array:
        """A bin's middle. Clipping moves it towards every valid sample, so the bound holds."""
        return clip(self.lowest(index) + self.tau, 0, self.max_value)


def bins_around(base: jax.Array, tau: jax.Array, max_value: jax.Array) -> Bins:
    """The bins that cover 0..max_value, for a base in that range. All are int32."""
    step = 2 * tau + 1
    centre = computed(_divide(base + tau, step))
    count = centre + _divide(max_value - base + tau, step) + 1
    origin, count = computed((base - tau - centre * step, count))
    return Bins(origin, centre, count, tau, max_value)


def _divide(x: jax.Array, step: jax.Array) -> jax.Array:
    return lax.div(*jnp.broadcast_arrays(x, step))
