import dataclasses

import jax
import jax.extend
import numpy as np
import pytest
import skimage.data

from nll_jax.arithmetic import device_coder, range_coder
from nll_jax.arithmetic.int8_layers import FloatArithmetic, integer_dot
from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.engines import tiles
from nll_jax.engines.styles import Style
from nll_jax.engines.xla import tile, wavefront
from nll_jax.engines.xla.tile import Guide, TileSettings, decode_tile, encode_tile
from nll_jax.errors import DamagedFileError
from nll_jax.evaluation import bias_correction
from nll_jax.format.params import Params
from nll_jax.models.context.initial_weights import initial_weights
from nll_jax.models.context.network import ContextNetwork
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.paper import paper_heads
from nll_jax.training.tasks import closed_loop


@pytest.fixture(scope="module")
def paper_params(layered_params):
    heads = PaperHeadsSpec(**{f.name: 4 for f in dataclasses.fields(PaperHeadsSpec)})
    spec = dataclasses.replace(layered_params.spec, networks=(), paper=heads)
    weights = jax.jit(paper_heads.init_heads, static_argnums=0)(heads, jax.random.key(0))
    return Params("paper", spec, paper_heads.export_heads(heads, weights))


class Captured(Exception):
    pass


def loop_arguments(monkeypatch, model, effort, decoding, style):
    """What the codec really passes to its compiled loop."""

    def capture(function, fixed, device, *arguments):
        assert function is wavefront.code_chunk
        raise Captured(*fixed, *arguments)

    monkeypatch.setattr(tile.programs, "run", capture)
    shape, guide = (8, 8, 3), None
    if model.spec.lossy:
        features = np.zeros((8, 8, model.spec.lossy.feature_channels), np.int16)
        guide = Guide(np.zeros(shape, np.uint8), features)
    settings = TileSettings(255, 0, effort, style=style)
    with pytest.raises(Captured) as caught:
        if decoding:
            decode_tile(model, b"\x05" + bytes(16), shape, settings, guide)
        else:
            encode_tile(model, np.zeros(shape, int), settings, guide)
    return caught.value.args


def test_the_walk_finds_a_float_deep_in_a_loop(dtypes_in):
    def halve(x):
        return jax.lax.fori_loop(0, x, lambda _, y: jax.jit(lambda v: (v / 2).astype(int))(y), x)

    assert np.dtype("float32") in dtypes_in(jax.make_jaxpr(halve)(3).jaxpr)


@pytest.mark.parametrize(
    ("model", "effort", "decoding", "style"),
    [
        *(("params", effort, True, Style.PLAIN) for effort in (1, 2, 3)),
        # Effort 3 has all that the lower ones do with a guide.
        ("layered_params", 3, True, Style.PLAIN),
        ("paper_params", 1, True, Style.PLAIN),
        ("params", 1, False, Style.COLOUR_MEMORY),
        ("params", 1, True, Style.STACK | Style.LIGHT_LEARNING),
    ],
)
def test_the_loop_holds_no_float_and_lowers_for_accelerators(
    request, monkeypatch, dtypes_in, model, effort, decoding, style
):
    predictor, learning, *arguments = loop_arguments(
        monkeypatch, request.getfixturevalue(model), effort, decoding, style
    )
    leaves, structure = jax.tree.flatten(arguments)

    @jax.jit
    def loop(*leaves):
        state = structure.unflatten(leaves)
        return jax.tree.leaves(wavefront.code_chunk(predictor, learning, *state))

    dtypes = dtypes_in(loop.trace(*leaves).jaxpr.jaxpr)
    assert np.dtype("int8") in dtypes
    assert {dtype.kind for dtype in dtypes} == set("biu")
    assert max(dtype.itemsize for dtype in dtypes) == (8 if Style.STACK in style else 4)
    exported = jax.export.export(loop, platforms=("tpu", "cuda"))(*leaves)
    assert "stablehlo.dot_general" in exported.mlir_module()


def test_the_fused_encoder_lowers_for_accelerators():
    def words(low, carry, width, starts):
        state = range_coder.EncoderState(low, carry, width)
        return device_coder.encode_steps(state, starts, starts + 1)[1]

    arguments = *range_coder.new_encoder(4), np.zeros((3, 4), np.int32)
    exported = jax.export.export(jax.jit(words), platforms=("tpu", "cuda"))(*arguments)
    assert "stablehlo.while" in exported.mlir_module()


@pytest.mark.parametrize("inputs", [8, 1024])
def test_the_largest_products_match_int64(inputs):
    matrix = np.array([[127], [-127]], np.int8).repeat(inputs, 1)
    x = np.tile(np.array([127, -127, -128, 1], np.int8), (inputs, 32))
    np.testing.assert_array_equal(jax.jit(integer_dot)(matrix, x), matrix.astype(np.int64) @ x)


@pytest.mark.parametrize("model", ["params", "layered_params"])
def test_the_stated_shapes_are_the_modules(request, model):
    spec = request.getfixturevalue(model).spec
    for _, network in spec.networks:
        made = jax.eval_shape(lambda n=network: initial_weights(spec, n, jax.random.key(0)))
        assert {k: v.shape for k, v in made.items()} == network.weight_shapes(spec.guide_features)


@pytest.mark.slow
def test_the_wavefront_costs_what_the_float_model_predicts(params):
    # Two bands of rows, so that contexts cross from the last lane to the first.
    image = skimage.data.astronaut()[100:164, 200:360].astype(np.int32)
    name, spec = params.spec.network_for(0, 1)
    stored = {k.split("/")[1]: v for k, v in params.arrays.items() if k.startswith(name)}
    weights = {k: (v / 2 ** weight_format(k).bits).astype(np.float32) for k, v in stored.items()}
    network = ContextNetwork(spec, FloatArithmetic(rounds=False))
    crops = closed_loop.Crops(image[None], np.array([255]), np.array([False]))
    lengths = jax.jit(lambda c, tau: closed_loop.code_lengths(network, weights, c, tau).sum() * 3)
    for tau in (0, 4):
        run = tile.TileRun(params, image.shape, TileSettings(255, tau, 1), None)
        assert run.schedule.lanes < len(image)
        # The wavefront rounds every weight and activation, and the float model none.
        assert bias_correction.code_length(run, image) == pytest.approx(
            float(lengths(crops, tau)), rel=0.015
        )


@pytest.mark.slow
def test_the_paper_s_heads_keep_the_bound(paper_params, photo):
    guide = Guide(photo // 8 * 8, np.zeros((*photo.shape[:2], 4), np.int16))
    for tau in (0, 3, 9):
        settings = TileSettings(255, tau, 1)
        payload, reconstruction = encode_tile(paper_params, photo, settings, guide)
        decoded = decode_tile(paper_params, payload, photo.shape, settings, guide)
        np.testing.assert_array_equal(decoded, reconstruction)
        assert np.abs(decoded - photo).max() <= tau


def coded_size(model, image, tau, effort):
    """By the native engine if it is built, which writes the same bytes in far less time."""
    return len(tiles.encode_tile(model, image, TileSettings(255, tau, effort), None, 0)[0])


def test_learning_pays_on_an_image_unlike_the_training_set(params):
    image = skimage.data.chelsea()[:64, :128].repeat(2, 0).repeat(2, 1)
    sizes = [coded_size(params, image, 0, e) for e in (1, 2, 3)]
    # A tenth is far more than a network gains by chance, with no learning.
    assert sizes[2] < sizes[1] < 0.9 * sizes[0]


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize("surround", ["flat", "stripes"])
def test_learning_survives_a_plain_surround(params, predictive_params, surround, tau):
    image = np.full((256, 256, 3), 200)
    if surround == "stripes":
        image[:, ::2] = 190
    image[128:, 64:] = skimage.data.coffee()[100:228, 200:392]
    # With exact stripes, the default model's fixed weights are already as good as learning gets.
    for model, margin in ((predictive_params, 1), (params, 1.02)):
        fixed, learning = (coded_size(model, image, tau, effort) for effort in (1, 2))
        assert learning < margin * fixed


def test_rates_fall_as_tau_grows(params):
    image = skimage.data.coffee()[100:228, 200:456]
    taus = (0, 1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64, 255)
    sizes = [coded_size(params, image, tau, 1) for tau in taus]
    assert sizes == sorted(set(sizes), reverse=True)


@pytest.mark.slow
def test_bias_correction_lands_between_none_and_the_ideal(layered_params):
    image = skimage.data.coffee()[100:228, 200:456]
    for tau in (1, 3, 5):
        bits = bias_correction.bias_correction_bits(layered_params, image, tau)
        assert bits.ideal < bits.corrected < bits.without


@pytest.mark.parametrize(
    ("payload", "effort"),
    [
        (b"", 1),
        (b"\x04", 1),
        (b"\x81", 1),
        (b"\x05\0\0", 2),
        (b"\x05\0\0\0\x01\0", 2),
        (b"\x05\0\0\0\x08\0", 3),
        (b"\x05\0\0\0\0\x1f", 2),
    ],
)
def test_impossible_tile_headers_are_refused(params, payload, effort):
    with pytest.raises(DamagedFileError, match="lanes|replays|certainty"):
        decode_tile(params, payload, (1, 1, 1), TileSettings(255, 0, effort))
