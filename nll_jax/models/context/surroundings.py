"""What a context network sees of a pixel's surroundings: integer code, for training and coding.

The three planes are green, red less green and blue less green, in Q4. Each plane's inputs are
divided by its local contrast and its outputs multiplied by it, so eight bits are enough for any
sample depth and one set of weights serves them all.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import clip, log2, shift_round
from nll_jax.arithmetic.xla_hints import computed, joined
from nll_jax.models.spec import GUIDE_OFFSETS, NetworkSpec, Offsets, causal_offsets

CHANNEL_ORDER = (1, 0, 2)
GUIDE_CENTRE = GUIDE_OFFSETS.index((0, 0))
ACTIVITY_OFFSETS: Offsets = ((0, -1), (-1, 1))


class Window(NamedTuple):
    """Earlier pixels, as int32 (neighbours, 3, lanes); those outside the tile may hold anything."""

    values: jax.Array  # Q4 planes.
    errors: jax.Array  # Q4 reconstruction less the mixture's mean.
    activity: jax.Array  # Q8 running mean of |error|, at ACTIVITY_OFFSETS.


class Place(NamedTuple):
    """Where each lane's pixel is and how it is coded, as int32 (lanes,)."""

    row: jax.Array
    column: jax.Array
    width: jax.Array
    tau: jax.Array
    max_value: jax.Array
    grey: jax.Array


class GuideWindow(NamedTuple):
    """The lossy layer around each lane's pixel."""

    samples: jax.Array  # int32 (GUIDE_OFFSETS, 3, lanes), in coding order.
    features: jax.Array  # int32 (U, lanes), Q8; the paper's u.


class Context(NamedTuple):
    features: jax.Array  # int8 (features, lanes), Q5.
    differences: jax.Array  # int32 (neighbours, 3, lanes), Q1, within 2**15.
    guide_features: jax.Array | None
    guide_differences: jax.Array | None
    base: jax.Array  # (3, lanes), Q4 planes.
    contrast: jax.Array  # (3, lanes), Q4, from 16 to 2**19.
    gain: jax.Array  # (3, lanes), 2**27 / contrast.
    activity: jax.Array  # (3, lanes), Q8; negative where there is no neighbour to take it from.


class Pixel(NamedTuple):
    """A coded pixel in each lane."""

    planes: jax.Array  # int32 (3, lanes), Q4.
    errors: jax.Array  # int32 (3, lanes), Q4.
    anchors: jax.Array  # (3, lanes), Q8: the linear filter's prediction of the planes.
    outputs: tuple[jax.Array, ...]  # Each channel's last layer.


def to_planes(samples: jax.Array) -> jax.Array:
    """(..., 3, lanes) samples in coding order to Q4 planes."""
    return (samples - samples[..., :1, :] * np.array([[0], [1], [1]], np.int32)) << 4


def inside(offsets: Offsets, place: Place) -> jax.Array:
    """bool (offsets, 1, lanes): which neighbours lie in the tile."""
    dy, dx = np.array(offsets, np.int32).T[:, :, None, None]
    column = place.column + dx
    return (place.row + dy >= 0) & (column >= 0) & (column < place.width)


def window_offsets(spec: NetworkSpec) -> tuple[Offsets, Offsets, Offsets]:
    """The neighbours in each field of a `Window`."""
    offsets = causal_offsets()
    return offsets[: spec.neighbours], offsets[: spec.errors], ACTIVITY_OFFSETS


def guide_window(
    around: jax.Array, features: jax.Array, place: Place, height: jax.Array | int
) -> GuideWindow:
    """Replaces the lossy image's samples outside the tile by the pixel's own."""
    below = place.row + np.array([dy for dy, _ in GUIDE_OFFSETS], np.int32)[:, None, None]
    valid = inside(GUIDE_OFFSETS, place) & (below < height)
    return GuideWindow(jnp.where(valid, around, around[GUIDE_CENTRE]), features)


def normalise(x: jax.Array, contrast: jax.Array, gain: jax.Array) -> jax.Array:
    """Q4 x over the contrast, in Q5 within ±127. The product is at most 2**29."""
    return clip(shift_round(clip(x, -4 * contrast, 4 * contrast) * gain, 22), -127, 127)


def _mean_of_pair(pair: jax.Array, valid: jax.Array, otherwise: jax.Array | int) -> jax.Array:
    first = jnp.where(valid[0], pair[0], jnp.where(valid[1], pair[1], otherwise))
    return (first + jnp.where(valid[1], pair[1], first)) >> 1


def _rows(features: jax.Array) -> jax.Array:
    return computed(features.astype(jnp.int8)).reshape(-1, features.shape[-1])


def _filter_inputs(differences: jax.Array) -> jax.Array:
    return clip(differences >> 3, -(2**15), 2**15)


def describe(window: Window, place: Place, guide: GuideWindow | None) -> Context:
    """The network's inputs for one pixel in each lane."""
    valid = inside(causal_offsets()[: len(window.values)], place)
    if guide is None:
        start = place.max_value * np.array([[8], [0], [0]], np.int32)
    else:
        guide_planes = to_planes(guide.samples)
        start = guide_planes[GUIDE_CENTRE]
    base = computed(_mean_of_pair(window.values[:2], valid[:2], start))
    differences = computed(jnp.where(valid, window.values - base, 0))
    errors = computed(jnp.where(valid[: len(window.errors)], window.errors, 0))
    activity = _mean_of_pair(window.activity, inside(ACTIVITY_OFFSETS, place), -1)

    spread = 2 * jnp.abs(differences[:4]).sum(0) + jnp.abs(differences[4:10]).sum(0)
    contrast = (spread >> 4) + (jnp.abs(errors[:4]).sum(0) >> 2) + (jnp.maximum(activity, 0) >> 5)
    # A tile's first pixel has no neighbours, so its contrast is taken from the samples' range.
    contrast = jnp.where(activity < 0, 2 * place.max_value, contrast)
    contrast = computed(jnp.minimum(contrast + 16 + 8 * place.tau, 2**19))
    gain = computed(lax.div(jnp.int32(2**27), contrast))

    features = joined(
        [
            _rows(normalise(differences, contrast, gain)),
            _rows(normalise(2 * errors, contrast, gain)),
            _summary(base, contrast, gain, activity, place),
        ]
    )
    guide_features = guide_differences = None
    if guide is not None:
        ahead = guide_planes - base
        guide_differences = _filter_inputs(ahead)
        own = clip(guide.features >> 3, -127, 127).astype(jnp.int8)
        guide_features = joined([_rows(normalise(ahead, contrast, gain)), own])
    return Context(
        features,
        _filter_inputs(differences),
        guide_features,
        guide_differences,
        base,
        contrast,
        gain,
        activity,
    )


# Each row is (row mask, row value, column mask, column value): a flag that is set where
# `row & mask == value` and likewise for the column. They mark the tile's first rows and columns,
# and the grids that chroma subsampling, colour mosaics and JPEG blocks leave in an image.
_GRID_FLAGS = np.array(
    [
        (-1, 0, 0, 0),
        (-2, 0, 0, 0),
        (0, 0, -1, 0),
        (0, 0, -2, 0),
        (1, 0, 1, 0),
        (1, 0, 1, 1),
        (1, 1, 1, 0),
        (1, 1, 1, 1),
        (7, 0, 0, 0),
        (0, 0, 7, 0),
        (2, 0, 0, 0),
        (0, 0, 2, 0),
    ],
    np.int32,
).T[:, :, None]


def _summary(
    base: jax.Array, contrast: jax.Array, gain: jax.Array, activity: jax.Array, place: Place
) -> jax.Array:
    """int8 (SUMMARY_FEATURES, lanes): scales, levels, tau and position."""
    log_contrast = log2(contrast) - (4 << 8)
    log_step = log2(2 * place.tau + 1)
    level = base + base[:1] * np.array([[0], [1], [1]], np.int32)
    top = place.max_value << 4
    # How close the nearer end of the range is, signed; zero when both are far.
    near_end = normalise(jnp.maximum(level, 0) >> 1, contrast[:1], gain[:1]) - normalise(
        jnp.maximum(top - level, 0) >> 1, contrast[:1], gain[:1]
    )
    row_mask, row_value, column_mask, column_value = _GRID_FLAGS
    flags = ((place.row & row_mask) == row_value) & ((place.column & column_mask) == column_value)
    rows = [
        ((log_contrast - log_step) >> 4) - 32,
        (log2(jnp.maximum(activity, 0) + 8) - log_contrast - (6 << 8)) >> 3,
        ((level << 2) >> (31 - lax.clz(place.max_value + 1))) - 32,
        near_end >> 1,
        32 * flags,
        (log_step >> 4)[None],
        32 * (place.tau > 0)[None],
        32 * (place.max_value > 255)[None],
        32 * place.grey[None],
        32 * (place.column == place.width - 1)[None],
        (log_contrast[:1] >> 5) - 24,
    ]
    return joined([clip(row, -127, 127).astype(jnp.int8) for row in rows])


def earlier_channels(context: Context, planes: jax.Array, errors: jax.Array) -> jax.Array:
    """int8 (4 * channels, lanes): what the channels already coded at this pixel showed.

    `planes` and `errors` are Q4 (channels, lanes).
    """
    done = len(planes)
    own = context.contrast[:done], context.gain[:done]
    rows = [
        normalise(2 * errors, *own),
        normalise(planes - context.base[:done], *own),
        normalise(errors, context.contrast[done], context.gain[done]),
        clip((log2(jnp.abs(errors) + 4) - log2(own[0]) + (2 << 8)) >> 4, -127, 127),
    ]
    return joined([row.astype(jnp.int8) for row in rows])


def next_activity(context: Context, errors: jax.Array) -> jax.Array:
    """The running mean of |error| once this pixel's Q4 errors (3, lanes) are known."""
    size = jnp.abs(errors) << 4
    # The first error of a tile says nothing about the second, so it counts for little.
    return jnp.where(
        context.activity < 0, size >> 5, context.activity + ((size - context.activity) >> 3)
    )
