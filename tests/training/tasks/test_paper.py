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
from nll_jax.models.paper import lossy_model
from nll_jax.models.paper.paper_heads import CONDITIONS, Mixture
from nll_jax.training.tasks import lossy_pass, transform_pace
from nll_jax.training.tasks.interface import Batch
from nll_jax.training.tasks.paper import PaperTask, bin_bits, quantize_residual

IMAGE = data.astronaut()[None, 100:164, 180:244].astype(np.int32)
BATCH = Batch(IMAGE, np.array([255]), np.array([3]), np.array([7], np.uint32))
# These graphs run once or twice, so compiling them is most of the cost.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def tiny_config():
    config = div2k.get_config()
    config.model.lossy.update(
        vars(LossySpec((2, 2, 2, 2), (2, 2, 2, 2), 2, 2, 2, 0, paper_activations=True))
    )
    config.model.heads.update(context_channels=2, width=4, components=2)
    return config


@pytest.fixture(scope="module")
def task():
    return PaperTask(tiny_config())


def random_weights(task):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(task.init, jax.random.key(0))

    def draw(path, x):
        values = rng.normal(0, 0.2, x.shape).astype(np.float32)
        return 1 + np.abs(values) if "gdn" in str(path) else values

    return jax.tree.map_with_path(draw, shapes)


@pytest.fixture(scope="module")
def weights(task):
    return random_weights(task)


@pytest.mark.slow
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


@pytest.mark.slow
def test_validation_rates_fall_as_tau_grows(task, weights):
    def same_for_every_tau(path, x):
        return 0 * x if x.shape[-2:-1] == (5,) and "conditional" in str(path) else x

    weights = jax.tree.map_with_path(same_for_every_tau, weights)
    scores, images = jax.device_get(quick_jit(task.validate)(weights, BATCH))
    rates = [float(scores[f"bpsp_tau{tau}"]) for tau in (1, 3, 5)]
    assert rates == sorted(rates, reverse=True)
    bits_per_pixel = 3 * scores["bpsp_tau0"]
    # The loss is a few float32 operations on these scores.
    assert scores["loss"] == pytest.approx(bits_per_pixel + 0.03 * scores["mse"], rel=1e-5)
    assert images["lossy"].shape == IMAGE.shape


def test_an_exported_model_restores_its_weights(task, weights):
    model = task.export(weights, "tiny")
    restored = task.restore(model, jax.tree.map(np.zeros_like, weights))
    # The encoder's weights are stored as float16, which rounds those below 4 by 2**-10 at most.
    assert jax.tree.all(jax.tree.map(lambda a, b: np.allclose(a, b, atol=1e-3), restored, weights))
    other = tiny_config()
    other.model.heads.width = 5
    with pytest.raises(NllError, match="heads"):
        PaperTask(other).restore(model, weights)


@pytest.mark.slow
def test_a_row_stride_gives_the_full_loss_on_average_over_its_phases(task, weights, monkeypatch):
    config = tiny_config()
    config.model.row_stride = 4

    def losses(task, weights, draw):
        def noise(seeds, *like):
            return [*(jnp.zeros(x.shape) for x in like[:-1]), jnp.full(like[-1].shape, draw)]

        monkeypatch.setattr(lossy_pass, "uniform_noise", noise)
        scores = task.losses(weights, BATCH)
        return jnp.stack([scores["joint_loss"], scores["bias_loss"]])

    run = quick_jit(losses, static_argnums=0)
    # One draw chooses both tau and the phase. These are the four quarters of tau 2's share.
    draws = (1 + (np.arange(4) + 0.5) / 4) / CONDITIONS - 0.5
    strided = PaperTask(config)
    phases = np.array([run(strided, weights, draw) for draw in draws])
    assert len(set(phases[:, 0])) == 4
    # The same float32 terms are summed in another order, and the bias loss is a difference.
    np.testing.assert_allclose(phases.mean(0), run(task, weights, draws[0]), rtol=1e-5, atol=1e-4)


@pytest.fixture(scope="module")
def with_gains():
    config = tiny_config()
    config.model.lossy.update(block_transform=True, latent_channels=48)
    config.model.transform_gains = True
    task = PaperTask(config)
    return task, random_weights(task)


def test_gains_scale_the_latents_and_the_synthesis_undoes_them(with_gains):
    task, weights = with_gains
    lossy = jax.tree.map(lambda x: x / 4, weights["lossy"])
    fineness = np.linspace(-0.5, 1, 48, dtype=np.float32)

    z = np.float32([3, -2]).reshape(1, 1, 1, 2)

    @quick_jit
    def run(lossy, fineness, strength):
        gains = {"fineness": fineness, "strength": strength}
        folded = transform_pace.without_gains({**lossy, "gains": gains})
        y, _ = lossy_model.analyze(task.lossy, folded, IMAGE)
        mean, log_scale = lossy_model.float_entropy_parameters(task.lossy, folded, z)
        return y, mean, jnp.exp(log_scale), lossy_model.float_synthesis(task.lossy, folded, y)[0]

    *plain, image = run(lossy, 0 * fineness, 0 * fineness)
    *finer, same_image = run(lossy, fineness, 0 * fineness)
    # The gains cancel but for float32's rounding. The image is in levels, up to 255.
    for scaled, unscaled in zip(finer, plain, strict=True):
        np.testing.assert_allclose(scaled, np.exp(fineness) * unscaled, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(same_image, image, atol=1e-3)
    # A gain that does not cancel moves the image by far more than that.
    assert np.abs(run(lossy, fineness, 0 * fineness + 1)[-1] - image).max() > 0.1


def test_export_and_restore_keep_what_the_gains_did(with_gains):
    task, weights = with_gains
    restored = task.restore(task.export(weights, "gains"), jax.tree.map(np.ones_like, weights))
    assert jax.tree.structure(restored) == jax.tree.structure(weights)
    folded = (transform_pace.without_gains(each["lossy"]) for each in (restored, weights))
    # The encoder's weights are stored as float16, which rounds those below 8 by 2**-9 at most.
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=2e-3), *folded)


@pytest.mark.slow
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
    # Here and below, each mass has been through a float32 logarithm and back.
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
    assert task.lossy.paper_activations
    assert task.heads == PaperHeadsSpec(64, 64, 128, 5)
    assert config.num_steps * config.batch_size == 400 * 27_958


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("data.crop_size", 100),
        ("data.augmentation", "wide"),
        ("compute_dtype", "int8"),
        ("model.distortion_weight", -1.0),
        ("model.likelihood_floor", -1e-9),
        ("model.likelihood_floor", 1.0),
        ("model.row_stride", 0),
        ("model.row_stride", 3),
        ("model.transform_gains", True),
    ],
)
def test_an_unusable_setting_is_named(field, value):
    config = tiny_config()
    config.update_from_flattened_dict({field: value})
    with pytest.raises(NllError, match=field):
        PaperTask(config)
