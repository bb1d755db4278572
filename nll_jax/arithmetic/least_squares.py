"""A linear predictor that is refitted while coding, by Cholesky's method in integers.

This is the only 64-bit arithmetic in a model: in a smooth field the neighbours differ by a thousand
times the error that is left, and the sums hold the square of that ratio.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

FRONT_STRIDE = 3  # One front in so many gives equations.
EQUATIONS_A_FIT = 192
DECAY_BITS = 3  # Each fit forgets 2**-DECAY_BITS of the sums.
RIDGE = 1024

_SCALE_BITS = 18
_LARGEST_FACTOR = 2**28
_LARGEST_WEIGHT = 2**25  # Q20.


class Fit(NamedTuple):
    # (n + 1, n + 1, 2): the 32-bit halves of the sums of products of the equations' terms. At most
    # 319 equations come between two fits, and a product is below 2**24, so with the decay a sum is
    # below 2**36.
    sums: Any
    pending: Any  # Equations since the last fit.
    weights: Any  # int32 (2, n), Q14: a fit on the first `flat_count` regressors, and on all.


def first_weights(count: int) -> np.ndarray:
    """Returns the weights before any fit, which predict half of the first regressor."""
    return np.tile(np.eye(1, count, dtype=np.int32) << 13, (2, 1))


def start(count: int) -> Fit:
    return Fit(np.zeros((count + 1, count + 1, 2), np.int32), np.int32(0), first_weights(count))


def observe(fit: Fit, equations: jax.Array, flat_count: int) -> Fit:
    """Adds int32 (n + 1, lanes) equations within ±4095, and fits again when enough have come.

    Those that are all zero do not count, so a flat background does not wear the sums away.
    """
    products = equations @ equations.T  # 128 lanes of them stay below 2**31.
    pending = fit.pending + jnp.any(equations != 0, axis=0).sum(dtype=jnp.int32)
    with jax.enable_x64(True):
        sums = lax.bitcast_convert_type(fit.sums, jnp.int64) + products.astype(jnp.int64)
        sums, pending, weights = lax.cond(
            pending >= EQUATIONS_A_FIT,
            lambda: (sums - (sums >> DECAY_BITS), jnp.int32(0), _solve(sums, flat_count)),
            lambda: (sums, pending, fit.weights),
        )
        return Fit(lax.bitcast_convert_type(sums, jnp.int32), pending, weights)


def _square_root(x: jax.Array) -> jax.Array:
    """Returns the root rounded down, for x below 2**56."""

    def refine(bit: jax.Array, root: jax.Array) -> jax.Array:
        larger = root + (jnp.int64(2**27) >> bit)
        return jnp.where(larger * larger <= x, larger, root)

    return lax.fori_loop(0, 28, refine, jnp.int64(0))


def _solve(sums: jax.Array, flat_count: int) -> jax.Array:
    """Returns the weights of a `Fit`.

    The Cholesky factor of the first `flat_count` regressors is a corner of the whole factor. It is
    held within 2**28 and the weights within 2**25, so with fewer than 64 regressors no sum reaches
    2**63.
    """
    count = len(sums) - 1
    index = np.arange(count + 1, dtype=np.int32)
    scaled = sums + RIDGE * jnp.eye(count + 1, dtype=jnp.int64) << _SCALE_BITS

    def add_column(j: jax.Array, factor: jax.Array) -> jax.Array:
        rest = scaled[j] - (factor * factor[j]).sum(1)
        root = _square_root(jnp.maximum(rest[j], RIDGE << _SCALE_BITS - 1))
        below = jnp.clip(lax.div(rest, root), -_LARGEST_FACTOR, _LARGEST_FACTOR)
        return factor.at[:, j].set(jnp.where(index > j, below, root * (index == j)))

    factor = lax.fori_loop(0, count, add_column, jnp.zeros((count + 1, count), jnp.int64))

    def add_weight(step: jax.Array, weights: jax.Array) -> jax.Array:
        j = count - 1 - step
        rest = (factor[count, j] << 20) - (weights * factor[:count, j]).sum(1)
        weight = jnp.clip(lax.div(rest, factor[j, j]), -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        return weights.at[:, j].set(weight * (j < np.array([flat_count, count], np.int32)))

    weights = lax.fori_loop(0, count, add_weight, jnp.zeros((2, count), jnp.int64))
    return (weights + 32 >> 6).astype(jnp.int32)
