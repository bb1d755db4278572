"""The decoder written from docs/spec/bitstream.md reads what the codec writes."""

import numpy as np
import pytest

from nll_jax.engines.recipes import EAGER_RECIPE
from nll_jax.engines.xla.tile import Guide, TileSettings, encode_tile
from nll_jax.training.random_model import random_params
from tests.engines.second_decoder import Decoder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "wild", "channels", "max_value", "tau", "effort"),
    [
        ("predictive", False, 3, 255, 0, 1),
        ("predictive", False, 1, 4095, 2, 2),
        ("predictive", False, 4, 255, 1, 3),
        ("predictive", True, 3, 65535, 0, 1),
        ("predictive", True, 3, 65535, 30000, 2),
        ("predictive", True, 2, 65535, 1, 3),
        ("layered", False, 3, 255, 2, 1),
    ],
)
def test_a_decoder_written_from_the_page_agrees(
    request, photo, kind, wild, channels, max_value, tau, effort
):
    rng = np.random.default_rng(0)
    model = request.getfixturevalue(f"{kind}_params")
    samples = np.tile(photo[:13, :14], 2)[..., :channels].astype(np.int64) * max_value // 255
    if wild:
        model = random_params(kind, 1)
        samples = rng.choice([0, 0, 1, 30000, max_value, max_value], samples.shape)
    guide = None
    if kind == "layered":
        features = rng.integers(-1200, 1200, (13, 14, 4)).astype(np.int16)
        guide = Guide(photo[1:14, :14], features)
    settings = TileSettings(max_value, tau, effort, recipe=EAGER_RECIPE if effort == 3 else None)
    payload, reconstruction = encode_tile(model, samples, settings, guide)
    decoded = Decoder(model, payload, samples.shape, settings, guide).decode()
    np.testing.assert_array_equal(decoded, reconstruction)
    assert np.abs(decoded - samples).max() <= tau
