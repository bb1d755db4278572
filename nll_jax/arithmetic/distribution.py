"""A logistic mixture's distribution function, in integers."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import clip, exp2, look_up
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed

WEIGHT_BITS = 12
SIGMOID_BITS = 18
SATURATION = 16 << 12  # The sigmoid is 0 or 1 from here on; Q12.


@functools.cache
def sigmoid_table() -> np.ndarray:
    """The sigmoid at -16 + i/16 in Q18, shifted left by 13, plus its rise to the next entry."""
    one = 1 << 96
    growth, term = 0, one  # The loop sums the series of exp(1/16) in integers.
    for order in range(1, 30):
        growth += term
        term //= 16 * order
    power, upper = one, []
    for _ in range(257):
        upper.append(((power << SIGMOID_BITS + 1) // (power + one) + 1) >> 1)
        power = power * growth // one
    values = np.array([(1 << SIGMOID_BITS) - v for v in upper[:0:-1]] + upper, np.uint32)
    return values << 13 | np.diff(values, append=values[-1:])


def sigmoid(z: jax.Array) -> jax.Array:
    """Q18 sigmoid of Q12 z within ±SATURATION. It never falls as z rises."""
    entry = look_up(sigmoid_table(), (z + SATURATION) >> 8)
    return (entry >> 13).astype(jnp.int32) + ((entry & 8191).astype(jnp.int32) * (z & 255) >> 8)


def _total(rows: jax.Array) -> jax.Array:
    """The sum over components, written out so that it fuses with what is around it."""
    return functools.reduce(jnp.add, jnp.unstack(rows))


class Distribution(NamedTuple):
    """A mixture made ready to evaluate. Each field is int32 (components, lanes)."""

    weights: jax.Array  # Q12, summing to exactly one.
    means: jax.Array  # Q8.
    inverse_scales: jax.Array  # Q17, from 2**3 to 2**21.
    reach: jax.Array  # Q8: a distance of 16 to 32 scales, whose product with the above is < 2**30.

    @classmethod
    def of(cls, mixture: Mixture) -> "Distribution":
        largest = functools.reduce(jnp.maximum, jnp.unstack(mixture.logits))
        shares = computed(exp2(mixture.logits - largest + (15 << 8)))
        reciprocal = computed(lax.div(jnp.int32(2**30), _total(shares)))
        weights = computed(shares * reciprocal >> 30 - WEIGHT_BITS)
        first = np.arange(len(weights))[:, None] == 0
        weights += jnp.where(first, (1 << WEIGHT_BITS) - _total(weights), 0)
        inverse_scales = computed(exp2((17 << 8) - mixture.log_scales))
        reach = 1 << (lax.clz(inverse_scales) - 2)
        return computed(cls(weights, mixture.means, inverse_scales, reach))

    def mean(self) -> jax.Array:
        """Q4 (lanes,). The means are split at their binary point so that no sum passes 2**29."""
        whole = _total(self.weights * (self.means >> 8))
        fraction = _total(self.weights * (self.means & 255))
        return (whole + (fraction >> 8) + 128) >> 8

    def standardised(self, value: jax.Array) -> jax.Array:
        """Q12 (components, lanes): how many scales `value` - 1/2 lies above each mean."""
        distance = clip((value << 8) - 128 - self.means, -self.reach, self.reach)
        return clip(distance * self.inverse_scales >> 13, -SATURATION, SATURATION)

    def below(self, value: jax.Array) -> jax.Array:
        """Q16 (lanes,): the probability of a sample less than `value`."""
        parts = (Distribution(*row) for row in zip(*map(jnp.unstack, self), strict=True))
        mass = functools.reduce(
            jnp.add, (part.weights * sigmoid(part.standardised(value)) for part in parts)
        )
        return mass >> WEIGHT_BITS + SIGMOID_BITS - 16
