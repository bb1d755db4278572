"""What the small networks share: 8-bit layers, and a last one that gives a mixture."""

from collections.abc import Callable, Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp

from nll_jax.arithmetic.fixed_point import clip, log2
from nll_jax.arithmetic.int8_layers import Arithmetic, Term
from nll_jax.arithmetic.mixture import Mixture
from nll_jax.arithmetic.xla_hints import computed
from nll_jax.models.spec import NetworkSpec, StackSpec


class MixtureNetwork(nn.Module):
    """The layers of a network whose output is a mixture of logistics.

    For each component, the last layer gives a logit, and a mean and a log scale relative to the
    local contrast. The mean starts from the "anchor", which is a linear prediction. The layer also
    gives a coefficient for each "lever", a Q4 difference that moves the mean in proportion.
    """

    spec: NetworkSpec | StackSpec
    arithmetic: Arithmetic

    def _mixture(
        self, output: jax.Array, anchor: jax.Array, contrast: jax.Array, levers: list[jax.Array]
    ) -> Mixture:
        shift = self.arithmetic.shift
        rows = [computed(part) for part in jnp.split(output, 3 + len(levers))]
        # Each product is at most 2**30: 2**11 by 2**19, and 2**9 by 2**20.
        means = anchor + shift(clip(shift(rows[1], 4), -2047, 2047) * contrast, 4)
        for coefficient, lever in zip(rows[3:], levers, strict=True):
            means += shift(clip(shift(coefficient, 4), -512, 512) * lever, 4)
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
