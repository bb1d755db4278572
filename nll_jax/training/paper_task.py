"""The paper's joint training of the lossy compressor, the residual model and bias correction."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from ml_collections import ConfigDict

from nll_jax.codec.params import Params
from nll_jax.errors import NllError
from nll_jax.models import hyperprior, layers, lossy_model, paper_heads
from nll_jax.models.block_transform import predict_symbols
from nll_jax.models.layers import Tree
from nll_jax.models.lossy_arrays import export_lossy
from nll_jax.models.lossy_spec import LossySpec, PaperHeadsSpec
from nll_jax.models.paper_heads import CONDITIONS, Mixture
from nll_jax.models.spec import ModelSpec
from nll_jax.training import lossy_pass
from nll_jax.training.lossy_pass import LossyPass, Scalars, per_example
from nll_jax.training.task import Batch, Update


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
        self._distortion_weight = config.model.distortion_weight

    def init(self, rng: jax.Array) -> Tree:
        lossy_rng, heads_rng = jax.random.split(rng)
        return {
            "lossy": lossy_model.init_lossy(self.lossy, lossy_rng),
            "paper": paper_heads.init_heads(self.heads, heads_rng),
        }

    def _mixture(
        self, params: Tree, residual: jax.Array, features: jax.Array, tau: jax.Array | None
    ) -> Mixture:
        neighbours = paper_heads.gather_context(residual)
        context = paper_heads.float_context(self.heads, params, neighbours, self._ops)
        if tau is not None:
            # Bias correction learns from the shared layers without changing them.
            context, features = lax.stop_gradient((context, features))
        return paper_heads.float_mixture(self.heads, params, context, features, tau, self._ops)

    def _joint_scores(self, params: Tree, image: jax.Array, out: LossyPass) -> Scalars:
        residual = image - out.image
        mixture = self._mixture(params["paper"], residual, out.features, None)
        scores = lossy_pass.scores(image, out)
        scores["residual_bpsp"] = bin_bits(mixture, residual, residual, image, 0).mean()
        scores["bpsp_tau0"] = scores["y_bpsp"] + scores["z_bpsp"] + scores["residual_bpsp"]
        scores["joint_loss"] = scores["bpsp_tau0"] + self._distortion_weight * scores["mse"]
        return scores

    def losses(self, params: Tree, batch: Batch) -> Scalars:
        """The training metrics, among them "joint_loss" and "bias_loss"."""
        spec, ops, weights, image = self.lossy, self._ops, params["lossy"], batch.image
        y, z = lossy_model.analyze(spec, weights, image, ops)
        y_noise, z_noise, image_noise, draw = lossy_pass.uniform_noise(
            batch.seed, y, z, image, image[:, :1, :1, 0]
        )
        y, z = y + y_noise, z + z_noise
        mean, log_scale = lossy_model.float_entropy_parameters(spec, weights, z, ops)
        prediction = predict_symbols(spec, lax.stop_gradient(jnp.round(y - mean)))
        lossy_image, features = lossy_model.float_synthesis(spec, weights, y, ops)
        out = LossyPass(
            hyperprior.bound(lossy_image + image_noise, 0.0, 255.0),
            features,
            per_example(
                hyperprior.latent_bits(spec.latent_prior, y - mean - prediction, log_scale)
            ),
            per_example(hyperprior.hyper_bits(weights["prior"], z)),
        )
        scores = self._joint_scores(params, image, out)

        tau = jnp.minimum(1 + ((draw + 0.5) * CONDITIONS).astype(jnp.int32), CONDITIONS)
        residual = image - jnp.clip(jnp.round(lossy_image), 0, 255).astype(jnp.int32)
        quantized = quantize_residual(residual, tau[..., None])
        mixture = self._mixture(params["paper"], quantized, features, tau)
        corrected = bin_bits(mixture, residual, quantized, image, 0).mean()
        scores["bias_loss"] = corrected - lax.stop_gradient(scores["residual_bpsp"])
        return {**scores, "loss": scores["joint_loss"] + scores["bias_loss"]}

    def step(
        self, params: Tree, opt_state: Tree, batch: Batch, update: Update
    ) -> tuple[Tree, Tree, Scalars]:
        def loss(params: Tree) -> tuple[jax.Array, Scalars]:
            metrics = self.losses(params, batch)
            return metrics["loss"], metrics

        grads, metrics = jax.grad(loss, has_aux=True)(params)
        params, opt_state = update(params, opt_state, grads)
        return layers.constrain(params), opt_state, metrics

    def validate(self, params: Tree, batch: Batch) -> tuple[Scalars, Scalars]:
        latents = lossy_model.analyze(self.lossy, params["lossy"], batch.image, self._ops)
        out = lossy_pass.rounded_pass(self.lossy, params["lossy"], latents, self._ops)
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
        arrays = export_lossy(self.lossy, params["lossy"])
        arrays |= paper_heads.export_heads(self.heads, params["paper"])
        return Params(name, ModelSpec(kind="layered", lossy=self.lossy, paper=self.heads), arrays)

    def restore(self, model: Params, params: Tree) -> Tree:
        params = lossy_pass.restore_lossy_part(self.lossy, model, params)
        if model.spec.paper is None:
            return params
        if model.spec.paper != self.heads:
            raise NllError(f"{model.name} has the heads {model.spec.paper}, not {self.heads}")
        return {**params, "paper": paper_heads.restore_heads(self.heads, model.arrays)}
