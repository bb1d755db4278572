"""Trains the stack network of an adaptive model. Its other networks stay as they were given."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from ml_collections import ConfigDict

from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.errors import NllError
from nll_jax.models.stack.network import StackNetwork
from nll_jax.training.data.stack_crops import TAUS
from nll_jax.training.tasks import stack_walk
from nll_jax.training.tasks.closed_loop import bits_of
from nll_jax.training.tasks.interface import Batch, Tree, Update
from nll_jax.training.tasks.small_networks import SmallNetworks, clip_to_stored_range

_VALIDATION_TAUS = (0, 2)


class StackTask(SmallNetworks):
    """One step codes each crop as the codec would, then updates on its fronts in random order."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config, ["stack"])
        if self.spec.stack is None:
            raise NllError("the task 'stack' needs model.stack; start from configs/stack.py")
        arithmetic = FloatArithmetic(jnp.dtype(config.compute_dtype))
        self._network = StackNetwork(self.spec.stack, arithmetic)
        self._value_weight = config.model.value_weight
        _, self._fronts = stack_walk.schedule_for(config.data.layers, config.data.crop_size)
        self.updates_per_step = config.model.passes * self._fronts

    def step(
        self, params: Tree, opt_state: Tree, batch: Batch, update: Update
    ) -> tuple[Tree, Tree, dict[str, jax.Array]]:
        tau = jnp.array(TAUS)[batch.seed % len(TAUS)]
        fronts, rates = stack_walk.walk(self._network, params["stack"], batch, tau)
        # What counts is the share of a file that is saved, so cheap crops weigh more.
        weight = stack_walk.by_lane(1 / (rates + 0.4))
        tau, max_value = stack_walk.by_lane(tau), stack_walk.by_lane(batch.max_value)
        # Where the samples were rounded from finer ones, they are known to an eighth of a code.
        has_fractions = jnp.any(jnp.maximum(batch.image, 0) & 15, axis=(1, 2, 3))
        inset = stack_walk.by_lane(has_fractions * (7 / 16))

        def loss(weights: Tree, front: stack_walk.CodedFront) -> jax.Array:
            mixture, _ = self._network.run(weights["stack"], front.inputs)
            shares, low = stack_walk.component_weights(mixture), front.lowest
            bits = bits_of(mixture, shares, low, low + 2 * tau, max_value)
            # A wide bin says little about where in it the mean lies; the exact value does.
            value = front.exact / 16
            exact = bits_of(mixture, shares, value + inset, value - inset, max_value)
            return jnp.mean(front.coded * weight * (bits + self._value_weight * exact))

        def learn(carry: Tree, index: jax.Array) -> tuple[Tree, jax.Array]:
            weights, state = carry
            value, grads = jax.value_and_grad(loss)(
                weights, jax.tree.map(lambda x: x[index], fronts)
            )
            weights, state = update(weights, state, grads)
            return (clip_to_stored_range(weights), state), value

        # The order is the same on every device, so that their number does not change the update.
        order = np.random.default_rng(0).permutation(self.updates_per_step) % self._fronts
        (weights, opt_state), losses = lax.scan(
            learn, ({"stack": params["stack"]}, opt_state), order
        )
        metrics = {"loss": losses.mean(), "bpsp_stack": rates.mean()}
        return {**params, **weights}, opt_state, metrics

    def validate(
        self, params: Tree, batch: Batch
    ) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        def rate(tau: jax.Array) -> jax.Array:
            taus = jnp.full_like(batch.max_value, tau)
            return stack_walk.walk(self._network, params["stack"], batch, taus)[1].mean()

        rates = lax.map(rate, jnp.array(_VALIDATION_TAUS))
        names = (f"bpsp_tau{tau}_stack" for tau in _VALIDATION_TAUS)
        return dict(zip(names, rates, strict=True)), {}
