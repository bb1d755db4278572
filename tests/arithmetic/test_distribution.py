import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nll_jax.arithmetic import bin_coding, fixed_point, gradients
from nll_jax.arithmetic.distribution import SATURATION, Distribution, sigmoid
from nll_jax.arithmetic.mixture import MAX_LOG_SCALE, MIN_LOG_SCALE, Mixture
from nll_jax.arithmetic.quantiser import bins_around


def mixtures(seed, lanes, means, log_scales, logits=1000):
    rng = np.random.default_rng(seed)
    ranges = (-logits, logits), means, log_scales
    return Mixture(*(rng.integers(*r, (3, lanes), np.int32, endpoint=True) for r in ranges))


def float_below(mixture, value):
    weights = jax.nn.softmax(mixture.logits / 256 * np.log(2), axis=0)
    z = (value - 0.5 - mixture.means / 256) / 2 ** (mixture.log_scales / 256)
    return (weights * jax.nn.sigmoid(z)).sum(0)


def test_the_sigmoid_is_close_and_never_falls():
    z = np.arange(-SATURATION, SATURATION + 1, dtype=np.int32)
    values = np.asarray(jax.jit(sigmoid)(z))
    assert (values[0], values[-1]) == (0, 2**18)
    assert np.diff(values).min() == 0
    # A chord between knots 1/16 apart misses by 4.7e-5 at most, and rounding to Q18 adds 6e-6.
    assert np.abs(values / 2**18 - 1 / (1 + np.exp(-z / 4096))).max() < 6e-5


def test_exp2_and_log2_are_close():
    x = np.arange(14 << 8, 30 << 8, dtype=np.int32)
    # The cubic is good to about one part in 5000, and the floor of 2**14 loses 6e-5 more.
    np.testing.assert_allclose(jax.jit(fixed_point.exp2)(x), 2.0 ** (x / 256), rtol=3e-4)
    assert fixed_point.exp2(jnp.int32(-(2**24))) == 0
    n = np.array([1, 2, 3, 1000, 2**31 - 1], np.int32)
    # A straight line between powers of two lies at most 0.086 under log2, and Q8 drops 0.004.
    np.testing.assert_allclose(jax.jit(fixed_point.log2)(n) / 256, np.log2(n), atol=0.09)


def test_the_distribution_follows_the_float_one():
    mixture = mixtures(0, 4096, (100 << 8, 120 << 8), (-512, 1024))
    value = np.random.default_rng(0).integers(90, 130, 4096, np.int32)
    below = jax.jit(lambda m: Distribution.of(m).below(value))(mixture)
    # Each weight is rounded down to 2**-12, and each inverse scale is good to 1 part in 5000.
    np.testing.assert_allclose(below / 2**16, float_below(mixture, value), atol=1.5e-3)


def test_the_mean_matches_int64_at_the_extremes():
    mixture = mixtures(1, 4096, (-(2**25), 2**25), (0, 0), logits=2**23)
    mixture.means[:, :2] = -(2**25), 2**25
    distribution = jax.jit(Distribution.of)(mixture)
    weights = np.asarray(distribution.weights, np.int64)
    assert weights.min() >= 0 and (weights.sum(0) == 4096).all()
    exact = (weights * mixture.means).sum(0) + 2**15 >> 16
    np.testing.assert_array_equal(distribution.mean(), exact)


@jax.jit
def all_symbols(mixture, base, tau, max_value, cells):
    bins = bins_around(base, tau, max_value)
    alphabet = bin_coding.Alphabet.of(Distribution.of(mixture), bins, cells, base >= 0)
    symbols = jnp.arange(257)[:, None] + jnp.zeros_like(base)
    return (
        jax.vmap(alphabet.start)(symbols),
        jax.vmap(alphabet.first_bin)(symbols),
        alphabet.count,
        bins,
    )


@pytest.mark.parametrize(
    ("max_value", "tau"),
    [(1, 0), (255, 0), (255, 1), (255, 255), (256, 0), (4095, 7), (65535, 0), (65535, 65535)],
)
def test_every_bin_has_a_symbol_and_every_symbol_a_frequency(max_value, tau):
    wild = mixtures(2, 128, (-(2**25), 2**25), (MIN_LOG_SCALE, MAX_LOG_SCALE), logits=2**23)
    near = mixtures(3, 128, (0, max_value << 8), (MIN_LOG_SCALE, MAX_LOG_SCALE))
    mixture = jax.tree.map(lambda *x: np.concatenate(x, axis=1), wild, near)
    base = np.random.default_rng(4).integers(0, max_value + 1, 256, np.int32)
    base[:2] = 0, max_value
    cells = bin_coding.needs_cells(max_value, tau)
    starts, firsts, counts, bins = jax.device_get(all_symbols(mixture, base, tau, max_value, cells))

    assert counts.max() <= 2 ** bin_coding.search_depth(max_value, tau)
    assert (bins.origin <= 0).all() and (bins.lowest(bins.total - 1) <= max_value).all()
    assert (bins.lowest(bins.total) > max_value).all()
    for lane, count in enumerate(counts):
        assert (starts[0, lane], starts[count, lane]) == (0, 2**16)
        assert np.diff(starts[: count + 1, lane]).min() >= 1
        assert (firsts[0, lane], firsts[count, lane]) == (0, bins.total[lane])
        assert np.diff(firsts[: count + 1, lane]).min() >= 1


@pytest.mark.parametrize("tau", [0, 1, 2, 7, 127, 255])
def test_the_quantiser_is_the_papers(tau):
    base, value = (x.ravel() for x in np.mgrid[:256, :256].astype(np.int32))
    bins = bins_around(base, jnp.int32(tau), jnp.int32(255))
    decoded = np.asarray(bins.reconstruction(bins.containing(value)))
    residual, step = value - base, 2 * tau + 1
    expected = base + np.sign(residual) * step * ((np.abs(residual) + tau) // step)
    np.testing.assert_array_equal(decoded, expected.clip(0, 255))
    assert np.abs(decoded - value).max() == tau


@pytest.mark.parametrize("tau", [0, 3])
def test_integer_gradients_follow_autodiff(tau):
    mixture = mixtures(5, 2048, (108 << 8, 112 << 8), (0, 512), logits=400)
    lowest = np.random.default_rng(6).integers(104, 112, 2048, np.int32)

    def cost(m):
        return -jnp.log(float_below(m, lowest + 2 * tau + 1) - float_below(m, lowest)).sum()

    exact = jax.jit(jax.grad(cost))(jax.tree.map(np.float32, mixture))
    found = jax.jit(
        lambda m: gradients.mixture_gradient(Distribution.of(m), lowest, lowest + 2 * tau, 255)
    )(mixture)
    units = 256 / np.log(2), 256 * 2 ** (mixture.log_scales / 256), 256 / np.log(2)
    for ours, theirs, unit in zip(found[:3], exact, units, strict=True):
        # These gradients only steer learning, so they are Q8 and approximate w / (exp(w) - 1).
        np.testing.assert_allclose(ours / 256, theirs * unit, atol=0.03)
