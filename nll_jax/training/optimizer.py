"""Adam with clipping and a schedule, on all the weights as one vector.

One vector makes an update a handful of kernels and one collective however many layers there
are, which matters to tasks that update hundreds of times inside a step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from ml_collections import ConfigDict

from nll_jax.arithmetic.xla_hints import precision_for
from nll_jax.errors import NllError
from nll_jax.training.tasks.interface import Tree, trainable

DEVICE_AXIS = "devices"


class OptimizerState(NamedTuple):
    """Adam's moments, the updates asked for so far, and how many of those were dropped."""

    adam: Tree
    count: jax.Array  # type: ignore[assignment]  # Hides tuple.count, as in Optax.
    skipped: jax.Array


def build_schedule(settings: ConfigDict, total_updates: int) -> optax.Schedule:
    """Returns the learning rate as a function of the number of updates made."""
    peak = settings.learning_rate
    warmup = int(settings.warmup_fraction * total_updates)
    rest = max(total_updates - warmup, 1)
    match settings.schedule:
        case "constant":
            main = optax.constant_schedule(peak)
        case "step":
            boundary = round(settings.decay_fraction * total_updates) - warmup
            main = optax.piecewise_constant_schedule(peak, {boundary: settings.decay_factor})
        case "linear":
            main = optax.linear_schedule(peak, 0.0, rest)
        case "cosine":
            main = optax.cosine_decay_schedule(peak, rest)
    if not warmup:
        return main
    return optax.join_schedules(
        [optax.linear_schedule(peak / warmup, peak, warmup), main], [warmup]
    )


def _span_of_weights(tree: Tree, prefix: str) -> tuple[int, int]:
    """Where the weights under the path `prefix` lie in the ravelled tree; (0, 0) for no path."""
    if not prefix:
        return 0, 0
    offset, spans = 0, []
    for path, leaf in jax.tree.leaves_with_path(tree):
        if f"{jax.tree_util.keystr(path, simple=True, separator='/')}/".startswith(f"{prefix}/"):
            spans.append((offset, offset + leaf.size))
        offset += leaf.size
    if not spans:
        raise NllError(f"optimizer.clip_apart is {prefix!r}, but the model has no such weights")
    return spans[0][0], spans[-1][1]


class Optimizer:
    """The `update` that tasks are handed, with its state."""

    def __init__(self, settings: ConfigDict, total_updates: int) -> None:
        self.schedule = build_schedule(settings, total_updates)
        self._adam = optax.scale_by_adam(settings.beta1, settings.beta2, settings.epsilon)
        self._clip_norm = settings.clip_norm
        self._separately_clipped = settings.get("clip_apart", "")
        self._weight_decay = settings.weight_decay

    def init(self, params: Tree) -> OptimizerState:
        zero = jnp.zeros((), jnp.int32)
        return OptimizerState(self._adam.init(ravel_pytree(trainable(params))[0]), zero, zero)

    def update(
        self, params: Tree, state: OptimizerState, grads: Tree
    ) -> tuple[Tree, OptimizerState]:
        """Applies the mean of all devices' gradients, unless it is not finite."""
        gradient, unravel = ravel_pytree(grads)
        if jax.lax.axis_size(DEVICE_AXIS) > 1:
            gradient = jax.lax.pmean(gradient, DEVICE_AXIS)
        start, stop = _span_of_weights(grads, self._separately_clipped)
        parts = jnp.split(gradient, [start, stop]) if stop else [gradient]
        squares = [jnp.vdot(part, part, precision=precision_for(part.dtype)) for part in parts]
        finite = jnp.isfinite(sum(squares))
        if self._clip_norm:
            if stop:
                squares[0] = squares[2] = squares[0] + squares[2]
            limit = self._clip_norm
            gradient = jnp.concatenate(
                [
                    part * (limit / jnp.maximum(jnp.sqrt(square), limit))
                    for part, square in zip(parts, squares, strict=True)
                ]
            )
        direction, adam = self._adam.update(gradient, state.adam)
        rate = self.schedule(state.count)

        def moved(weight: jax.Array, change: jax.Array) -> jax.Array:
            if self._weight_decay and weight.ndim >= 2:
                change += self._weight_decay * weight
            return jnp.where(finite, weight - rate * change, weight)

        return jax.tree.map(moved, params, unravel(direction)), OptimizerState(
            adam=optax.tree.where(finite, adam, state.adam),
            count=state.count + 1,
            skipped=state.skipped + ~finite,
        )
