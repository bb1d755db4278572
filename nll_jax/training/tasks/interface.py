"""What the training loop asks of a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import jax

    from nll_jax.format.params import Params

Tree = Any

# update(params, opt_state, grads) -> (params, opt_state)
Update = Callable[[Tree, Tree, Tree], tuple[Tree, Tree]]


def trainable(params: Tree) -> Tree:
    """Returns `params` without its "frozen" entry, which is checkpointed but never optimised."""
    return {key: value for key, value in params.items() if key != "frozen"}


class Batch(NamedTuple):
    """Square crops: NumPy arrays on the host, JAX arrays inside a step.

    Attributes:
        image: int32 (B, h, w, 3), in 0..max_value. For the stack task, see `stack_crops.example`.
        max_value: int32 (B,).
        channels: int32 (B,); 1 means grey, repeated in all three channels.
        seed: uint32 (B,). A task draws all its randomness from these, so that the number of
            devices does not change the update.
    """

    image: Any
    max_value: Any
    channels: Any
    seed: Any


class Task(Protocol):
    """A model with its loss."""

    @property
    def updates_per_step(self) -> int:
        """Optimiser updates in one step. Schedules run over `num_steps` times this."""

    def init(self, rng: jax.Array) -> Tree:
        """Returns fresh float weights as a nested dict. Runs under `jax.jit`."""

    def step(
        self, params: Tree, opt_state: Tree, batch: Batch, update: Update
    ) -> tuple[Tree, Tree, Mapping[str, jax.Array]]:
        """Trains on one device's share of a batch, under `jax.pmap`.

        `update` averages gradients over devices and applies the optimiser; it takes and
        returns `trainable(params)`. The scalar metrics include "loss"; the loop averages them
        over devices.
        """

    def validate(
        self, params: Tree, batch: Batch
    ) -> tuple[Mapping[str, jax.Array], Mapping[str, jax.Array]]:
        """Returns scalars and images. Runs under `jax.jit`.

        An image is (h, w), (h, w, c) or (B, h, w, c): integers in 0..255 or floats in 0..1.
        """

    def export(self, params: Tree, name: str) -> Params:
        """Returns the exact fixed-point model."""

    def restore(self, model: Params, params: Tree) -> Tree:
        """Returns `params` with every part that `model` holds replaced by its float weights."""
