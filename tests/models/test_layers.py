import jax
import numpy as np
import pytest
from scipy import stats

from nll_jax.models.paper import hyperprior, layers
from nll_jax.models.paper.lossy_model import FLOAT32


def test_upsampling_is_a_transposed_convolution():
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=(1, 4, 5, 2)), rng.normal(size=(3, 3, 2, 3))
    expected = np.zeros((9, 11, 3))
    for i, j in np.ndindex(4, 5):
        expected[2 * i : 2 * i + 3, 2 * j : 2 * j + 3] += x[0, i, j] @ kernel
    conv = layers.Conv(FLOAT32, 3, upsample=True, bias=None)
    out = jax.jit(conv.apply)({"params": {"kernel": kernel}}, x)
    # The layer sums a few products of size 1 in float32.
    np.testing.assert_allclose(out[0], expected[1:, 1:], atol=1e-5)


def test_constrain_touches_only_gdn():
    layer = {"kernel": np.array([-1.0, 2.0]), "bias": np.array([-1.0])}
    out = layers.constrain({"gdn_pool": layer, "first": layer})
    assert out["gdn_pool"]["kernel"].tolist() == [0, 2]
    assert out["gdn_pool"]["bias"] > 0
    assert out["first"]["kernel"].tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("name", "law"), [("gaussian", stats.norm(0, 3)), ("logistic", stats.logistic(0, 1.5))]
)
def test_latent_bits_match_scipy_into_the_tails(name, law):
    offset = np.linspace(0, 60, 50)
    bits = jax.jit(hyperprior.latent_bits, static_argnums=0)(name, offset, np.log(3.0))
    # Far into the tail, float32 subtracts two logarithms of up to 200.
    np.testing.assert_allclose(bits, -np.log2(law.sf(offset - 0.5) - law.sf(offset + 0.5)), 1e-3)


def test_the_density_of_z_sums_to_one():
    z = np.arange(-63.0, 64.0)[:, None]
    bits = jax.jit(lambda: hyperprior.hyper_bits(hyperprior.initial_prior(2), z))()
    # The sum has 127 float32 terms, each through a logarithm and back.
    np.testing.assert_allclose(np.exp2(-np.asarray(bits)).sum(0), 1, atol=1e-4)


def test_bound_passes_only_the_gradients_that_lead_back_inside():
    x, pull = np.array([-2.0, -2, 0, 2, 2]), np.array([1.0, -1, 1, 1, -1])
    gradient = jax.grad(lambda x: (hyperprior.bound(x, -1.0, 1.0) * pull).sum())(x)
    assert gradient.tolist() == [0, -1, 1, 1, 0]


def test_a_floor_caps_the_cost_and_still_pulls_an_unlikely_value_back():
    bits = np.float32([0.5, 29, 31, 1192])
    cap = -np.log2(1e-9)
    # A trip through float32's exp2 and log2 costs a few units in the last place.
    np.testing.assert_allclose(hyperprior.floored(bits, 1e-9), [0.5, 29, cap, cap], rtol=1e-5)
    np.testing.assert_array_equal(hyperprior.floored(bits, 0.0), bits)
    # Below the floor, the gradient is that of likelihood / floor.
    gradient = jax.grad(lambda bits: hyperprior.floored(bits, 1e-9).sum())(bits)
    # exp2 multiplies the relative error of its argument, here by about 20.
    np.testing.assert_allclose(gradient, [1, 1, 2.0**-31 / 1e-9, 0], rtol=1e-4)
