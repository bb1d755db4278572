"""The small network that predicts a pixel from its context, one channel after another."""

from collections.abc import Callable, Mapping
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp

from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed, stacked
from nll_jax.models.context.surroundings import Context, Pixel, earlier_channels
from nll_jax.models.mixture_network import MixtureNetwork
from nll_jax.models.spec import NetworkSpec

# Codes one channel under its mixture. Returns the int32 (lanes,) reconstruction and its Q4 error.
Resolve = Callable[[int, Mixture], tuple[jax.Array, jax.Array]]


class ContextNetwork(MixtureNetwork):
    """A shared trunk, and for each channel a head that also sees the channels before it.

    A head's levers are the earlier channels' errors (the paper's beta, equation 11). A linear
    filter of the context carries the means' fine detail past the 8-bit layers.
    """

    spec: NetworkSpec

    @nn.compact
    def __call__(
        self, context: Context, resolve: Resolve, anchors: jax.Array | None = None
    ) -> Pixel:
        """Pass the `anchors` of an earlier call on the same pixels to skip the filter."""
        spec = self.spec
        anchors = self._anchors(context) if anchors is None else anchors
        plane_anchors = computed(jnp.unstack(anchors))
        inputs = {"trunk0": context.features}
        if context.guide_features is not None:
            inputs["guide"] = context.guide_features
        trunk = self._layer(inputs, spec.width)
        for index in range(1, spec.depth):
            trunk = self._layer({f"trunk{index}": trunk}, spec.width)

        planes: list[jax.Array] = []
        errors: list[jax.Array] = []
        outputs = []
        for channel in range(3):
            inputs = {f"head{channel}_0": trunk}
            if channel:
                seen = earlier_channels(context, stacked(planes), stacked(errors))
                inputs[f"earlier{channel}"] = seen
            hidden = self._layer(inputs, spec.head_width)
            for index in range(1, spec.head_depth):
                hidden = self._layer({f"head{channel}_{index}": hidden}, spec.head_width)
            size = (3 + channel) * spec.components
            outputs.append(self._layer({f"output{channel}": hidden}, size, rectify=False))
            green = planes[0] if channel else 0
            anchor = plane_anchors[channel] + (green << 4)
            mixture = self._mixture(outputs[-1], anchor, context.contrast[channel], errors)
            value, error = resolve(channel, computed(mixture))
            planes.append((value << 4) - green)
            errors.append(error)
        return Pixel(stacked(planes), stacked(errors), anchors, tuple(outputs))

    @nn.nowrap
    def run(
        self,
        weights: Mapping[str, jax.Array],
        context: Context,
        resolve: Resolve,
        anchors: jax.Array | None = None,
    ) -> Pixel:
        """Applies the module with these weights."""
        return cast(Pixel, self.apply({"params": weights}, context, resolve, anchors))

    def _anchors(self, context: Context) -> jax.Array:
        filtered = self._filter("context_taps", context.differences)
        if context.guide_differences is not None:
            filtered += self._filter("guide_taps", context.guide_differences)
        return (context.base << 4) + self.arithmetic.shift(filtered, 3)

    def _filter(self, name: str, differences: jax.Array) -> jax.Array:
        term = self._term(name, nn.initializers.zeros, differences.shape[:2])
        return self.arithmetic.filter(name, term.weight, differences)
