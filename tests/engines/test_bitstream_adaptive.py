"""The decoder written from docs/spec/bitstream-adaptive.md reads what the native engine writes."""

import numpy as np
import pytest

from nll_jax.engines.recipes import Recipe
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.engines.tiles import encode_tile
from nll_jax.format.params import Params
from nll_jax.models.spec import ModelSpec, NetworkSpec, StackSpec
from nll_jax.training.random_model import random_params
from tests.engines.second_decoder_adaptive import adaptive_decoder

STACK, LIGHT, MEMORY = 1, 2, 4
SMALL = ModelSpec(
    "predictive",
    networks=(("fast", NetworkSpec(13, 7, 11, 2, 5, 1, 2)),),
    stack=StackSpec(19, 2, 6, 2, 3),
)
RECIPES = {2: Recipe(255, 200, 3, 0, 7), 3: Recipe(240, 255, 2, 3, 9)}

pytestmark = pytest.mark.usefixtures("engine")


def cut(photo, shape, max_value):
    """Real samples, whose channels beyond the third are the same scene, a little further on."""
    height, width, channels = shape
    scene = np.tile(photo, (2, 4, 1)).astype(np.int64) * (max_value + 1) >> 8
    return np.stack([scene[:height, c // 3 :, c % 3][:, :width] for c in range(channels)], -1)


def blank():
    """A model whose outputs start at 0: it predicts a flat area without error."""
    arrays = random_params(SMALL, 0).arrays
    arrays = {k: 0 * v if "output" in k or "taps" in k else v for k, v in arrays.items()}
    return Params("blank", SMALL, arrays)


def check(model, samples, max_value, tau, effort, style, missing=None):
    """Returns the second decoder, once it has agreed."""
    recipe = RECIPES.get(effort)
    settings = TileSettings(max_value, tau, effort, "native", recipe, missing, Style(style))
    payload, reconstruction = encode_tile(model, samples, settings, None, 0)
    assert payload[0] == style
    decoder = adaptive_decoder(model, payload, samples.shape, settings)
    decoded = decoder.decode()
    np.testing.assert_array_equal(decoded, reconstruction)
    assert np.abs(decoded - samples)[~decoder.missing].max() <= tau
    return decoder


@pytest.mark.parametrize("wild", [False, True], ids=["shipped", "wild"])
@pytest.mark.parametrize(
    ("style", "effort", "shape", "max_value", "tau", "gaps"),
    [
        (LIGHT, 1, (5, 6, 4), 4095, 1, True),
        (MEMORY | LIGHT, 1, (8, 9, 3), 255, 0, False),
        (MEMORY, 1, (6, 7, 6), 40, 0, True),
        (MEMORY, 2, (5, 6, 2), 5, 0, False),
        (MEMORY, 3, (3, 4, 1), 1, 0, False),
        (STACK, 1, (11, 12, 1), 255, 0, False),
        (STACK, 1, (5, 6, 8), 65535, 3, True),
        (STACK, 1, (1, 9, 8), 4095, 0, False),
        (STACK, 1, (50, 1, 4), 255, 0, True),
        (STACK, 2, (2, 5, 7), 255, 2, True),
        (STACK, 3, (3, 4, 3), 65535, 9000, False),
    ],
)
def test_each_style(params, photo, wild, style, effort, shape, max_value, tau, gaps):
    rng = np.random.default_rng(0)
    model, samples = params, cut(photo, shape, max_value)
    if wild:
        model = random_params(SMALL, sum(shape))
        samples = rng.choice([0, 0, 1, max_value // 2, max_value, max_value], shape)
    missing = rng.random(shape) < 0.2 if gaps else None
    check(model, samples, max_value, tau, effort, style, missing)


@pytest.mark.parametrize(
    ("style", "effort", "shape"),
    [
        (LIGHT, 1, (12, 200, 1)),
        (LIGHT | STACK, 1, (3, 110, 7)),
        (STACK, 2, (2, 40, 3)),
        (STACK, 3, (2, 12, 3)),
        (MEMORY, 3, (40, 1, 4)),  # Every other front is empty.
    ],
)
def test_learning(photo, style, effort, shape):
    decoder = check(random_params(SMALL, 2), cut(photo, shape, 255), 255, 0, effort, style)
    # Learning starts slowly, and on too small a tile it changes no weight that is used.
    assert any((v != decoder.weights[f"{k}_kernel"]).any() for k, v in decoder.used.items())


@pytest.mark.parametrize("wild", [False, True], ids=["blank", "wild"])
def test_the_colour_memory_reaches_its_limits(wild):
    rng = np.random.default_rng(0)
    samples = np.full((36, 36, 1), 7)
    samples[-4:] += rng.integers(-1, 2, (4, 36, 1))
    decoder = check(random_params(SMALL, 0) if wild else blank(), samples, 31, 0, 1, MEMORY)
    assert decoder.seen.max() >= 2**22


@pytest.mark.parametrize("wild", [False, True], ids=["shipped", "wild"])
def test_several_fits(params, photo, wild):
    rng, shape = np.random.default_rng(0), (19, 16, 7)
    model, samples = params, cut(photo, shape, 65535)
    if wild:
        # A fit to a faint ramp has large weights, which the jumps that follow make wrap.
        model, samples = random_params(SMALL, 2), samples >> 12
        samples[..., 3:] = rng.choice([0, 65535], (19, 16, 4))
    missing = rng.random(shape) < 0.05
    decoder = check(model, samples, 65535, int(wild), 1, STACK, missing)
    assert decoder.fits >= 3


def test_equations_of_zeros_do_not_bring_a_fit_nearer(photo):
    samples = cut(photo, (30, 30, 1), 255)
    samples[:6] = 127
    assert check(blank(), samples, 255, 0, 1, STACK).fits == 1
