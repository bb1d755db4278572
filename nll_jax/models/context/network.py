"""The small network that predicts a pixel from its context, one channel after another."""

from collections.abc import Callable, Mapping
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp

from nll_jax.arithmetic.fixed_point import clip, log2
from nll_jax.arithmetic.int8_layers import Arithmetic, Term
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed, stacked
from nll_jax.models.context.surroundings import Context, Pixel, earlier_channels
from nll_jax.models.spec import NetworkSpec

# Codes one channel under its mixture. Returns the int32 (lanes,) reconstruction and its Q4 error.
Resolve = Callable[[int, Mixture], tuple[jax.Array, jax.Array]]


class ContextNetwork(nn.Module):
    """A shared trunk, and for each channel a head that also sees the channels before it.

    A head gives, for each component, a logit, a mean and a log scale relative to the local
    contrast, and a coefficient on each earlier channel's error (the paper's beta, equation 11).
    A linear filter of the context carries the means' fine detail past the 8-bit layers.
    """

    spec: NetworkSpec
    arithmetic: Arithmetic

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

    def _mixture(
        self, output: jax.Array, anchor: jax.Array, contrast: jax.Array, errors: list[jax.Array]
    ) -> Mixture:
        shift = self.arithmetic.shift
        rows = [computed(part) for part in jnp.split(output, 3 + len(errors))]
        # Each product is at most 2**30: 2**11 by 2**19, and 2**9 by 2**20.
        means = anchor + shift(clip(shift(rows[1], 4), -2047, 2047) * contrast, 4)
        for coefficient, error in zip(rows[3:], errors, strict=True):
            means += shift(clip(shift(coefficient, 4), -512, 512) * error, 4)
        log_scales = shift(rows[2], 3) + (log2(contrast) - (6 << 8))
        return Mixture(shift(rows[0], 3), means, log_scales).limited()

    def _layer(
        self, inputs: Mapping[str, jax.Array], width: int, rectify: bool = True
    ) -> jax.Array:
        terms: list[Term] = []
        for name, x in inputs.items():
            # Side inputs and outputs start small, so that they do not upset what is there.
            variance = 0.01 if terms or not rectify else 1.0
            init = nn.initializers.variance_scaling(variance, "fan_out", "truncated_normal")
            terms.append(self._term(f"{name}_kernel", init, (width, len(x)), x))
        bias_init = nn.initializers.zeros if rectify else self._spread_scales
        terms.append(self._term(f"{next(iter(inputs))}_bias", bias_init, (width,)))
        return self.arithmetic.layer(terms, rectify)

    def _spread_scales(self, _: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        count = self.spec.components
        return jnp.zeros(shape).at[2 * count : 3 * count].set(jnp.linspace(-0.7, 0.5, count))

    def _filter(self, name: str, differences: jax.Array) -> jax.Array:
        term = self._term(name, nn.initializers.zeros, differences.shape[:2])
        return self.arithmetic.filter(name, term.weight, differences)

    def _term(
        self,
        name: str,
        init: Callable[..., jax.Array],
        shape: tuple[int, ...],
        inputs: jax.Array | None = None,
    ) -> Term:
        # `param` would trace the float initialiser at every call just to check the shape.
        known = self.has_variable("params", name)
        weight = self.get_variable("params", name) if known else self.param(name, init, shape)
        return Term(name, weight, inputs)
