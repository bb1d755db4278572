"""docs/fast.md describes what the fast method writes, whatever the shape of a box."""

import numpy as np
import pytest

import nll_jax
from tests.format.reference import format_3
from tests.format.reference.fast import decode_fast


@pytest.mark.parametrize(("scale", "gaps"), [(1, 0), (700, 0.1)])
@pytest.mark.parametrize(
    "shape",
    [(1, 1, 2100), (1, 900, 3), (1, 90, 95), (4, 35, 50), (40, 3, 20), (2, 37, 40), (2, 3, 2800)],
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
    assert READ.tobytes() == nll_jax.decode(params, data).tobytes()
    assert records
