"""The lossy compressor's networks joined up: in float for training, in integers for decoding."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from nll_jax.arithmetic.fixed_point import shift_round
from nll_jax.arithmetic.limbs import FRACTION_BITS, LIMIT, ONE
from nll_jax.arithmetic.q10_layers import FixedArithmetic, FloatArithmetic
from nll_jax.models.lossy_spec import HYPER_STRIDE, LATENT_STRIDE, LossySpec
from nll_jax.models.paper import hyperprior
from nll_jax.models.paper.block_transform import set_initial_transform
from nll_jax.models.paper.hyperprior import HYPER_RADIUS, HYPER_UNIT, HyperAnalysis, HyperSynthesis
from nll_jax.models.paper.layers import Tree, initial_params
from nll_jax.models.paper.transforms import IMAGE_UNIT, LATENT_UNIT, MID_GREY, Analysis, Synthesis

FEATURE_BITS = 8
FLOAT32 = FloatArithmetic()


class Latents(NamedTuple):
    """What the float encoder finds for a batch, in quantisation steps."""

    y: jax.Array
    z: jax.Array


def initial_deviations(spec: LossySpec) -> Tree:
    """Returns the tree of weights, with each kernel filled with its initial standard deviation."""
    image = jnp.zeros((1, HYPER_STRIDE, HYPER_STRIDE, 3))
    side = HYPER_STRIDE // LATENT_STRIDE
    y = jnp.zeros((1, side, side, spec.latent_channels))
    z = jnp.zeros((1, 1, 1, spec.hyper_channels))
    networks = {
        "analysis": (Analysis, image),
        "hyper_analysis": (HyperAnalysis, y),
        "mean": (HyperSynthesis, z),
        "synthesis": (Synthesis, y),
    }
    tree = {name: cls(FLOAT32, spec).init({}, x)["params"] for name, (cls, x) in networks.items()}
    return {**tree, "scale": tree["mean"], "prior": hyperprior.initial_prior(spec.hyper_channels)}


@functools.partial(jax.jit, static_argnums=0)
def init_lossy(spec: LossySpec, rng: jax.Array) -> Tree:
    """Float weights to start training from."""
    params = initial_params(initial_deviations(spec), rng)
    if spec.block_transform:
        set_initial_transform(spec, params)
    return params


def analyze(
    spec: LossySpec, params: Tree, image: jax.Array, ops: FloatArithmetic = FLOAT32
) -> Latents:
    """The unrounded y and z of integer images (B, h, w, 3), h and w multiples of 64."""
    y = Analysis(ops, spec).apply({"params": params["analysis"]}, (image - MID_GREY) / 255)
    # With a fixed transform to start from, the side information must not bend it.
    seen = lax.stop_gradient(y) if spec.block_transform else y
    z = HyperAnalysis(ops, spec).apply({"params": params["hyper_analysis"]}, seen)
    z = hyperprior.bound(HYPER_UNIT * jnp.asarray(z), -float(HYPER_RADIUS), float(HYPER_RADIUS))
    return Latents(LATENT_UNIT * jnp.asarray(y), z)


def round_offsets(spec: LossySpec, offset: jax.Array) -> jax.Array:
    """The symbols that the encoder chooses for y less its mean."""
    return jnp.sign(offset) * jnp.floor(jnp.abs(offset) + (0.5 - spec.dead_zone_percent / 100))


def _hyper_synthesis(
    spec: LossySpec, params: Tree, z: jax.Array, ops: FloatArithmetic | FixedArithmetic
) -> list[jax.Array]:
    network = HyperSynthesis(ops, spec)
    return [jnp.asarray(network.apply({"params": params[part]}, z)) for part in ("mean", "scale")]


def float_entropy_parameters(
    spec: LossySpec, params: Tree, z: jax.Array, ops: FloatArithmetic = FLOAT32
) -> tuple[jax.Array, jax.Array]:
    """y's mean, and the natural log of its scale."""
    mean, log_scale = _hyper_synthesis(spec, params, z / HYPER_UNIT, ops)
    return LATENT_UNIT * mean, log_scale


def float_synthesis(
    spec: LossySpec, params: Tree, y: jax.Array, ops: FloatArithmetic = FLOAT32
) -> tuple[jax.Array, jax.Array]:
    """The lossy image in sample levels, neither rounded nor clipped, and u."""
    image, features = Synthesis(ops, spec).apply({"params": params["synthesis"]}, y / LATENT_UNIT)
    return MID_GREY + IMAGE_UNIT * image, jnp.asarray(features)


def fixed_entropy_parameters(
    spec: LossySpec, weights: Tree, z: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """From int32 z: y's mean / LATENT_UNIT in Q10, and the index of its table."""
    ops = FixedArithmetic(weights["curves"])
    mean, log_scale = _hyper_synthesis(spec, weights, z * (ONE // HYPER_UNIT), ops)
    index = (log_scale[..., None] >= weights["scale_thresholds"]).sum(-1, dtype=jnp.int32)
    return mean, index


def fixed_synthesis(
    spec: LossySpec, weights: Tree, symbols: jax.Array, mean: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """From y's int32 symbols and its mean: the uint8 lossy image, and u as int16 in Q8."""
    network = Synthesis(FixedArithmetic(weights["curves"]), spec)
    latent = symbols * (ONE // LATENT_UNIT) + mean
    image, features = network.apply({"params": weights["synthesis"]}, latent)
    image = jnp.clip(MID_GREY + shift_round(image * IMAGE_UNIT, FRACTION_BITS), 0, 255)
    features = jnp.clip(jnp.asarray(features), -LIMIT, LIMIT)
    features = shift_round(features, FRACTION_BITS - FEATURE_BITS)
    return image.astype(jnp.uint8), features.astype(jnp.int16)
