import numpy as np
import pytest
from scipy import ndimage

from nll_jax.planning.noise import estimate

Y, X = np.mgrid[:90, :120]
FIELDS = {
    "waves": 200 * np.sin(X / 9) * np.cos(Y / 7),
    "ramp": 0.3 * X + Y,
    "steps": 50.0 * ((X // 40 + Y // 30) % 3),
    "clouds": 900 * ndimage.gaussian_filter(np.random.default_rng(1).normal(size=X.shape), 3),
}


def noise_of(field, deviation, dtype, background=None):
    values = field + np.random.default_rng(0).normal(0, deviation, field.shape)
    values = (values if dtype[0] == "f" else values.round()).astype(dtype).astype(float)
    if background is not None:
        values[:, :75] = background
    return estimate([values.reshape(1, -1, values.shape[-1])], np.dtype(dtype)).deviation


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize(("dtype", "deviation"), [("f4", 0.02), ("f8", 30), ("i2", 0.6), ("i4", 9)])
@pytest.mark.parametrize("background", [None, 0, np.nan])
def test_known_noise_is_found(name, dtype, deviation, background):
    # The docs promise 25%.
    assert noise_of(FIELDS[name], deviation, dtype, background) == pytest.approx(
        deviation, rel=0.25
    )


def test_a_line_has_noise_too():
    # The docs promise 25%.
    assert noise_of(np.sin(np.arange(3000) / 40), 0.1, "f4") == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("field", [*FIELDS.values(), 0 * X, X[:3, :4]])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_no_noise_is_made_up(field, dtype):
    assert noise_of(field, 0, dtype) is None
