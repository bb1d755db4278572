"""The float forward pass of the lossy compressor, with quantisation relaxed or exact."""

import logging
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from ml_collections import ConfigDict

from nll_jax.arithmetic.q10_layers import FloatArithmetic
from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import HYPER_STRIDE, LossySpec
from nll_jax.models.paper import hyperprior, lossy_model
from nll_jax.models.paper.block_transform import predict_symbols
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.lossy_arrays import restore_lossy
from nll_jax.models.paper.lossy_model import FLOAT32, Latents

Scalars = dict[str, jax.Array]

_log = logging.getLogger(__name__)


class LossyPass(NamedTuple):
    """A batch after the lossy compressor.

    Attributes:
        image: float (B, h, w, 3) in sample levels.
        features: float (B, h, w, U), the paper's u.
        y_bits: (B,).
        z_bits: (B,).
    """

    image: jax.Array
    features: jax.Array
    y_bits: jax.Array
    z_bits: jax.Array


def training_arithmetic(config: ConfigDict) -> FloatArithmetic:
    """The config's arithmetic, once the settings that the lossy compressor needs are checked."""
    if config.compute_dtype not in ("float32", "bfloat16"):
        raise NllError(f"compute_dtype is {config.compute_dtype!r}; choose float32 or bfloat16")
    if config.data.crop_size % HYPER_STRIDE:
        raise NllError(f"data.crop_size must be a multiple of {HYPER_STRIDE} for a lossy layer")
    if config.data.augmentation == "wide":
        raise NllError('a lossy layer takes 8-bit RGB only; use data.augmentation "wide_rgb"')
    if not config.model.distortion_weight >= 0:
        raise NllError("model.distortion_weight must not be negative")
    return FloatArithmetic(jnp.dtype(config.compute_dtype))


def uniform_noise(seeds: jax.Array, *like: jax.Array) -> list[jax.Array]:
    """Noise in -0.5..0.5 in the shape of each array, drawn from each example's own seed."""
    sizes = [math.prod(x.shape[1:]) for x in like]
    noise = jax.vmap(lambda seed: jax.random.uniform(jax.random.key(seed), (sum(sizes),)))(seeds)
    parts = jnp.split(noise - 0.5, [sum(sizes[:i]) for i in range(1, len(sizes))], axis=1)
    return [part.reshape(x.shape) for part, x in zip(parts, like, strict=True)]


def straight_through(x: jax.Array, value: jax.Array) -> jax.Array:
    """`value`, with the gradient of x."""
    return x + lax.stop_gradient(value - x)


def per_example(values: jax.Array) -> jax.Array:
    return values.sum(axis=(1, 2, 3))


def scores(image: jax.Array, out: LossyPass) -> Scalars:
    """Rates and distortion. PSNR is the whole batch's, since a flat crop's can be infinite."""
    mse = jnp.square(image - out.image).mean()
    return {
        "y_bpsp": out.y_bits.sum() / image.size,
        "z_bpsp": out.z_bits.sum() / image.size,
        "mse": mse,
        "psnr": 10 * jnp.log10(255**2 / jnp.maximum(mse, 1e-6)),
    }


def pictures(image: jax.Array, out: LossyPass) -> dict[str, jax.Array]:
    """The first few crops before and after, for TensorBoard."""
    return {"original": image[:4], "lossy": out.image[:4].astype(jnp.int32)}


def restore_lossy_part(spec: LossySpec, model: Params, params: Tree) -> Tree:
    """`params` with the lossy layer of `model`, if it has one."""
    if model.spec.lossy is None:
        return params
    if (trained := model.spec.lossy.paper_activations) != spec.paper_activations:
        _log.warning(
            "%s was trained with other activations, so it starts out worse here than it was. To "
            "keep them, give --config.model.lossy.paper_activations=%s.",
            model.name,
            trained,
        )
    return {**params, "lossy": restore_lossy(spec, model.arrays)}


def rounded_pass(
    spec: LossySpec, params: Tree, latents: Latents, ops: FloatArithmetic = FLOAT32
) -> LossyPass:
    """Rounds z, y and the lossy image as the codec does."""
    z = jnp.round(latents.z)
    mean, log_scale = lossy_model.float_entropy_parameters(spec, params, z, ops)
    symbols = lossy_model.round_offsets(spec, latents.y - mean)
    image, features = lossy_model.float_synthesis(spec, params, symbols + mean, ops)
    coded = symbols - predict_symbols(spec, symbols)
    return LossyPass(
        jnp.clip(jnp.round(image), 0, 255),
        features,
        per_example(hyperprior.latent_bits(spec.latent_prior, coded, log_scale)),
        per_example(hyperprior.hyper_bits(params["prior"], z)),
    )


def float_guide(
    spec: LossySpec, params: Tree, image: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The int32 lossy image, u, and each example's bits, for int32 images (B, h, w, 3)."""
    out = rounded_pass(spec, params, lossy_model.analyze(spec, params, image))
    return out.image.astype(jnp.int32), out.features, out.y_bits + out.z_bits
