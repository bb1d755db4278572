"""Every kind of layer gives the same numbers with and without XLA's YNNPACK fusion.

That fusion has crashed on some shapes and been silently wrong on others, so widths and the batch
are those of the real configs. y and z have their real shapes; images are smaller.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import skimage.data

from configs import div2k, layered, paper_dct
from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.arithmetic.xla_hints import CPU_OPTIONS
from nll_jax.engines.xla import lossy_layer, programs
from nll_jax.engines.xla.tile import Guide, TileSettings, decode_tile, encode_tile
from nll_jax.format.params import Params
from nll_jax.models.context.network import ContextNetwork
from nll_jax.models.lossy_spec import HYPER_STRIDE, LATENT_STRIDE
from nll_jax.models.paper import hyperprior, layers, lossy_model, paper_heads, transforms
from nll_jax.models.paper.lossy_arrays import export_lossy
from nll_jax.models.paper.lossy_model import FLOAT32
from nll_jax.models.spec import ModelSpec
from nll_jax.training.tasks import closed_loop
from nll_jax.training.tasks.paper import PaperTask, bin_bits

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="the fusion is the CPU's")

UNFUSED = {"xla_cpu_experimental_ynn_fusion_type": ""}
FUSION = "__ynn_fusion"
# Shortens compilation. It acts on machine code, after XLA has chosen what to fuse.
QUICK = {"xla_backend_optimization_level": 0}

CONFIG = div2k.get_config()
PAPER = PaperTask(CONFIG)
BATCH, WIDTH = CONFIG.batch_size, PAPER.lossy.latent_channels
Y = (BATCH, *[CONFIG.data.crop_size // LATENT_STRIDE] * 2, WIDTH)
Z = (BATCH, *[CONFIG.data.crop_size // HYPER_STRIDE] * 2, PAPER.lossy.hyper_channels)
PIXELS = (BATCH, 8, 8)


def normal(shape, deviation=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, shape).astype(np.float32)


def drawn(shapes):
    """Weights of about their size in training, with none zero, since a zero hides what it meets."""
    rng = np.random.default_rng(1)

    def draw(path, leaf):
        fan_in = np.prod(leaf.shape[:-1]) if path[-1].key == "kernel" else 10
        values = rng.normal(0, 0.7 / np.sqrt(fan_in), leaf.shape).astype(np.float32)
        return np.abs(values) if "gdn" in str(path) else values

    return jax.tree.map_with_path(draw, shapes)


def both_ways(function, *arguments, options=QUICK):
    """The results with fusion and without."""
    lowered = jax.jit(function).lower(*arguments)
    fused, unfused = (lowered.compile(options | more) for more in ({}, UNFUSED))
    assert FUSION not in unfused.as_text()
    return jax.device_get((fused(*arguments), unfused(*arguments)))


def assert_same_loss_and_gradients(loss, *arguments):
    gradient = jax.value_and_grad(loss, argnums=range(len(arguments)))
    (value, grads), (expected_value, expected_grads) = both_ways(gradient, *arguments)
    # Without its gradient, as in validation and export, a loss is fused differently.
    alone = jax.jit(loss, compiler_options=QUICK)(*arguments)
    # Fusion reorders float32 sums over up to millions of terms. A miscompiled one is far off.
    np.testing.assert_allclose([value, alone], expected_value, rtol=1e-3)
    pairs = zip(jax.tree.leaves(grads), jax.tree.leaves_with_path(expected_grads), strict=True)
    for found, (path, expected) in pairs:
        # Rounding can put an input on the other side of a rectifier's kink.
        assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected), path


def test_the_option_is_what_turns_the_fusion_off():
    lowered = jax.jit(lambda x, w: (x @ w).sum(0)).lower(normal((1024, WIDTH)), normal((WIDTH, 96)))
    assert FUSION in lowered.compile(QUICK).as_text()
    assert FUSION not in lowered.compile(QUICK | UNFUSED).as_text()


@pytest.mark.parametrize(
    ("module", "shape"),
    [
        pytest.param(layers.Conv(FLOAT32, WIDTH), Y, id="convolution"),
        pytest.param(layers.Conv(FLOAT32, WIDTH), (*PIXELS, 3), id="convolution of the image"),
        pytest.param(layers.Conv(FLOAT32, WIDTH, stride=2), Y, id="stride"),
        pytest.param(layers.Conv(FLOAT32, WIDTH, upsample=True), Z, id="upsampling"),
        pytest.param(layers.Conv(FLOAT32, 3, upsample=True), Y, id="upsampling to the image"),
        pytest.param(layers.Conv(FLOAT32, WIDTH, 1), Y, id="1x1"),
        pytest.param(layers.Gdn(FLOAT32), Y, id="gdn"),
        pytest.param(layers.Gdn(FLOAT32, inverse=True), Y, id="inverse gdn"),
        pytest.param(layers.Attention(FLOAT32, 1, rectify_last=True), Y, id="attention"),
        pytest.param(transforms.Seams(FLOAT32), (BATCH, 128, 128, 3), id="seams"),
    ],
)
def test_layers(module, shape):
    x = normal(shape)
    weights = drawn(jax.eval_shape(lambda: module.init({}, x)))
    assert_same_loss_and_gradients(
        lambda w, x: jnp.square(module.apply(w, x) - 1).mean(), weights, x
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [Z, (2, *Z[1:]), (2 * hyperprior.HYPER_RADIUS + 1, 1)],
    ids=["training", "a device's share of eight", "export"],
)
def test_the_density_of_z(shape):
    prior = hyperprior.initial_prior(Z[-1])
    prior = jax.tree.map(np.add, prior, drawn(prior))
    assert_same_loss_and_gradients(
        lambda prior, z: hyperprior.hyper_bits(prior, z).mean(), prior, normal(shape, 3)
    )


@pytest.mark.parametrize("distribution", ["gaussian", "logistic"])
def test_the_density_of_y(distribution):
    def loss(offset, log_scale):
        bits = hyperprior.latent_bits(distribution, offset, log_scale)
        return hyperprior.floored(bits, CONFIG.model.likelihood_floor).sum(axis=(1, 2, 3)).mean()

    assert_same_loss_and_gradients(loss, normal(Y, 2), normal(Y, seed=1))


@pytest.fixture(scope="module")
def heads():
    return drawn(jax.eval_shape(lambda: paper_heads.init_heads(PAPER.heads, jax.random.key(0))))


def test_the_masked_convolution(heads):
    def loss(weights, residual):
        neighbours = paper_heads.gather_context(residual)
        context = paper_heads.float_context(PAPER.heads, {"context": weights}, neighbours)
        return jnp.square(context).mean()

    assert_same_loss_and_gradients(loss, heads["context"], normal((BATCH, 16, 16, 3), 4))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "conditional"])
def test_the_heads_and_their_mixture(heads, kind):
    tau = None if kind == "plain" else 1 + np.arange(BATCH)[:, None, None] % paper_heads.CONDITIONS
    sample = np.random.default_rng(0).integers(0, 256, (*PIXELS, 3))

    def loss(weights, context, features, residual):
        mixture = paper_heads.float_mixture(PAPER.heads, {kind: weights}, context, features, tau)
        return bin_bits(mixture, residual, residual, sample, 0).mean()

    context = normal((*PIXELS, PAPER.heads.context_channels))
    features = normal((*PIXELS, PAPER.heads.feature_channels), seed=1)
    assert_same_loss_and_gradients(loss, heads[kind], context, features, normal(sample.shape, 4))


@pytest.mark.slow
def test_the_float_context_network(layered_params):
    model, config, name = layered_params, layered.get_config(), "corrected"
    spec = dict(model.spec.networks)[name]
    stored = {
        key: model.arrays[f"{name}/{key}"] for key in spec.weight_shapes(model.spec.guide_features)
    }
    weights = {key: w / np.float32(2 ** weight_format(key).bits) for key, w in stored.items()}
    network = ContextNetwork(spec, FloatArithmetic(jnp.dtype(config.compute_dtype)))
    count, size = config.batch_size, 12
    pieces = skimage.data.astronaut()[:480, :480].reshape(40, size, 40, size, 3).swapaxes(1, 2)
    image, each = pieces.reshape(-1, size, size, 3)[:count].astype(np.int32), np.arange(count)
    features = normal((count, size, size, model.spec.lossy.feature_channels), 100).astype(np.int32)
    crops = closed_loop.Crops(image, np.full(count, 255), each < 0, image // 8 * 8, features)

    @functools.partial(jax.jit, compiler_options=QUICK)
    def inputs(crops):
        walk = closed_loop.Walk(crops, each % 3, each, config.model.walkers)
        step = walk.at(jnp.int32(0))
        return walk.context(spec, walk.initial_history(spec, 0), jnp.int32(0), step), step

    seen, step = inputs(crops)
    assert_same_loss_and_gradients(
        lambda w: closed_loop.code_pixel(network, w, seen, step).bits.mean(), weights
    )


@functools.cache
def paper_model(config):
    """A model of the config's widths, with the fewest repeated blocks and the smallest chunk."""
    task = PaperTask(config.get_config())
    lossy = dataclasses.replace(task.lossy, attention_units=1, chunk_size=HYPER_STRIDE)
    arrays = export_lossy(
        lossy, drawn(jax.eval_shape(lambda: lossy_model.initial_deviations(lossy)))
    )
    heads = drawn(jax.eval_shape(task.init, jax.random.key(0))["paper"])
    arrays |= paper_heads.export_heads(task.heads, heads)
    return Params("drawn", ModelSpec("layered", lossy, task.heads), arrays)


@pytest.mark.slow
@pytest.mark.parametrize("config", [div2k, paper_dct], ids=["div2k", "block transform"])
def test_the_integer_lossy_layer(config):
    model = paper_model(config)
    spec, side = model.spec.lossy, model.spec.lossy.chunk_size

    def decode(weights, z, symbols):
        mean, tables = lossy_model.fixed_entropy_parameters(spec, weights, z)
        return mean, tables, *lossy_model.fixed_synthesis(spec, weights, symbols, mean)

    z = normal((1, *[side // HYPER_STRIDE] * 2, spec.hyper_channels), 8).astype(np.int32)
    y = normal((1, *[side // LATENT_STRIDE] * 2, spec.latent_channels), 4).astype(np.int32)
    fused, unfused = both_ways(
        decode, lossy_layer.decoder_weights(model), z, y, options=CPU_OPTIONS | QUICK
    )
    np.testing.assert_equal(fused, unfused)
    assert all(len(np.unique(part)) > 5 for part in unfused)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "effort", "taus"),
    [("layered_params", 2, [2]), (div2k, 1, [0, 2])],
    ids=["a context network that learns", "the paper's heads"],
)
def test_the_fused_wavefront_decodes_what_the_unfused_one_encodes(
    request, monkeypatch, photo, model, effort, taus
):
    model = paper_model(model) if model is div2k else request.getfixturevalue(model)
    image = photo[:12, :24]
    features = normal((*image.shape[:2], model.spec.lossy.feature_channels), 100)
    guide = Guide(image // 8 * 8, features.astype(np.int16))
    settings = [TileSettings(255, tau, effort, coder="fused") for tau in taus]

    with monkeypatch.context() as patch:
        # Programs are kept under keys that leave the options out.
        patch.setattr(programs, "_programs", {})
        patch.setattr(programs, "_path", lambda *_: None)
        patch.setattr(programs, "CPU_OPTIONS", CPU_OPTIONS | QUICK | UNFUSED)
        coded = [encode_tile(model, image, each, guide) for each in settings]
        assert {FUSION in program.as_text() for program in programs._programs.values()} == {False}
    for each, (payload, reconstruction) in zip(settings, coded, strict=True):
        decoded = decode_tile(model, payload, image.shape, each, guide)
        np.testing.assert_array_equal(decoded, reconstruction)
