"""The names and shapes of a context network's weights, as the module itself declares them."""

import jax
import jax.numpy as jnp

from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.models.context.network import ContextNetwork
from nll_jax.models.context.surroundings import (
    ACTIVITY_OFFSETS,
    GuideWindow,
    Place,
    Window,
    describe,
)
from nll_jax.models.spec import GUIDE_OFFSETS, ModelSpec, NetworkSpec


def initial_weights(model: ModelSpec, spec: NetworkSpec, rng: jax.Array) -> dict[str, jax.Array]:
    """Fresh float weights for one of the model's networks."""

    def zeros(*shape: int) -> jax.Array:
        return jnp.zeros((*shape, 1), jnp.int32)

    counts = spec.neighbours, spec.errors, len(ACTIVITY_OFFSETS)
    guide = None
    if model.lossy is not None:
        guide = GuideWindow(zeros(len(GUIDE_OFFSETS), 3), zeros(model.lossy.feature_channels))
    window = Window(*(zeros(count, 3) for count in counts))
    context = describe(window, Place(*(zeros() for _ in Place._fields)), guide)
    network = ContextNetwork(spec, FloatArithmetic())
    return dict(network.init(rng, context, lambda channel, mixture: (zeros(), zeros()))["params"])
