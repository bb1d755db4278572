"""docs/spec/fast.md describes what the fast method writes, whatever the shape of a box."""

import numpy as np
import pytest

import nll_jax
from tests.format.reference import format_3
from tests.format.reference.fast import decode_fast


@pytest.mark.parametrize(
    ("shape", "scale", "gaps"),
    [
        ((1, 1, 1100), 1, 0),
        ((1, 600, 3), 700, 0.1),
        ((1, 64, 70), 700, 0),
        ((4, 35, 30), 1, 0.1),
        ((40, 3, 20), 700, 0.1),
        ((2, 37, 40), 1, 0),
        pytest.param((2, 3, 2800), 1, 0.1, marks=pytest.mark.slow),
    ],
)
def test_the_decoder_from_the_specification_agrees(params, monkeypatch, shape, scale, gaps):
    rng, records = np.random.default_rng(0), []
    walk = rng.normal(0, scale, shape).cumsum(1).cumsum(2)
    samples = (walk / max(1, np.ptp(walk) / 50000) + 900 * (rng.random(shape) < 0.005)).astype("f4")
    samples[rng.random(shape) < gaps] = np.nan
    monkeypatch.setattr(
        format_3, "decode_fast", lambda *record: records.append(record) or decode_fast(*record)
    )
    data = nll_jax.encode(params, samples, 0.5, axes="TYX", effort=0)
    assert format_3.File(data, params).pages[0].tobytes() == nll_jax.decode(params, data).tobytes()
    assert records
