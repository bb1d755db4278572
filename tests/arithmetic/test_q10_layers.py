import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nll_jax.arithmetic.limbs import LIMIT, ONE, OUTPUT_LIMIT
from nll_jax.arithmetic.q10_layers import FixedArithmetic, FloatArithmetic, build_curves

VALUES = np.r_[-OUTPUT_LIMIT, -LIMIT - 9 : LIMIT + 9, OUTPUT_LIMIT].astype(np.int32)


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        # In units of Q10's last place. Rounding costs a half, and float32 a hundredth.
        ("square", 0.51),
        ("sqrt", 0.51),
        ("leaky_relu", 0.51),
        # These are interpolated between knots as well, and tanh doubles the sigmoid's error.
        ("sigmoid", 0.7),
        ("softplus", 0.7),
        ("tanh", 1.0),
    ],
)
def test_fixed_function_is_within_rounding_of_float(name, steps):
    fixed = jax.jit(getattr(FixedArithmetic(jnp.asarray(build_curves())), name))(VALUES)
    exact = jax.jit(getattr(FloatArithmetic(), name))(VALUES / ONE)
    assert fixed.dtype == np.int32
    assert np.abs(np.asarray(fixed) - ONE * np.asarray(exact, np.float64)).max() <= steps


def test_products_saturate_alike_and_do_not_overflow():
    fixed = FixedArithmetic(jnp.asarray(build_curves())).multiply(VALUES, VALUES[::-1])
    exact = FloatArithmetic().multiply(VALUES / ONE, VALUES[::-1] / ONE)
    # Rounding costs half a unit, and float32 resolves products near 2**20 to 1/16.
    np.testing.assert_allclose(fixed, ONE * exact, atol=0.6)
