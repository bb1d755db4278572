"""Trains a lossy layer by itself, for a residual network to be trained on afterwards."""

import jax
import jax.numpy as jnp
import optax
from jax import lax
from ml_collections import ConfigDict

from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper import hyperprior, layers, lossy_model
from nll_jax.models.paper.block_transform import predict_symbols
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.lossy_arrays import export_lossy
from nll_jax.models.paper.lossy_model import init_lossy
from nll_jax.models.spec import ModelSpec
from nll_jax.training.optimizer import OptimizerState
from nll_jax.training.tasks import lossy_pass, transform_pace
from nll_jax.training.tasks.interface import Batch, Update
from nll_jax.training.tasks.lossy_pass import (
    LossyPass,
    Scalars,
    per_example,
    straight_through,
)

# u is trained to be the log of an error's mean size over this many sample levels.
_TYPICAL_ERROR = 4.0


def _feature_loss(error: jax.Array, features: jax.Array) -> jax.Array:
    """A Laplace loss on u: three channels for the colours' errors, one for green's fine detail."""
    green = jnp.pad(error[..., 1:2], ((0, 0), (1, 0), (1, 0), (0, 0)), mode="reflect")
    detail = jnp.diff(jnp.diff(green, axis=1), axis=2)
    sizes = (jnp.abs(jnp.concatenate([error, detail], axis=-1)) + 0.25) / _TYPICAL_ERROR
    count = min(sizes.shape[-1], features.shape[-1])
    log_scale = hyperprior.bound(features[..., :count], -4.0, 4.0)
    return (log_scale + sizes[..., :count] * jnp.exp(-log_scale)).mean()


def _scores(image: jax.Array, out: LossyPass) -> Scalars:
    feature_loss = _feature_loss(lax.stop_gradient(image - out.image), out.features)
    return {**lossy_pass.scores(image, out), "feature_loss": feature_loss}


class LossyTask:
    """Rate plus distortion, with a small loss that teaches u where the errors are large.

    The rate of y is first relaxed with noise. After `model.relaxed_fraction` of the run the
    analysis is frozen, and everything else is fitted to the symbols that are really coded.
    """

    updates_per_step = 1

    def __init__(self, config: ConfigDict) -> None:
        self.spec = LossySpec.from_json(config.model.lossy.to_dict())
        self._ops = lossy_pass.training_arithmetic(config)
        self._distortion_weight = config.model.distortion_weight
        self._feature_weight = config.model.feature_weight
        if not 0 <= config.model.relaxed_fraction <= 1:
            raise NllError("model.relaxed_fraction must be from 0 to 1")
        self._relaxed_steps = round(config.model.relaxed_fraction * config.num_steps)

    def init(self, rng: jax.Array) -> Tree:
        return {"lossy": init_lossy(self.spec, rng)}

    def _loss(self, params: Tree, batch: Batch, relaxed: jax.Array) -> tuple[jax.Array, Scalars]:
        spec, ops, params = self.spec, self._ops, params["lossy"]
        y, z = lossy_model.analyze(spec, params, batch.image, ops)
        y_noise, z_noise = lossy_pass.uniform_noise(batch.seed, y, z)
        mean, log_scale = lossy_model.float_entropy_parameters(
            spec, params, straight_through(z, jnp.round(z)), ops
        )
        symbols = lax.stop_gradient(lossy_model.round_offsets(spec, y - mean))
        rounded = mean + symbols
        coded = lax.stop_gradient(rounded - predict_symbols(spec, symbols))
        offset = jnp.where(relaxed, y + y_noise, coded) - mean
        decoded = jnp.where(relaxed, straight_through(y, rounded), rounded)
        out = LossyPass(
            *lossy_model.float_synthesis(spec, params, decoded, ops),
            per_example(hyperprior.latent_bits(spec.latent_prior, offset, log_scale)),
            per_example(hyperprior.hyper_bits(params["prior"], z + z_noise)),
        )
        scores = _scores(batch.image, out)
        loss = self._total(scores)
        return loss, {**scores, "loss": loss}

    def _total(self, scores: Scalars) -> jax.Array:
        rate = scores["y_bpsp"] + scores["z_bpsp"]
        penalty = self._distortion_weight * scores["mse"]
        return rate + penalty + self._feature_weight * scores["feature_loss"]

    def step(
        self, params: Tree, opt_state: OptimizerState, batch: Batch, update: Update
    ) -> tuple[Tree, OptimizerState, Scalars]:
        relaxed = opt_state.count < self._relaxed_steps
        grads, metrics = jax.grad(self._loss, has_aux=True)(params, batch, relaxed)
        updated, opt_state = update(params, opt_state, grads)
        moved = transform_pace.paced(params["lossy"], updated["lossy"])
        moved["analysis"] = optax.tree.where(
            relaxed, moved["analysis"], params["lossy"]["analysis"]
        )
        return layers.constrain({"lossy": moved}), opt_state, metrics

    def validate(self, params: Tree, batch: Batch) -> tuple[Scalars, Scalars]:
        latents = lossy_model.analyze(self.spec, params["lossy"], batch.image)
        out = lossy_pass.rounded_pass(self.spec, params["lossy"], latents)
        scores = _scores(batch.image, out)
        return {**scores, "loss": self._total(scores)}, lossy_pass.pictures(batch.image, out)

    def export(self, params: Tree, name: str) -> Params:
        spec = ModelSpec(kind="layered", lossy=self.spec)
        return Params(name, spec, export_lossy(self.spec, params["lossy"]))

    def restore(self, model: Params, params: Tree) -> Tree:
        return lossy_pass.restore_lossy_part(self.spec, model, params)
