import jax
import numpy as np

from nll_jax.arithmetic import least_squares

observe = jax.jit(least_squares.observe, static_argnums=2)


def fitted(fronts, few=2):
    fit = least_squares.start(4)
    for equations in fronts:
        fit = observe(fit, equations.astype(np.int32), few)
    return np.asarray(fit.weights) / 2**14


def equations_of(weights, rng):
    regressors = rng.integers(-900, 900, (4, 128)) // [[1], [3], [1], [2]] + rng.integers(-99, 99)
    return np.vstack([regressors, np.rint(weights @ regressors + rng.normal(0, 9, 128))])


def test_both_fits_are_those_of_floats():
    rng = np.random.default_rng(0)
    fronts = [equations_of(np.array([1.5, -0.7, 0.2, 0.9]), rng) for _ in range(2)]
    rows = np.hstack(fronts)
    few, full = fitted(fronts)
    # The weights are Q14, and the ridge pulls them in by 1024 over sums of at least 10**7.
    np.testing.assert_allclose(full, np.linalg.lstsq(rows[:4].T, rows[4])[0], atol=1e-3)
    np.testing.assert_allclose(few, [*np.linalg.lstsq(rows[:2].T, rows[4])[0], 0, 0], atol=1e-3)


def test_a_flat_background_leaves_the_fit_as_it_was():
    rng = np.random.default_rng(1)
    fronts = [equations_of(np.array([0.5, 0.5, -0.3, 0]), rng) for _ in range(4)]
    interrupted = [*fronts[:2], *np.zeros((50, 5, 128)), *fronts[2:]]
    np.testing.assert_array_equal(fitted(interrupted), fitted(fronts))


def test_the_largest_sums_do_not_overflow():
    # Every regressor is the same, so any weights will do that sum to one.
    weights = fitted(np.full((120, 5, 128), 4095))
    # Each of the four weights is rounded to Q14, which costs at most 2**-15.
    np.testing.assert_allclose(weights.sum(1), 1, atol=2**-13)
    assert np.abs(weights).max() < 1
