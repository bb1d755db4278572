"""One training step over all devices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from nll_jax.training.optimizer import DEVICE_AXIS, Optimizer, OptimizerState
from nll_jax.training.tasks.interface import Batch, Task, Tree, trainable


class State(NamedTuple):
    """All that a checkpoint holds. The place in the data follows from the step number."""

    params: Tree
    optimizer: OptimizerState


class Outcome(NamedTuple):
    """What a step tells the host, the same on every host.

    Attributes:
        metrics: the task's scalars, averaged over devices.
        applied: false if the step was dropped because its loss, its weights or all its
            gradients were not finite.
        stop: whether any host asked to stop.
    """

    metrics: dict[str, Any]
    applied: Any
    stop: Any


def build_step(
    task: Task, optimizer: Optimizer
) -> Callable[[State, Batch, Any], tuple[State, Outcome]]:
    """Returns step(state, batch, stop). `batch` and `stop` lead with a local device axis."""

    def step(state: State, batch: Batch, stop: jax.Array) -> tuple[State, Outcome]:
        before = state.optimizer
        params, after, metrics = task.step(state.params, before, batch, optimizer.update)
        metrics = {name: jnp.mean(value, dtype=jnp.float32) for name, value in metrics.items()}
        metrics = jax.lax.pmean(metrics, DEVICE_AXIS)
        updates = after.count - before.count
        applied = (
            jnp.isfinite(metrics["loss"])
            & jnp.isfinite(optax.tree.norm(trainable(params)))
            & (after.skipped - before.skipped < updates)
        )
        dropped = before._replace(count=after.count, skipped=before.skipped + updates)
        state = optax.tree.where(applied, State(params, after), State(state.params, dropped))
        return state, Outcome(metrics, applied, jax.lax.pmax(stop, DEVICE_AXIS) > 0)

    return jax.pmap(step, DEVICE_AXIS, in_axes=(None, 0, 0), out_axes=None)


def replicate(state: State) -> State:
    """Places `state` as a step returns it; otherwise the second step would compile again."""
    mesh = jax.sharding.Mesh(jax.local_devices(), (DEVICE_AXIS,))
    return jax.device_put(state, jax.NamedSharding(mesh, jax.P()))


def split_over_devices(batch: Batch, count: int) -> Batch:
    """Reshapes (B, ...) to (count, B / count, ...)."""
    return Batch(*(field.reshape(count, -1, *field.shape[1:]) for field in batch))
