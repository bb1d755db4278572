"""Runs a stack network in floats over crops, as the codec would code them.

A front is a wavefront: the samples that are coded together, one in each lane.
Each crop is a tile of its own. Arrays of lanes hold every crop's lane 0, then every crop's lane 1.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic import least_squares
from nll_jax.arithmetic.fixed_point import clip
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.quantiser import bins_around
from nll_jax.engines.geometry import Schedule
from nll_jax.models.spec import SLOPE
from nll_jax.models.stack import surroundings
from nll_jax.models.stack.network import StackNetwork
from nll_jax.models.stack.surroundings import (
    FLAT_REGRESSORS,
    REGRESSORS,
    NetworkInputs,
    Place,
    Traces,
)
from nll_jax.training.tasks.closed_loop import bits_of
from nll_jax.training.tasks.interface import Batch

_LANES = 16
_FRONTS_A_FIT = least_squares.EQUATIONS_A_FIT * least_squares.FRONT_STRIDE // _LANES


class CodedFront(NamedTuple):
    """One front, as the codec would have met it."""

    inputs: NetworkInputs
    exact: jax.Array  # Q4: the sample before it was rounded to a code.
    lowest: jax.Array  # The lowest value of the sample's bin.
    coded: jax.Array  # Whether the lane holds a sample that is not missing.


def schedule_for(layers: int, side: int) -> tuple[Schedule, int]:
    """A crop's schedule, and its number of fronts, in whole rounds of the fit."""
    schedule = Schedule(layers * side, side, _LANES, SLOPE)
    return schedule, -(-schedule.steps // _FRONTS_A_FIT) * _FRONTS_A_FIT


def by_lane(by_crop: jax.Array) -> jax.Array:
    return jnp.tile(by_crop, _LANES)


def component_weights(mixture: Mixture) -> jax.Array:
    return jax.nn.softmax(mixture.logits * (np.log(2) / 256), axis=0)


def _fitted_weights(sums: jax.Array) -> jax.Array:
    """The weights of a fit for (crops, n + 1, n + 1), in floats; gives (2, n, crops)."""
    # In single precision the ridge must also outweigh the rounding of large sums.
    ridge = least_squares.RIDGE + 1e-6 * jnp.diagonal(sums, axis1=1, axis2=2)
    factor = jnp.linalg.cholesky(sums + ridge[:, None] * jnp.eye(REGRESSORS + 1))
    used = np.arange(REGRESSORS)[:, None] < np.array([FLAT_REGRESSORS, REGRESSORS])
    weights = lax.linalg.triangular_solve(
        factor[:, :-1, :-1],
        factor[:, -1, :-1, None] * used,
        left_side=True,
        lower=True,
        transpose_a=True,
    )
    scaled = clip(jnp.nan_to_num(weights), -32, 32) * 2**surroundings.WEIGHT_BITS
    return jnp.round(scaled).astype(jnp.int32).T


def walk(
    network: StackNetwork, weights: Mapping[str, jax.Array], batch: Batch, tau: jax.Array
) -> tuple[CodedFront, jax.Array]:
    """Returns every coded front, stacked, and each crop's bits a sample."""
    crops, side, _, layers = batch.image.shape
    schedule, fronts = schedule_for(layers, side)
    count = layers * side * side
    samples = batch.image.transpose(3, 1, 2, 0).reshape(count, crops)
    heights = by_lane(jnp.where(batch.channels == 1, layers * side, side))
    settings = heights, jnp.full_like(heights, side), by_lane(tau), by_lane(batch.max_value)
    lanes = np.arange(_LANES, dtype=np.int32)

    def front(history: Traces, fit: jax.Array, time: jax.Array) -> tuple[Traces, tuple]:
        band, column = jnp.divmod(time - SLOPE * lanes, schedule.pitch)
        row = band * _LANES + lanes
        busy = (row >= 0) & (row < layers * side) & (column < side)
        # Idle lanes write to a spare place after the last.
        here = jnp.where(busy, row * side + column, count)

        def at(array: jax.Array, places: jax.Array) -> jax.Array:
            found = array.at[clip(places, 0, count - 1)].get(mode="promise_in_bounds")
            return found.reshape(*places.shape[:-1], -1)

        def read(field: str, offsets: surroundings.Offsets) -> jax.Array:
            back, dy, dx = np.array(offsets, np.int32).T[:, :, None]
            return at(getattr(history, field), here + (dy - back * side) * side + dx)

        rows, columns = (jnp.where(busy, x, 0).repeat(crops) for x in (row, column))
        place = Place(lax.div(rows, heights), lax.rem(rows, heights), columns, *settings)
        seen = surroundings.describe(read, place, fit)
        mixture, _ = network.run(weights, seen.inputs)
        shares = component_weights(mixture)
        mean = clip((shares * mixture.means).sum(0) / 16, 0, 16 * place.max_value)
        mean = jnp.round(mean).astype(jnp.int32)
        exact = at(samples, here)
        coded = busy.repeat(crops) & (exact >= 0)
        bins = bins_around(mean + 8 >> 4, place.tau, place.max_value)
        index = bins.containing(exact + 8 >> 4)
        value = jnp.where(coded, bins.reconstruction(index), seen.filler)
        new = surroundings.traces(seen, value, jnp.where(coded, (value << 4) - mean, 0), ~coded)
        history = jax.tree.map(lambda old, x: old.at[here].set(x.reshape(-1, crops)), history, new)
        lowest = bins.lowest(index)
        bits = coded * bits_of(mixture, shares, lowest, lowest + 2 * place.tau, place.max_value)
        equations = lax.cond(
            time % least_squares.FRONT_STRIDE == 0,
            lambda: (coded * surroundings.equations(seen, new, place.tau)).astype(jnp.int16),
            lambda: jnp.zeros((REGRESSORS + 1, len(coded)), jnp.int16),
        )
        return history, (CodedFront(seen.inputs, exact, lowest, coded), bits, equations)

    def one_round(state: tuple, times: jax.Array) -> tuple[tuple, list]:
        history, sums, fit = state
        tiled = by_lane(fit)
        history, (*kept, equations) = lax.scan(lambda h, t: front(h, tiled, t), history, times)
        equations = equations[:: least_squares.FRONT_STRIDE].swapaxes(0, 1)
        equations = equations.reshape(REGRESSORS + 1, -1, crops).transpose(2, 0, 1)
        equations = equations.astype(jnp.float32)
        share = jnp.mean(jnp.any(equations != 0, axis=1), axis=1)[:, None, None]
        sums += jnp.matmul(equations, equations.mT, precision=lax.Precision.HIGHEST)
        return (
            history,
            sums * (1 - share / 2**least_squares.DECAY_BITS),
            _fitted_weights(sums),
        ), kept

    history = Traces(*(jnp.zeros((count + 1, crops), jnp.int32) for _ in Traces._fields))
    sums = jnp.zeros((crops, REGRESSORS + 1, REGRESSORS + 1))
    fit = jnp.broadcast_to(
        least_squares.first_weights(REGRESSORS)[..., None], (2, REGRESSORS, crops)
    )
    times = jnp.arange(fronts).reshape(-1, _FRONTS_A_FIT)
    _, kept = lax.scan(one_round, (history, sums, fit), times)
    coded_fronts, bits = jax.tree.map(lambda x: x.reshape(fronts, *x.shape[2:]), kept)
    return coded_fronts, bits.reshape(-1, crops).sum(0) / count
