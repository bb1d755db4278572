"""Elementwise fixed-point functions on int32 arrays. "Qn" means scaled by 2**n."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def clip(x: jax.Array, low: jax.Array | int, high: jax.Array | int) -> jax.Array:
    """`jnp.clip`, without the nested function that it would add to every trace."""
    return jnp.minimum(jnp.maximum(x, low), high)


def shift_round(x: jax.Array, bits: int) -> jax.Array:
    """x / 2**bits to the nearest integer, halves up."""
    return (x + (1 << (bits - 1))) >> bits


def log2(x: jax.Array) -> jax.Array:
    """log2 of 1 <= x < 2**31 in Q8, exact at powers of two and linear between them."""
    zeros = lax.clz(x)
    return ((30 - zeros) << 8) + ((x << (zeros - 1)) >> 22)


def exp2(x: jax.Array) -> jax.Array:
    """floor(2**x) to about one part in 5000, for x in Q8 below 30."""
    fraction = x & 255
    # A cubic for 2**fraction in Q15, equal to it at 0 and 1.
    cubic = 2564 * fraction >> 8
    cubic = (cubic + 7410) * fraction >> 8
    cubic = (cubic + 22794) * fraction >> 8
    return ((cubic + 32768) << 15) >> jnp.minimum(30 - (x >> 8), 31)


def look_up(table: np.ndarray | jax.Array, index: jax.Array) -> jax.Array:
    """table[index], for indices known to be in range."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
