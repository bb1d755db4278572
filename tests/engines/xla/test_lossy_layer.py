import dataclasses
import functools

import jax
import jax.extend
import numpy as np
import pytest
from skimage import data

from nll_jax.engines.xla import lossy_layer
from nll_jax.engines.xla.lossy_layer import decode_lossy, encode_lossy
from nll_jax.errors import NllError
from nll_jax.format.params import Params
from nll_jax.models.lossy_spec import LossySpec
from nll_jax.models.paper import lossy_arrays, lossy_model
from nll_jax.models.paper.block_transform import MEAN_COLOUR_CHANNELS
from nll_jax.models.spec import ModelSpec
from nll_jax.training.tasks.lossy_pass import float_guide

SPEC = LossySpec((4, 4, 4, 4), (4, 6, 4, 4), 96, 4, 2, 1, True, "logistic", 10, 64)
PHOTO = data.astronaut()[100:228, 180:308]


def model_of(weights):
    return Params("test", ModelSpec("layered", SPEC), lossy_arrays.export_lossy(SPEC, weights))


def disturbed(weights, size):
    rng = np.random.default_rng(0)

    def disturb(path, x):
        x = np.asarray(x)
        return x if "gdn" in str(path) else x + rng.normal(0, size, x.shape).astype(np.float32)

    return jax.tree.map_with_path(disturb, weights)


@pytest.fixture(scope="module")
def weights():
    initial = lossy_model.init_lossy(SPEC, jax.random.key(0))
    # The networks' last layers start at zero, which would hide everything before them.
    return {**disturbed(initial, 0.01), "analysis": initial["analysis"]}


@pytest.fixture(scope="module")
def model(weights):
    return model_of(weights)


def round_trip(model, tile):
    return decode_lossy(model, encode_lossy(model, tile), *tile.shape[:2])


@pytest.mark.slow
def test_fixed_point_and_coder_follow_the_float_model(weights, model):
    chunks = PHOTO.reshape(2, 64, 2, 64, 3).swapaxes(1, 2).reshape(4, 64, 64, 3)
    guide = jax.jit(float_guide, static_argnums=0)(SPEC, weights, chunks.astype(np.int32))
    image, features = (
        np.asarray(x).reshape(2, 2, 64, 64, -1).swapaxes(1, 2).reshape(128, 128, -1)
        for x in guide[:2]
    )
    payload = encode_lossy(model, PHOTO)
    fixed_image, fixed_features = decode_lossy(model, payload, 128, 128)
    # The tables cap a symbol at 16 bits, so an untrained model's outliers come cheaper.
    assert 0.9 < 8 * len(payload) / float(guide[2].sum()) < 1.015
    # A latent near a bin's edge may round the other way, so most samples agree, not all.
    assert np.abs(fixed_image - image).mean() < 0.5
    assert np.abs(fixed_features / 256 - features).mean() < 0.02 * features.std()
    # This is a PSNR of 26 dB, which shows only that the lossy image is of this photograph.
    assert np.square(fixed_image - PHOTO.astype(float)).mean() < 255**2 / 10**2.6


@pytest.mark.slow
def test_any_size_decodes_and_compiles_nothing_new(model, request):
    round_trip(model, PHOTO)
    compilations = []

    def listen(event, *args, **kwargs):
        compilations.extend([event] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    request.addfinalizer(lambda: jax.monitoring.unregister_event_duration_listener(listen))
    for height, width in [(1, 1), (1, 70), (65, 2), (17, 64), (100, 127)]:
        tile = PHOTO[:height, :width]
        image, features = round_trip(model, tile)
        assert (image.dtype, image.shape) == (np.uint8, tile.shape)
        assert (features.dtype, features.shape) == (np.int16, (height, width, 2))
        assert np.abs(image - tile.astype(float)).mean() < 12
    assert not compilations
    jax.jit(lambda x: x + 1)(0)
    assert compilations


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.3, 5.0])
def test_wild_weights_and_noise_decode_to_the_encoders_symbols(weights, size, monkeypatch):
    written, read = [], []
    encode_runs, read_run = lossy_layer.encode_runs, lossy_layer.RunDecoder.read

    def spy_encode(coding, runs, lanes):
        written.extend(symbols for symbols, _ in runs)
        return encode_runs(coding, runs, lanes)

    def spy_read(self, tables):
        read.append(read_run(self, tables))
        return read[-1]

    monkeypatch.setattr(lossy_layer, "encode_runs", spy_encode)
    monkeypatch.setattr(lossy_layer.RunDecoder, "read", spy_read)
    noise = 255 * np.random.default_rng(0).integers(0, 2, (70, 64, 3), dtype=np.uint8)
    round_trip(model_of(disturbed(weights, size)), noise)
    assert np.abs(written[1]).max() >= 40
    for ours, theirs in zip(read, written, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_an_uncodable_mean_colour_does_not_spread(model):
    coding = lossy_arrays.symbol_tables(model.arrays)
    symbols, tables = np.full((1, 4, 4, 6), 70, np.int32), np.zeros((1, 4, 4, 6), np.int32)
    coded = lossy_layer._coded_values(SPEC, coding, symbols, tables)
    decoded = lossy_layer._undo_prediction(SPEC, coded)
    assert decoded[0, 0, 0].tolist() == [40] * 6
    assert decoded[0, 3, 3].tolist() == decoded[0, 0, 1].tolist() == [70, 70, 40, 40, 70, 40]


def test_the_predicted_channels_start_as_the_mean_colours(weights):
    response = np.abs(weights["analysis"]["blocks"]["kernel"].reshape(256, 3, -1).sum(0)).sum(0)
    # The other channels' kernels sum to zero, but for float32's rounding.
    assert tuple(np.flatnonzero(response > 1e-3)) == MEAN_COLOUR_CHANNELS


@pytest.mark.parametrize("payload", [b"", b"\xff" * 300, bytes(range(256))])
def test_garbage_gives_samples_or_a_refusal(model, payload):
    try:
        image, _ = decode_lossy(model, payload, 64, 64)
    except NllError:
        return
    assert image.shape == (64, 64, 3)


def test_only_8_bit_rgb_is_taken(model):
    for tile in (PHOTO[..., :1], PHOTO.astype(np.uint16), PHOTO[:0]):
        with pytest.raises(NllError, match="8-bit RGB"):
            encode_lossy(model, tile)


def decoder(spec, weights, z, symbols):
    mean, tables = lossy_model.fixed_entropy_parameters(spec, weights, z)
    return tables, lossy_model.fixed_synthesis(spec, weights, symbols, mean)


def decoder_arguments(model):
    z, symbols = np.zeros((1, 1, 1, 4), np.int32), np.zeros((1, 4, 4, 96), np.int32)
    return lossy_layer.decoder_weights(model), z, symbols


def test_the_decoder_holds_no_float_and_lowers_for_accelerators(model, dtypes_in):
    function = jax.jit(functools.partial(decoder, SPEC))
    found = dtypes_in(jax.make_jaxpr(function)(*decoder_arguments(model)).jaxpr)
    assert np.dtype(np.int8) in found
    assert {dtype.kind for dtype in found} <= set("biu")
    exported = jax.export.export(function, platforms=["tpu", "cuda"])(*decoder_arguments(model))
    assert "convolution" not in exported.mlir_module()


def test_restored_weights_give_the_same_decoder(model):
    again = model_of(lossy_arrays.restore_lossy(SPEC, model.arrays))
    same = functools.partial(jax.tree.map, np.array_equal)
    assert jax.tree.all(same(*map(lossy_layer.decoder_weights, (model, again))))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("synthesis/image/kernel", None, "lacks"),
        ("synthesis/image/kernel", lambda x: x[1:], "is int16"),
        ("synthesis/image/kernel", lambda x: x.astype(np.float32), "is float32"),
        ("synthesis/image/kernel", lambda x: np.full_like(x, -(2**15)), "overflow"),
        ("synthesis/image/bias", lambda x: np.full_like(x, -(2**31)), "overflow"),
        ("mean/exit/shift", lambda x: x + 31, "outside"),
        ("analysis/blocks/kernel", lambda x: x * np.float16("nan"), "not finite"),
        ("curves", lambda x: x << 9, "overflow"),
        ("frequencies", lambda x: x[1:], "radii"),
        ("frequencies", lambda x: x - 1, "positive"),
    ],
)
def test_unsound_arrays_are_refused(model, name, change, cause):
    arrays = dict(model.arrays)
    old = arrays.pop(f"lossy/{name}")
    if change:
        arrays[f"lossy/{name}"] = change(old)
    with pytest.raises(NllError, match=cause):
        lossy_arrays.check_lossy_arrays(SPEC, arrays)


def test_arrays_that_the_spec_does_not_describe_are_refused(model):
    with pytest.raises(NllError, match="attention0"):
        lossy_arrays.check_lossy_arrays(dataclasses.replace(SPEC, attention_units=0), model.arrays)
