"""The hyper-transforms, and the densities of z and y."""

import itertools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from nll_jax.arithmetic.q10_layers import Arithmetic
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper.layers import RELU_GAIN, Conv, Tree
from nll_jax.models.paper.transforms import LATENT_UNIT

# One unit of the networks is this many quantisation steps of z.
HYPER_UNIT = 4
HYPER_RADIUS = 63
LOG_SCALES = np.linspace(math.log(0.11), math.log(256), 64)

_PRIOR_WIDTHS = (1, 3, 3, 3, 1)
_PRIOR_INITIAL_SCALE = 2.0


class HyperAnalysis(nn.Module):
    """y / LATENT_UNIT -> z / HYPER_UNIT, at a quarter of y's size. Float only."""

    ops: Arithmetic
    spec: LossySpec

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, self.spec.hyper_channels
        if self.spec.block_transform:
            # A linear transform leaves the signs random, and a narrow network is slow to find
            # magnitudes by itself.
            x = jnp.concatenate([x, jnp.log1p(jnp.square(2 * LATENT_UNIT * x)) / 2], axis=-1)
            x = Conv(ops, width, 1, name="entry")(x)
        for index, stride in enumerate((1, 1, 2, 1)):
            x = Conv(ops, width, stride=stride, gain=RELU_GAIN, name=f"conv{index}")(x)
            x = ops.leaky_relu(x)
        return Conv(ops.precise, width, stride=2, name="conv4")(x)


class HyperSynthesis(nn.Module):
    """z / HYPER_UNIT -> y's mean / LATENT_UNIT, or the natural log of its scale."""

    ops: Arithmetic
    spec: LossySpec

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, self.spec.hyper_channels
        for index, size in enumerate((3, 3, 3, 3, 3, 1, 1)):
            upsample = index in (1, 3)
            x = Conv(ops, width, size, upsample=upsample, gain=RELU_GAIN, name=f"conv{index}")(x)
            if not (index == 4 and self.spec.paper_activations):
                x = ops.leaky_relu(x)
        return Conv(ops.precise, self.spec.latent_channels, 1, gain=0.01, name="exit")(x)


def initial_prior(channels: int) -> Tree:
    """Weights of z's factorised density (Balle et al. 2018, section 6.1), a wide bell at first."""
    prior = {}
    slope = _PRIOR_INITIAL_SCALE ** (-1 / (len(_PRIOR_WIDTHS) - 1))
    for index, (inputs, outputs) in enumerate(itertools.pairwise(_PRIOR_WIDTHS)):
        offsets = (np.arange(outputs) - (outputs - 1) / 2) / 2
        prior[f"matrix{index}"] = jnp.full(
            (channels, outputs, inputs), math.log(math.expm1(slope / inputs)), jnp.float32
        )
        prior[f"offset{index}"] = jnp.tile(offsets.astype(np.float32), (channels, 1))
        if outputs > 1:
            prior[f"bend{index}"] = jnp.zeros((channels, outputs), jnp.float32)
    return prior


def _prior_logit(prior: Tree, z: jax.Array) -> jax.Array:
    x = z[..., None]
    for index in range(len(_PRIOR_WIDTHS) - 1):
        matrix = jax.nn.softplus(prior[f"matrix{index}"])
        # The product is written term by term, because jaxlib 0.10's CPU fusion of a broadcast
        # product with a sum crashes in the gradient, or with z flattened gives wrong numbers (JAX
        # issues 39257 and 40412).
        terms = (matrix[..., i] * x[..., i, None] for i in range(x.shape[-1]))
        x = sum(terms, prior[f"offset{index}"])
        if f"bend{index}" in prior:
            x += jnp.tanh(prior[f"bend{index}"]) * jnp.tanh(x)
    return x[..., 0]


def log_sigmoid_difference(upper: jax.Array, lower: jax.Array) -> jax.Array:
    """log(sigmoid(upper) - sigmoid(lower)), accurate far into both tails."""
    gap = jnp.log(-jnp.expm1(-jnp.maximum(upper - lower, 1e-9)))
    return jax.nn.log_sigmoid(upper) + jax.nn.log_sigmoid(-lower) + gap


def hyper_bits(prior: Tree, z: jax.Array) -> jax.Array:
    """The cost of each element of z, (..., hyper_channels)."""
    upper, lower = _prior_logit(prior, jnp.stack([z + 0.5, z - 0.5]))
    return -log_sigmoid_difference(upper, lower) / math.log(2)


@jax.custom_vjp
def bound(x: jax.Array, low: float, high: float) -> jax.Array:
    """Clips x, but passes the gradients that would bring it back inside."""
    return jnp.clip(x, low, high)


bound.defvjp(
    lambda x, low, high: (jnp.clip(x, low, high), (x < low, x > high)),
    lambda outside, g: (jnp.where(jnp.where(g > 0, outside[0], outside[1]), 0, g), None, None),
)


def floored(bits: jax.Array, floor: float) -> jax.Array:
    """Costs, once their likelihoods are raised to at least `floor`; 0 leaves them alone."""
    return -jnp.log2(bound(jnp.exp2(-bits), floor, math.inf)) if floor else bits


def latent_bits(distribution: str, offset: jax.Array, log_scale: jax.Array) -> jax.Array:
    """The cost of each element of y, given its offset from the mean."""
    inverse_scale = jnp.exp(-bound(log_scale, float(LOG_SCALES[0]), float(LOG_SCALES[-1])))
    upper = (0.5 - jnp.abs(offset)) * inverse_scale
    lower = upper - inverse_scale
    if distribution == "logistic":
        # Half the scale makes the narrowest one about as cheap as the narrowest Gaussian.
        return -log_sigmoid_difference(2 * upper, 2 * lower) / math.log(2)
    log_upper, log_lower = jax.scipy.special.log_ndtr(jnp.stack([upper, lower]))
    gap = jnp.log(-jnp.expm1(jnp.minimum(log_lower - log_upper, -1e-9)))
    return -(log_upper + gap) / math.log(2)
