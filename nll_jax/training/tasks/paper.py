"""The paper's joint training of the lossy compressor, the residual model and bias correction."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from ml_collections import ConfigDict

from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import LossySpec, PaperHeadsSpec
from nll_jax.models.paper import hyperprior, layers, lossy_model, paper_heads
from nll_jax.models.paper.block_transform import predict_symbols
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.lossy_arrays import export_lossy
from nll_jax.models.paper.paper_heads import CONDITIONS, Mixture
from nll_jax.models.spec import ModelSpec
from nll_jax.training.tasks import lossy_pass, transform_pace
from nll_jax.training.tasks.interface import Batch, Update
from nll_jax.training.tasks.lossy_pass import LossyPass, Scalars, per_example, straight_through


def quantize_residual(residual: jax.Array, tau: jax.Array) -> jax.Array:
    """The paper's equation 2, on integers."""
    return (residual + tau) // (2 * tau + 1) * (2 * tau + 1)


def bin_bits(
    mixture: Mixture,
    residual: jax.Array,
    earlier: jax.Array,
    sample: jax.Array,
    tau: jax.Array | int,
) -> jax.Array:
    """The cost of the bins residual +- tau (the paper's equations 11 to 13 and 15).

    Args:
        mixture: Fields (..., 3, K).
        residual: (..., 3), the middle of each bin.
        earlier: (..., 3), the residuals that the channel autoregression sees.
        sample: (..., 3), the sample at the middle of each bin. Bins at 0 or 255 take the tails.
        tau: Half the width of a bin.
    """
    red, green = earlier[..., 0, None], earlier[..., 1, None]
    beta = [mixture.coefficients[..., index, :] for index in range(3)]
    pull = jnp.stack([0 * beta[0], beta[0] * red, beta[1] * red + beta[2] * green], axis=-2)
    offset = residual[..., None] - mixture.means - pull
    inverse_scale = jnp.exp(-mixture.log_scales)
    upper, lower = (offset + tau + 0.5) * inverse_scale, (offset - tau - 0.5) * inverse_scale
    lowest, highest = (sample - tau <= 0)[..., None], (sample + tau >= 255)[..., None]
    # sigmoid(u) - sigmoid(l) = sigmoid(u) * sigmoid(-l) * (1 - exp(l - u)); a tail drops factors.
    gap = jnp.log(-jnp.expm1(-jnp.maximum((2 * tau + 1) * inverse_scale, 1e-9)))
    log_mass = (
        jnp.where(highest, 0, jax.nn.log_sigmoid(upper))
        + jnp.where(lowest, 0, jax.nn.log_sigmoid(-lower))
        + jnp.where(lowest | highest, 0, gap)
    )
    return -jax.nn.logsumexp(jax.nn.log_softmax(mixture.logits) + log_mass, axis=-1) / math.log(2)


@dataclasses.dataclass(frozen=True)
class Objective:
    """The fields of `config.model` that shape the loss; configs/div2k.py describes them.

    A default is what a config means that lacks the field.
    """

    distortion_weight: float
    loss_per_pixel: bool = False
    likelihood_floor: float = 0.0
    rounded_latents: bool = False
    row_stride: int = 1
    transform_gains: bool = False

    @classmethod
    def of(cls, config: ConfigDict) -> "Objective":
        names = [field.name for field in dataclasses.fields(cls) if field.name in config.model]
        objective = cls(**{name: config.model[name] for name in names})
        if not 0 <= objective.likelihood_floor < 1:
            raise NllError("model.likelihood_floor must be at least 0 and below 1")
        if objective.row_stride < 1 or config.data.crop_size % objective.row_stride:
            raise NllError("model.row_stride must be positive and divide data.crop_size")
        if objective.transform_gains and not config.model.lossy.get("block_transform"):
            raise NllError("model.transform_gains needs model.lossy.block_transform")
        return objective


Rows = Callable[[jax.Array], jax.Array]


def _all_rows(x: jax.Array) -> jax.Array:
    return x


def _noise_to_integers(noise: jax.Array, count: int) -> jax.Array:
    """Integers in 0..count - 1, from noise in -0.5..0.5."""
    return jnp.minimum(((noise + 0.5) * count).astype(jnp.int32), count - 1)


def _every_nth_row(stride: int, phases: jax.Array, x: jax.Array) -> jax.Array:
    """(B, h, w, c) -> (B, h / stride, w, c): in each example, the rows from its own phase on."""
    groups = x.reshape(len(x), -1, stride, *x.shape[2:])
    chosen = phases.reshape(-1, 1, 1, 1)
    return sum((jnp.where(chosen == i, groups[:, :, i], 0) for i in range(stride)), jnp.int32(0))


def _rounded_offsets(spec: LossySpec, offset: jax.Array) -> jax.Array:
    """The symbols of y less its mean. The gradient is 1, but fades towards the middle of bin 0.

    Most latents lie deep in that bin, where a finer step would change nothing. A gradient of 1
    there promises a gain that never comes, and drives the step to about half of the best one.
    The factor keeps the gradient by the step right for offsets that fill the bin evenly.
    """
    slope = jnp.where(jnp.abs(offset) < 0.5, 7 / 3 * (2 * offset) ** 4, 1)
    symbols = lossy_model.round_offsets(spec, offset)
    return straight_through(lax.stop_gradient(slope) * offset, symbols)


class PaperTask:
    """Minimises the paper's equation 14, plus equation 16 for the conditional heads alone.

    Rates are in bits per subpixel, and the distortion in squared sample levels.
    """

    updates_per_step = 1

    def __init__(self, config: ConfigDict) -> None:
        self.lossy = LossySpec.from_json(config.model.lossy.to_dict())
        heads = {**config.model.heads.to_dict(), "feature_channels": self.lossy.feature_channels}
        self.heads = PaperHeadsSpec.from_json(heads)
        self._ops = lossy_pass.training_arithmetic(config)
        self._objective = Objective.of(config)
        self._loss_scale = 3 if self._objective.loss_per_pixel else 1

    def init(self, rng: jax.Array) -> Tree:
        lossy_rng, heads_rng = jax.random.split(rng)
        lossy = lossy_model.init_lossy(self.lossy, lossy_rng)
        if self._objective.transform_gains:
            lossy["gains"] = transform_pace.new_gains(self.lossy, transform_pace.INITIAL_LOG_GAIN)
        return {"lossy": lossy, "paper": paper_heads.init_heads(self.heads, heads_rng)}

    def _mixture(
        self,
        params: Tree,
        residual: jax.Array,
        features: jax.Array,
        tau: jax.Array | None,
        rows: Rows = _all_rows,
    ) -> Mixture:
        neighbours, features = paper_heads.gather_context(residual, rows), rows(features)
        context = paper_heads.float_context(self.heads, params, neighbours, self._ops)
        if tau is not None:
            # Bias correction learns from the shared layers without changing them.
            context, features = lax.stop_gradient((context, features))
        return paper_heads.float_mixture(self.heads, params, context, features, tau, self._ops)

    def _floored(self, bits: jax.Array) -> jax.Array:
        return hyperprior.floored(bits, self._objective.likelihood_floor)

    def _joint_scores(
        self, params: Tree, image: jax.Array, out: LossyPass, rows: Rows = _all_rows
    ) -> Scalars:
        residual = image - out.image
        mixture = self._mixture(params["paper"], residual, out.features, None, rows)
        bits = bin_bits(mixture, rows(residual), rows(residual), rows(image), 0)
        scores = lossy_pass.scores(image, out)
        scores["residual_bpsp"] = self._floored(bits).mean()
        scores["bpsp_tau0"] = scores["y_bpsp"] + scores["z_bpsp"] + scores["residual_bpsp"]
        penalty = self._objective.distortion_weight * scores["mse"]
        scores["joint_loss"] = self._loss_scale * (scores["bpsp_tau0"] + penalty)
        return scores

    def losses(self, params: Tree, batch: Batch) -> Scalars:
        """The training metrics, among them "joint_loss" and "bias_loss"."""
        spec, ops, objective, image = self.lossy, self._ops, self._objective, batch.image
        weights = transform_pace.without_gains(params["lossy"])
        y, z = lossy_model.analyze(spec, weights, image, ops)
        y_noise, z_noise, image_noise, draw = lossy_pass.uniform_noise(
            batch.seed, y, z, image, image[:, :1, :1, 0]
        )
        noisy_y, noisy_z = y + y_noise, z + z_noise
        z = straight_through(z, jnp.round(z)) if objective.rounded_latents else noisy_z
        mean, log_scale = lossy_model.float_entropy_parameters(spec, weights, z, ops)
        y = mean + _rounded_offsets(spec, y - mean) if objective.rounded_latents else noisy_y
        offset = noisy_y - mean - predict_symbols(spec, lax.stop_gradient(jnp.round(y - mean)))
        lossy_image, features = lossy_model.float_synthesis(spec, weights, y, ops)
        rounded_image = jnp.clip(jnp.round(lossy_image), 0, 255)
        out = LossyPass(
            hyperprior.bound(lossy_image + image_noise, 0.0, 255.0),
            features,
            per_example(
                self._floored(hyperprior.latent_bits(spec.latent_prior, offset, log_scale))
            ),
            per_example(self._floored(hyperprior.hyper_bits(weights["prior"], noisy_z))),
        )
        choice = _noise_to_integers(draw, CONDITIONS * objective.row_stride)
        tau, rows = 1 + choice // objective.row_stride, _all_rows
        if objective.row_stride > 1:
            stride = objective.row_stride
            rows = functools.partial(_every_nth_row, stride, choice % stride)
        scores = self._joint_scores(params, image, out, rows)

        residual = image - rounded_image.astype(jnp.int32)
        quantized = quantize_residual(residual, tau[..., None])
        mixture = self._mixture(params["paper"], quantized, features, tau, rows)
        bits = bin_bits(mixture, rows(residual), rows(quantized), rows(image), 0)
        excess = self._floored(bits).mean() - lax.stop_gradient(scores["residual_bpsp"])
        scores["bias_loss"] = self._loss_scale * excess
        return {**scores, "loss": scores["joint_loss"] + scores["bias_loss"]}

    def step(
        self, params: Tree, opt_state: Tree, batch: Batch, update: Update
    ) -> tuple[Tree, Tree, Scalars]:
        def loss(params: Tree) -> tuple[jax.Array, Scalars]:
            metrics = self.losses(params, batch)
            return metrics["loss"], metrics

        grads, metrics = jax.grad(loss, has_aux=True)(params)
        updated, opt_state = update(params, opt_state, grads)
        if self._objective.transform_gains:
            updated["lossy"] = transform_pace.paced(params["lossy"], updated["lossy"])
        return layers.constrain(updated), opt_state, metrics

    def validate(self, params: Tree, batch: Batch) -> tuple[Scalars, Scalars]:
        weights = transform_pace.without_gains(params["lossy"])
        latents = lossy_model.analyze(self.lossy, weights, batch.image, self._ops)
        out = lossy_pass.rounded_pass(self.lossy, weights, latents, self._ops)
        scores = self._joint_scores(params, batch.image, out)
        lossy_image = out.image.astype(jnp.int32)

        def residual_bpsp(tau: jax.Array) -> jax.Array:
            quantized = quantize_residual(batch.image - lossy_image, tau)
            mixture = self._mixture(params["paper"], quantized, out.features, tau)
            return bin_bits(mixture, quantized, quantized, lossy_image + quantized, tau).mean()

        rates = lax.map(residual_bpsp, jnp.arange(1, CONDITIONS + 1))
        for index in range(CONDITIONS):
            scores[f"bpsp_tau{index + 1}"] = scores["y_bpsp"] + scores["z_bpsp"] + rates[index]
        return {**scores, "loss": scores["joint_loss"]}, lossy_pass.pictures(batch.image, out)

    def export(self, params: Tree, name: str) -> Params:
        arrays = export_lossy(self.lossy, transform_pace.without_gains(params["lossy"]))
        arrays |= paper_heads.export_heads(self.heads, params["paper"])
        return Params(name, ModelSpec(kind="layered", lossy=self.lossy, paper=self.heads), arrays)

    def restore(self, model: Params, params: Tree) -> Tree:
        params = lossy_pass.restore_lossy_part(self.lossy, model, params)
        if self._objective.transform_gains and model.spec.lossy is not None:
            params["lossy"]["gains"] = transform_pace.new_gains(self.lossy, 0.0)
        if model.spec.paper is None:
            return params
        if model.spec.paper != self.heads:
            raise NllError(f"{model.name} has the heads {model.spec.paper}, not {self.heads}")
        return {**params, "paper": paper_heads.restore_heads(self.heads, model.arrays)}
