"""The paper's residual model: a masked context, and mixture heads with and without tau."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from nll_jax.arithmetic.fixed_point import shift_round
from nll_jax.arithmetic.limbs import FRACTION_BITS, ONE
from nll_jax.arithmetic.q10_layers import Arithmetic, FixedArithmetic, build_curves
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.paper import stored_layers
from nll_jax.models.paper.layers import BRANCH_GAIN, RELU_GAIN, Conv, Tree, initial_params
from nll_jax.models.paper.lossy_model import FEATURE_BITS, FLOAT32

PREFIX = "paper"
# (dy, dx) of the taps that a 5x5 masked convolution keeps, in raster order.
OFFSETS = tuple((dy, dx) for dy in range(-2, 1) for dx in range(-2, 3) if (dy, dx) < (0, 0))
# The conditional heads know tau from 1 to this; the paper's N.
CONDITIONS = 5
MIN_LOG_SCALE = -7
# One unit of the networks is this many sample levels, which puts +-255 just inside their range.
RESIDUAL_UNIT = 8
# From this many inputs on, a head runs again for its gradient instead of keeping its activations.
# At the paper's size those would take most of a 16 GB device.
_RECOMPUTED_INPUTS = 2**23


class Mixture(NamedTuple):
    """Each field is (..., 3, K), channels in R, G, B order (the paper's equations 11 and 12).

    Attributes:
        logits: Natural logs of the weights, up to a constant.
        means: In sample levels, before the channel autoregression.
        log_scales: Natural logs of the scales in sample levels.
        coefficients: The autoregression of G on R, B on R, and B on G.
    """

    logits: jax.Array
    means: jax.Array
    log_scales: jax.Array
    coefficients: jax.Array


class ConditionalConv(nn.Module):
    """A 1x1 convolution, scaled and shifted according to a one-hot tau if one is given."""

    ops: Arithmetic
    features: int
    gain: float
    bias: float = 0.0

    @nn.compact
    def __call__(self, x: jax.Array, one_hot: jax.Array | None) -> jax.Array:
        dense = functools.partial(Conv, self.ops, self.features, 1)
        if one_hot is None:
            return dense(gain=self.gain, bias=self.bias, name="conv")(x)
        scale = dense(gain=0.0, bias=math.log(math.e - 1), name="scale")(one_hot)
        x = dense(gain=self.gain, bias=None, name="conv")(x)
        offset = dense(gain=0.0, bias=self.bias, name="offset")(one_hot)
        return self.ops.multiply(x, self.ops.softplus(scale)) + offset


class Head(nn.Module):
    """The paper's estimator: (..., inputs) -> (..., 3, K)."""

    ops: Arithmetic
    spec: PaperHeadsSpec
    bias: float = 0.0

    @nn.compact
    def __call__(self, x: jax.Array, one_hot: jax.Array | None) -> jax.Array:
        relu = self.ops.leaky_relu
        hidden = functools.partial(ConditionalConv, self.ops, self.spec.width)
        branch = relu(hidden(RELU_GAIN, name="first")(x, one_hot))
        branch = relu(hidden(BRANCH_GAIN, name="second")(branch, one_hot))
        x = branch + hidden(1.0, name="shortcut")(x, one_hot)
        x = relu(hidden(1.0, name="third")(x, one_hot))
        outputs = 3 * self.spec.components
        last = ConditionalConv(self.ops.precise, outputs, 0.1, self.bias, name="exit")
        return last(x, one_hot).reshape(*x.shape[:-1], 3, -1)


class Heads(nn.Module):
    """The four heads on u and the context. Means are in RESIDUAL_UNITs, log scales unbounded."""

    ops: Arithmetic
    spec: PaperHeadsSpec

    @nn.compact
    def __call__(
        self, features: jax.Array, context: jax.Array, one_hot: jax.Array | None
    ) -> Mixture:
        x = jnp.concatenate([features, context], axis=-1)
        module = nn.remat(Head) if x.size >= _RECOMPUTED_INPUTS else Head
        head = functools.partial(module, self.ops, self.spec)
        return Mixture(
            head(name="logits")(x, one_hot),
            head(name="means")(x, one_hot),
            head(bias=1.5, name="log_scales")(x, one_hot),
            self.ops.tanh(head(name="coefficients")(x, one_hot)),
        )


def _masked_conv(ops: Arithmetic, spec: PaperHeadsSpec) -> Conv:
    """Holds only the taps at OFFSETS, so it is a 1x1 convolution over gathered neighbours."""
    return Conv(ops, spec.context_channels, 1)


def _apply(module: nn.Module, weights: Tree, *inputs: jax.Array | None) -> Any:
    return module.apply({"params": weights}, *inputs)


def _initial_deviations(spec: PaperHeadsSpec) -> Tree:
    inputs = jnp.zeros((1, spec.feature_channels)), jnp.zeros((1, spec.context_channels))
    heads = Heads(FLOAT32, spec)
    return {
        "context": _masked_conv(FLOAT32, spec).init({}, jnp.zeros((1, 3 * len(OFFSETS))))["params"],
        "plain": heads.init({}, *inputs, None)["params"],
        "conditional": heads.init({}, *inputs, jnp.zeros((1, CONDITIONS)))["params"],
    }


def init_heads(spec: PaperHeadsSpec, rng: jax.Array) -> Tree:
    """Float weights: "context", "plain" and "conditional"."""
    return initial_params(_initial_deviations(spec), rng)


def gather_context(
    residual: jax.Array, rows: Callable[[jax.Array], jax.Array] = lambda x: x
) -> jax.Array:
    """(B, h, w, 3) -> each pixel's neighbours at OFFSETS, (B, h, w, 12, 3), zero outside.

    `rows` may pick some rows of a (B, h, ...) array; the result then has only those.
    """
    _, height, width, _ = residual.shape
    padded = jnp.pad(residual, ((0, 0), (2, 0), (2, 2), (0, 0)))
    above = {y: rows(padded[:, 2 + y : 2 + y + height]) for y in range(-2, 1)}
    return jnp.stack([above[y][:, :, 2 + x : 2 + x + width] for y, x in OFFSETS], axis=-2)


def float_context(
    spec: PaperHeadsSpec, params: Tree, neighbours: jax.Array, ops: Arithmetic = FLOAT32
) -> jax.Array:
    """The paper's C_r, from residuals (..., 12, 3) in sample levels."""
    flat = neighbours.reshape(*neighbours.shape[:-2], -1) / RESIDUAL_UNIT
    return _apply(_masked_conv(ops, spec), params["context"], flat)


def float_mixture(
    spec: PaperHeadsSpec,
    params: Tree,
    context: jax.Array,
    features: jax.Array,
    tau: jax.Array | None,
    ops: Arithmetic = FLOAT32,
) -> Mixture:
    """The plain heads if `tau` is None, else the conditional ones; tau broadcasts over (...)."""
    one_hot = None if tau is None else jax.nn.one_hot(jnp.clip(tau, 1, CONDITIONS) - 1, CONDITIONS)
    weights = params["plain" if tau is None else "conditional"]
    out = _apply(Heads(ops, spec), weights, features, context, one_hot)
    log_scales = jnp.maximum(out.log_scales, MIN_LOG_SCALE)
    return out._replace(means=RESIDUAL_UNIT * out.means, log_scales=log_scales)


def fixed_mixture(
    spec: PaperHeadsSpec,
    arrays: Mapping[str, jax.Array],
    context: jax.Array,
    features: jax.Array,
    condition: jax.Array,
) -> Mixture:
    """The mixtures of N pixels, as int32 in Q8.

    Args:
        spec: The heads' sizes.
        arrays: The model's arrays under their full "paper/..." names.
        context: int32 (N, 12, 3), quantised residuals at OFFSETS in sample levels.
        features: int32 (N, U), u in Q8.
        condition: int32 scalar; 0 for the plain heads, else tau for the conditional ones.
    """
    weights = stored_layers.unflatten(arrays, PREFIX)
    ops = FixedArithmetic(jnp.asarray(weights["curves"]))
    extra_bits = FRACTION_BITS - FEATURE_BITS
    flat = context.reshape(len(context), -1) * (ONE // RESIDUAL_UNIT)
    inputs = features << extra_bits, _apply(_masked_conv(ops, spec), weights["context"], flat)
    one_hot = ONE * (jnp.arange(CONDITIONS) + 1 == jnp.clip(condition, 1, CONDITIONS))[None]
    out = lax.cond(
        condition == 0,
        lambda: _apply(Heads(ops, spec), weights["plain"], *inputs, None),
        lambda: _apply(Heads(ops, spec), weights["conditional"], *inputs, one_hot),
    )
    log_scales = jnp.maximum(out.log_scales, MIN_LOG_SCALE * ONE)
    out = out._replace(means=RESIDUAL_UNIT * out.means, log_scales=log_scales)
    return Mixture(*(shift_round(field, extra_bits) for field in out))


def export_heads(spec: PaperHeadsSpec, params: Tree) -> dict[str, np.ndarray]:
    """The "paper/..." arrays of float weights, proved free of overflow."""
    arrays = {**stored_layers.quantize(params, PREFIX), f"{PREFIX}/curves": build_curves()}
    check_paper_arrays(spec, arrays)
    return arrays


def restore_heads(spec: PaperHeadsSpec, arrays: Mapping[str, np.ndarray]) -> Tree:
    """The float weights that exported arrays stand for."""
    check_paper_arrays(spec, arrays)
    stored = stored_layers.unflatten(arrays, PREFIX)
    return stored_layers.dequantize({name: stored[name] for name in stored if name != "curves"})


def check_paper_arrays(spec: PaperHeadsSpec, arrays: Mapping[str, np.ndarray]) -> None:
    """Raises NllError if a "paper/..." array is missing, misshapen, or could overflow."""
    shapes = jax.eval_shape(functools.partial(_initial_deviations, spec))
    layout = stored_layers.fixed_layout(shapes, PREFIX)
    layout[f"{PREFIX}/curves"] = stored_layers.CURVES_LAYOUT
    stored_layers.check_layout(layout, arrays, PREFIX)
