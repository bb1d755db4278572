import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from skimage import data

from configs import div2k
from nll_jax.errors import NllError
from nll_jax.models.lossy_spec import LossySpec, PaperHeadsSpec
from nll_jax.models.paper.paper_heads import Mixture
from nll_jax.training.tasks.interface import Batch
from nll_jax.training.tasks.paper import PaperTask, bin_bits, quantize_residual

IMAGE = data.astronaut()[None, 100:164, 180:244].astype(np.int32)
BATCH = Batch(IMAGE, np.array([255]), np.array([3]), np.array([7], np.uint32))
# These graphs run once or twice, so compiling them is most of the cost.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def tiny_config():
    config = div2k.get_config()
    config.model.lossy.update(vars(LossySpec((2, 2, 2, 2), (2, 2, 2, 2), 2, 2, 2, 0)))
    config.model.heads.update(context_channels=2, width=4, components=2)
    return config


@pytest.fixture(scope="module")
def task():
    return PaperTask(tiny_config())


@pytest.fixture(scope="module")
def weights(task):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(task.init, jax.random.key(0))

    def draw(path, x):
        values = rng.normal(0, 0.2, x.shape).astype(np.float32)
        return 1 + np.abs(values) if "gdn" in str(path) else values

    return jax.tree.map_with_path(draw, shapes)


def test_bias_correction_updates_only_the_conditional_heads(task, weights):
    @quick_jit
    @jax.grad
    def gradient(params, joint, bias):
        losses = task.losses(params, BATCH)
        return joint * losses["joint_loss"] + bias * losses["bias_loss"]

    def moved(grads):
        parts = {**grads["lossy"], **grads["paper"]}
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(parts))
        return {name for name in parts if any(map(np.any, jax.tree.leaves(parts[name])))}

    everything = {*weights["lossy"], *weights["paper"]}
    assert moved(jax.device_get(gradient(weights, 0.0, 1.0))) == {"conditional"}
    assert moved(jax.device_get(gradient(weights, 1.0, 0.0))) == everything - {"conditional"}


def test_validation_rates_fall_as_tau_grows(task, weights):
    def same_for_every_tau(path, x):
        return 0 * x if x.shape[-2:-1] == (5,) and "conditional" in str(path) else x

    weights = jax.tree.map_with_path(same_for_every_tau, weights)
    scores, images = jax.device_get(quick_jit(task.validate)(weights, BATCH))
    rates = [float(scores[f"bpsp_tau{tau}"]) for tau in (1, 3, 5)]
    assert rates == sorted(rates, reverse=True)
    assert scores["loss"] == pytest.approx(scores["bpsp_tau0"] + 0.03 * scores["mse"], rel=1e-5)
    assert images["lossy"].shape == IMAGE.shape


def test_an_exported_model_restores_its_weights(task, weights):
    model = task.export(weights, "tiny")
    restored = task.restore(model, jax.tree.map(np.zeros_like, weights))
    assert jax.tree.all(jax.tree.map(lambda a, b: np.allclose(a, b, atol=1e-3), restored, weights))
    other = tiny_config()
    other.model.heads.width = 5
    with pytest.raises(NllError, match="heads"):
        PaperTask(other).restore(model, weights)


def test_bfloat16_step_lowers_for_accelerators(weights):
    config = tiny_config()
    config.compute_dtype = "bfloat16"

    def step(params, batch):
        return PaperTask(config).step(params, (), batch, lambda _, state, grads: (grads, state))

    exported = jax.export.export(jax.jit(step), platforms=["tpu", "cuda"])(weights, BATCH)
    assert "bf16" in exported.mlir_module()
    assert all(out.dtype == jnp.float32 for out in exported.out_avals)


@pytest.mark.parametrize("tau", [0, 1, 4])
def test_quantiser_is_the_papers(tau):
    r = np.arange(-255, 256)
    expected = np.sign(r) * (2 * tau + 1) * ((np.abs(r) + tau) // (2 * tau + 1))
    np.testing.assert_array_equal(quantize_residual(r, tau), expected)


@pytest.mark.parametrize(("tau", "base"), [(0, 0), (0, 250), (2, 3), (5, 255)])
def test_bins_match_scipy_and_the_outermost_take_the_tails(tau, base):
    rng = np.random.default_rng(0)
    mixture = Mixture(*rng.normal(size=(4, 3, 2)))
    middles = np.unique(quantize_residual(np.arange(256) - base, tau))
    residual, earlier = np.repeat(middles[:, None], 3, axis=1), np.array([3.0, -2.0, 99.0])
    mass = np.exp2(-np.asarray(jax.jit(bin_bits)(mixture, residual, earlier, base + residual, tau)))
    np.testing.assert_allclose(mass.sum(0), 1, atol=1e-5)

    means = mixture.means[2] + 3 * mixture.coefficients[1] - 2 * mixture.coefficients[2]
    edges = np.r_[-np.inf, middles[:-1] + tau + 0.5, np.inf][:, None]
    parts = np.diff(stats.logistic(means, np.exp(mixture.log_scales[2])).cdf(edges), axis=0)
    shares = np.exp(mixture.logits[2]) / np.exp(mixture.logits[2]).sum()
    np.testing.assert_allclose(mass[:, 2], parts @ shares, atol=1e-5)


def test_div2k_config_is_the_paper():
    config = div2k.get_config()
    task = PaperTask(config)
    assert {*task.lossy.analysis_widths, *task.lossy.synthesis_widths} == {192}
    assert not task.lossy.block_transform and task.lossy.latent_prior == "gaussian"
    assert task.heads == PaperHeadsSpec(64, 64, 128, 5)
    assert config.num_steps * config.batch_size == 400 * 27_958


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("data.crop_size", 100),
        ("data.augmentation", "wide"),
        ("compute_dtype", "int8"),
        ("model.distortion_weight", -1.0),
    ],
)
def test_an_unusable_setting_is_named(field, value):
    config = tiny_config()
    config.update_from_flattened_dict({field: value})
    with pytest.raises(NllError, match=field):
        PaperTask(config)
