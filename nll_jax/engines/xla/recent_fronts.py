"""The last few wavefronts, laid out so that a neighbour in every lane is one contiguous slice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.engines.geometry import LANES, MAX_TILE_SIDE
from nll_jax.models.context.surroundings import Window
from nll_jax.models.spec import REACH, Offsets

_FRONTS = 16  # More than any neighbour's lag.
_PLANES = 3 * len(Window._fields)


class History(NamedTuple):
    # (fronts, planes, REACH + LANES), a ring. The first REACH lanes stand for the rows above
    # lane 0, which the last lanes coded one band earlier.
    fronts: jax.Array
    # (MAX_TILE_SIDE, planes, REACH), a ring: those last lanes, until lane 0 needs them.
    tails: jax.Array

    @classmethod
    def empty(cls) -> "History":
        shapes = (_FRONTS, _PLANES, REACH + LANES), (MAX_TILE_SIDE, _PLANES, REACH)
        return cls(*(jax.device_put(np.zeros(shape, np.int32)) for shape in shapes))

    def read(self, time: jax.Array, field: str, offsets: Offsets, slope: int) -> jax.Array:
        """(offsets, 3, LANES): one field of `Window` at these neighbours."""
        dy, dx = np.array(offsets, np.int32).T
        plane = np.full_like(dy, 3 * Window._fields.index(field))
        starts = np.stack([dx + slope * dy, plane, REACH + dy], axis=1)
        starts = (starts + time * np.array([1, 0, 0], np.int32)) & np.array(
            [_FRONTS - 1, -1, -1], np.int32
        )
        numbers = lax.GatherDimensionNumbers((1, 2), (0,), (0, 1, 2))
        return computed(
            lax.gather(
                self.fronts, computed(starts), numbers, (1, 3, LANES), mode="promise_in_bounds"
            )
        )

    def write(self, time: jax.Array, new: Window, lanes: jax.Array, delay: jax.Array) -> "History":
        """Adds the front of `time`. `delay` is the pitch less slope * lanes."""
        front = joined(new)
        tail = lax.dynamic_slice_in_dim(front, lanes - REACH, REACH, axis=1)
        tails = lax.dynamic_update_index_in_dim(self.tails, tail, time & MAX_TILE_SIDE - 1, 0)
        above = lax.dynamic_index_in_dim(tails, time - delay & MAX_TILE_SIDE - 1, keepdims=False)
        front = computed(jnp.concatenate([computed(above), front], axis=1))
        fronts = lax.dynamic_update_index_in_dim(self.fronts, front, time & _FRONTS - 1, 0)
        return History(fronts, tails)
