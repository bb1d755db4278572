"""The small network that predicts a sample of a stack from its surroundings."""

from collections.abc import Mapping
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp

from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.models.mixture_network import MixtureNetwork
from nll_jax.models.spec import STACK_FEATURES, STACK_LEVERS, StackSpec
from nll_jax.models.stack.surroundings import NetworkInputs


class StackNetwork(MixtureNetwork):
    """A plain chain of layers. They bear the names of a context network's first channel."""

    @nn.compact
    def __call__(self, inputs: NetworkInputs) -> tuple[Mixture, jax.Array]:
        """Returns the mixture, and the last layer's output."""
        spec, hidden = self.spec, inputs.features
        for index in range(spec.depth):
            hidden = self._layer({f"trunk{index}": hidden}, spec.width)
        for index in range(spec.head_depth):
            hidden = self._layer({f"head0_{index}": hidden}, spec.head_width)
        levers = list(jnp.unstack(inputs.levers))
        size = (3 + len(levers)) * spec.components
        output = self._layer({"output0": hidden}, size, rectify=False)
        return self._mixture(output, inputs.anchor, inputs.scale, levers), output

    @nn.nowrap
    def run(
        self, weights: Mapping[str, jax.Array], inputs: NetworkInputs
    ) -> tuple[Mixture, jax.Array]:
        """Applies the module with these weights."""
        return cast(tuple[Mixture, jax.Array], self.apply({"params": weights}, inputs))


def initial_stack_weights(spec: StackSpec, rng: jax.Array) -> dict[str, jax.Array]:
    """Fresh float weights."""
    one = jnp.ones(1, jnp.int32)
    inputs = NetworkInputs(
        jnp.tile(one, (STACK_FEATURES, 1)), one, one, jnp.tile(one, (STACK_LEVERS, 1))
    )
    return dict(StackNetwork(spec, FloatArithmetic()).init(rng, inputs)["params"])
