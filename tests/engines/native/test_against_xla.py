"""The native engine writes XLA's bytes, on random models, shapes and depths."""

import numpy as np
import pytest
import skimage.data

import nll_jax
from nll_jax.engines import tiles
from nll_jax.engines.recipes import Recipe
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.models.spec import ModelSpec, NetworkSpec, StackSpec
from nll_jax.training.random_model import random_params

# XLA compiles once for each network and effort, so there are few, and unlike each other.
NETWORKS = {
    "least": NetworkSpec(10, 4, 1, 1, 1, 1, 1),
    "odd": NetworkSpec(13, 7, 37, 2, 5, 2, 2),
    "far": NetworkSpec(48, 48, 18, 1, 9, 1, 5),
}


def random_tile(rng, max_value, is_tall):
    height, width = rng.integers(1, 16, 2)
    channels = rng.integers(1, 8)
    if is_tall:
        height, width, channels = rng.integers(130, 150), min(width, 9), min(channels, 3)
    tau = int(rng.choice([0, 0, 1, 3, rng.integers(max_value + 1)]))
    shape = height, width, channels
    match rng.integers(3):
        case 0:
            samples = rng.integers(0, max_value + 1, shape)
        case 1:
            samples = max_value * rng.integers(0, 2, shape)
        case _:
            samples = (max_value // 2 + rng.integers(-2, 3, shape).cumsum(1)).clip(0, max_value)
    return samples, tau


def force_lanes(monkeypatch, lanes):
    monkeypatch.setattr("nll_jax.engines.geometry.choose_lanes", lambda *_: lanes)


def assert_engines_agree(
    monkeypatch, kernels, params, samples, max_value, tau, effort, recipe, missing=None, style=0
):
    def settings(coder):
        return TileSettings(max_value, tau, effort, coder, recipe, missing, Style(style))

    payload, expected = tiles.encode_tile(params, samples, settings("fused"), None, 0)
    for kernel in kernels:
        monkeypatch.setenv("NLL_ISA", kernel)
        written, reconstruction = tiles.encode_tile(params, samples, settings("native"), None, 0)
        assert written == payload, (kernel, samples.shape, max_value, tau, recipe)
        np.testing.assert_array_equal(reconstruction, expected)
        decoded = tiles.decode_tile(params, payload, samples.shape, settings("native"), None, 0)
        np.testing.assert_array_equal(decoded, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "effort", "style"),
    [
        ("least", 1, Style.PLAIN),
        ("far", 1, Style.PLAIN),
        ("least", 2, Style.PLAIN),
        ("odd", 3, Style.PLAIN),
        ("odd", 1, Style.LIGHT_LEARNING | Style.COLOUR_MEMORY),
        ("least", 1, Style.STACK | Style.LIGHT_LEARNING),
        ("least", 3, Style.STACK),
    ],
)
def test_random_models_and_tiles(engine, monkeypatch, network, effort, style):
    stack = StackSpec(19, 2, 6, 1, 2) if style else None
    spec = ModelSpec("predictive", networks=(("fast", NETWORKS[network]),), stack=stack)
    for seed, max_value in enumerate([255, 1, 65535, 255, 256, 4095]):
        rng = np.random.default_rng([seed, effort])
        samples, tau = random_tile(rng, max_value, is_tall=seed == 3)
        if Style.COLOUR_MEMORY in style:
            samples, max_value, tau = samples % 256, min(max_value, 255), 0
        lanes = int(rng.integers(65, 129) if len(samples) > 128 else rng.integers(5, 24))
        force_lanes(monkeypatch, lanes)
        recipe = None
        if effort > 1:
            replays = (3 - seed) % 4 if effort == 3 else 0
            recipe = Recipe(*rng.integers(256, size=3).tolist(), replays, int(rng.integers(31)))
        params = random_params(spec, seed)
        missing = rng.random(samples.shape) < 0.3 if seed % 2 == 0 else None
        case = samples, max_value, tau, effort, recipe, missing, style
        assert_engines_agree(monkeypatch, engine.kernels, params, *case)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effort", "shape"),
    [
        (1, (300, 290)),
        # Past the age at which the whitening slows down, with a second thread.
        (2, (256, 300)),
        (3, (20, 30)),
    ],
)
def test_the_shipped_model_on_a_photograph(engine, monkeypatch, params, effort, shape):
    samples = skimage.data.astronaut()[: shape[0], : shape[1]]
    assert_engines_agree(monkeypatch, engine.kernels[:1], params, samples, 255, 1, effort, None)


@pytest.mark.slow
def test_more_fronts_than_the_replay_ring_holds(engine, monkeypatch):
    force_lanes(monkeypatch, 5)
    params = random_params(ModelSpec("predictive", networks=(("fast", NETWORKS["odd"]),)), 0)
    case = skimage.data.astronaut()[:110, :100], 255, 1, 3, Recipe(60, 20, 2, 1)
    assert_engines_agree(monkeypatch, engine.kernels[:1], params, *case)


@pytest.mark.slow
def test_every_coder_writes_and_reads_the_same(engine, params, photo):
    files = {nll_jax.encode(params, photo, 2, coder=coder) for coder in tiles.CODERS}
    assert len(files) == 1
    decoded = {nll_jax.decode(params, *files, coder=coder).tobytes() for coder in tiles.CODERS}
    assert len(decoded) == 1 and decoded != {photo.tobytes()}
