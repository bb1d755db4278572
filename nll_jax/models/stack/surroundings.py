"""What the stack network sees of a sample's surroundings: integer code, for training and coding.

Two linear predictions come first, with weights that are refitted while coding: a flat one from the
sample's own layer, and a full one that adds the layers before. The network corrects the full one.
Its inputs are divided by the recent error, so one set of weights serves every scale of data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import clip, log2, shift_round
from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.models.context.surroundings import normalise
from nll_jax.models.spec import SLOPE, causal_offsets

# (layers back, dy, dx) of each neighbour.
Offsets = tuple[tuple[int, int, int], ...]

NEAR: Offsets = tuple((0, *offset) for offset in causal_offsets()[:20])
# West, north and northwest come first, as in NEAR.
_AROUND = (0, -1), (-1, 0), (-1, -1), (-1, 1), (0, 0), (0, 1), (1, 0), (1, -1), (1, 1)
BEFORE: Offsets = tuple((1, *offset) for offset in (*_AROUND, (0, -2), (-2, 0), (0, 2), (2, 0)))
_CENTRE = 4
LAYERS_BACK = 5
FAR: Offsets = tuple(
    (back, *offset) for back in range(2, LAYERS_BACK + 1) for offset in ((0, -1), (-1, 0), (0, 0))
)
FLAT_REGRESSORS, REGRESSORS = 27, 47
WEIGHT_BITS = 14


class Traces(NamedTuple):
    """What later samples may read of a sample. Each is int32."""

    value: Any
    error: Any  # Q4: the value less the mixture's mean.
    activity: Any  # Q8: a running mean of |error|.
    climate: Any  # Q8: a slower running mean, of the activity.
    flat_error: Any  # Q4: the value less each linear prediction.
    full_error: Any
    missing: Any


class Place(NamedTuple):
    """Where each lane's sample is and how it is coded, as int32 (lanes,)."""

    layer: jax.Array
    row: jax.Array
    column: jax.Array
    height: jax.Array
    width: jax.Array
    tau: jax.Array
    max_value: jax.Array


class NetworkInputs(NamedTuple):
    """All that the network needs."""

    features: jax.Array  # int8 (STACK_FEATURES, lanes), Q5.
    anchor: jax.Array  # Q8: the full prediction.
    scale: jax.Array  # Q4, from 16 to 2**19: the recent error.
    levers: jax.Array  # (2, lanes), Q4: from the anchor towards two other predictions.


class Context(NamedTuple):
    inputs: NetworkInputs
    regressors: jax.Array  # (REGRESSORS, lanes), within 2**20.
    origin: jax.Array  # The sample that the fit measures from.
    filler: jax.Array  # What a missing sample becomes.
    flat: jax.Array  # Q4 predictions.
    full: jax.Array
    activity: jax.Array  # Negative at a tile's first sample.
    climate: jax.Array


# Gives one field of `Traces` at these neighbours; those outside the tile may hold anything.
Read = Callable[[str, Offsets], jax.Array]


def inside(offsets: Offsets, place: Place) -> jax.Array:
    """bool (offsets, lanes): which neighbours lie in the tile, and on an earlier front."""
    back, dy, dx = np.array(offsets, np.int32).T[:, :, None]
    row, column = place.row + dy, place.column + dx
    within = (row >= 0) & (row < place.height) & (column >= 0) & (column < place.width)
    return within & (place.layer >= back) & (dx + SLOPE * (dy - back * place.height) < 0)


def _first_valid(pair: jax.Array, valid: jax.Array, otherwise: jax.Array | int) -> jax.Array:
    return jnp.where(valid[0], pair[0], jnp.where(valid[1], pair[1], otherwise))


def _mean_of(pair: jax.Array, valid: jax.Array, otherwise: jax.Array | int) -> jax.Array:
    first = _first_valid(pair, valid, otherwise)
    return (first + jnp.where(valid[1], pair[1], first)) >> 1


def _differences(
    offsets: Offsets, values: jax.Array, valid: jax.Array, origin: jax.Array
) -> jax.Array:
    """Each neighbour less the origin. Outside, the slope at the sample carries on."""
    west, north, corner = values[:3]
    across, down = jnp.where(valid[2], north - corner, 0), jnp.where(valid[2], west - corner, 0)
    _, dy, dx = np.array(offsets, np.int32).T[:, :, None]
    return computed(jnp.where(valid, values - origin, across * (dx + 1) + down * dy))


def _sum_of_magnitudes(x: jax.Array) -> jax.Array:
    return jnp.abs(x).sum(0)


def describe(read: Read, place: Place, weights: jax.Array) -> Context:
    """The inputs for one sample in each lane. `weights` is (2, REGRESSORS, 1 or lanes), Q14."""

    def trace(field: str, offsets: Offsets) -> jax.Array:
        return computed(jnp.where(inside(offsets, place), read(field, offsets), 0))

    near, before = inside(NEAR, place), inside(BEFORE, place)
    values, earlier = trace("value", NEAR), trace("value", BEFORE)
    start = jnp.where(place.layer > 0, earlier[_CENTRE], place.max_value >> 1)
    origin, filler = _first_valid(values, near, start), _mean_of(values, near, start)
    own = _differences(NEAR, values, near, origin)
    other = _differences(BEFORE, earlier, before, _first_valid(earlier, before, earlier[_CENTRE]))
    far = trace("value", FAR).reshape(-1, 3, len(origin)).swapaxes(0, 1)
    far_inside = inside(FAR, place).reshape(-1, 3, len(origin)).swapaxes(0, 1)
    far = jnp.where(far_inside, far - _first_valid(far, far_inside, far[2]), 0)
    errors, errors_before = trace("error", NEAR[:10]), trace("error", BEFORE[:9])
    step = 2 * place.tau + 1
    # Where a bin is wider than the error, the last four tell what rounding took from a neighbour.
    rounding = clip(errors[:4], -6 * step, 6 * step)
    rest = far[1:].swapaxes(0, 1).reshape(-1, len(origin))
    regressors = joined([own[1:], errors[:4] >> 2, rounding, other[1:], rest])

    # The sums wrap, and so are exact whenever the prediction is within 2**17 of the origin.
    sums = computed((weights * regressors).sum(1))
    anchors = clip((origin << 8) + shift_round(sums, WEIGHT_BITS - 8), 0, place.max_value << 8)
    flat, full = computed(shift_round(anchors, 4))

    beside = NEAR[0], NEAR[3]
    activity_before = trace("activity", BEFORE[_CENTRE : _CENTRE + 1] + BEFORE[8:9])
    inherited = jnp.where(place.layer > 0, activity_before[0], -1)
    activity = _mean_of(read("activity", beside), inside(beside, place), inherited)
    climate = _mean_of(read("climate", beside), inside(beside, place), jnp.maximum(activity, 0))
    scale = (_sum_of_magnitudes(errors[:4]) >> 2) + (jnp.maximum(activity, 0) >> 4)
    scale = jnp.where(activity < 0, 2 * place.max_value, scale)
    scale = computed(jnp.minimum(scale + 16 + 8 * place.tau, 2**19))
    # A slope that carries on past the border is within 2**19, so these are within 2**24.
    offsets = computed((own[:10] + origin << 4) - full)
    contrast = computed(jnp.minimum((_sum_of_magnitudes(offsets[:4]) >> 2) + scale, 2**19))
    by_scale = scale, lax.div(jnp.int32(2**27), scale)
    by_contrast = contrast, lax.div(jnp.int32(2**27), contrast)
    levers = clip(jnp.stack([flat, filler << 4]) - full, -8 * scale, 8 * scale)
    flat_errors, full_errors = trace("flat_error", NEAR[:4]), trace("full_error", NEAR[:4])

    signed = [
        2 * errors,
        2 * errors_before,
        2 * flat_errors[:2],
        2 * full_errors[:2],
        2 * levers,
        (offsets[0] + offsets[1] - offsets[2])[None],
        ((shift_round(full, 4) << 4) - full << 2)[None],
    ]
    shapes = other[np.array([0, 1, 5, 6, 7, 8])] - other[_CENTRE] << 4
    change = jnp.where(place.layer > 0, (earlier[_CENTRE] << 4) - full, 0)
    sizes = [
        contrast,
        jnp.maximum(activity, 0) >> 4,
        climate >> 4,
        activity_before[0] >> 4,
        activity_before[1] >> 4,
        _sum_of_magnitudes(errors[4:]) >> 3,
        _sum_of_magnitudes(errors_before[:4]) >> 2,
        _sum_of_magnitudes(errors_before[5:]) >> 2,
        jnp.abs(errors_before[_CENTRE]),
        _sum_of_magnitudes(flat_errors) >> 2,
        _sum_of_magnitudes(full_errors) >> 2,
        jnp.abs(flat - full),
        _sum_of_magnitudes(shapes) >> 3,
        full >> 2,
    ]
    log_scale = log2(scale)
    ends = normalise(jnp.stack([full, (place.max_value << 4) - full]) >> 1, *by_scale)
    flags = [
        place.row == 0,
        place.row == 1,
        place.column == 0,
        place.column == 1,
        place.column == place.width - 1,
        place.layer == 0,
        place.row & 1 == 0,
        place.column & 1 == 0,
        place.tau > 0,
    ]
    summary = [
        (log_scale - log2(step) >> 4) - 96,
        log2(step) >> 4,
        (log2(jnp.minimum(place.layer * place.height + place.row, 127) + 1) >> 5) - 56,
    ]
    rows = [
        normalise(jnp.concatenate(signed), *by_scale),
        normalise(jnp.concatenate([offsets, shapes, change[None]]), *by_contrast),
        (log2(jnp.stack(sizes) + 2) - log_scale >> 4) + 16,
        (127 - ends) >> 1,
        32 * trace("missing", NEAR[:4]),
        32 * jnp.stack(flags),
        jnp.stack(summary),
    ]
    features = joined([clip(row, -127, 127).astype(jnp.int8) for row in rows])
    inputs = NetworkInputs(features, anchors[1], scale, levers)
    return Context(inputs, regressors, origin, filler, flat, full, activity, climate)


def traces(context: Context, value: jax.Array, error: jax.Array, missing: jax.Array) -> Traces:
    """Returns a sample's traces. A missing sample's value must be the filler, and its error 0."""
    size, known = jnp.abs(error) << 4, jnp.maximum(context.activity, 0)
    # The first error of a tile says nothing about the second, so it counts for little.
    activity = jnp.where(context.activity < 0, size >> 5, known + (size - known >> 3))
    activity = jnp.where(missing, known, activity)
    return Traces(
        value,
        error,
        activity,
        context.climate + (activity - context.climate >> 4),
        jnp.where(missing, 0, (value << 4) - context.flat),
        jnp.where(missing, 0, (value << 4) - context.full),
        missing.astype(jnp.int32),
    )


def equations(context: Context, new: Traces, tau: jax.Array) -> jax.Array:
    """(REGRESSORS + 1, lanes), within ±4095: the regressors and what they should have given.

    Each is divided by the error there, so that neither a busy area nor one wild sample, nor a layer
    of another scale, outweighs the rest.
    """
    rows = joined([context.regressors, (new.value - context.origin)[None]])
    error = (jnp.maximum(context.activity, 0) >> 4) + (jnp.abs(new.error) >> 2) + 16 + 8 * tau
    divisor = jnp.maximum(error, (jnp.abs(rows).max(0) >> 4) + 1)
    return clip(shift_round(rows * lax.div(jnp.int32(2**22), divisor), 14), -4095, 4095)
