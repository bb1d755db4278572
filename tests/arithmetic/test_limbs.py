import jax
import numpy as np
import pytest

from nll_jax.arithmetic import limbs
from nll_jax.arithmetic.limbs import LIMIT, OUTPUT_LIMIT
from nll_jax.errors import NllError

convolve = jax.jit(limbs.convolve, static_argnums=3)


def reference(x, kernel, shift, padding):
    x = np.pad(np.clip(x, -LIMIT, LIMIT).astype(np.int64), ((0, 0), padding, padding, (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(x, kernel.shape[:2], axis=(1, 2))
    total = np.einsum("bhwcij,ijco->bhwo", windows, kernel.astype(np.int64)) // 256
    return np.clip((total + 2**shift // 2) // 2**shift, -OUTPUT_LIMIT, OUTPUT_LIMIT)


def layer_of(kernel, shift=0):
    return {"kernel": kernel.astype(np.int16), "shift": np.array([shift], np.int32)}


def test_limbs_add_up_to_every_value():
    values = np.arange(-LIMIT, LIMIT + 1)
    high, low = (np.asarray(limb, np.int64) for limb in limbs.split(values))
    np.testing.assert_array_equal(256 * high + low, values)


@pytest.mark.parametrize(("size", "padding"), [(1, (0, 0)), (2, (0, 1)), (3, (1, 1))])
def test_convolution_equals_int64(size, padding):
    rng = np.random.default_rng(size)
    x = rng.integers(-2 * LIMIT, 2 * LIMIT, (2, 5, 4, 7), dtype=np.int32)
    kernel = rng.integers(-LIMIT, LIMIT + 1, (size, size, 7, 3), dtype=np.int16)
    for shift in (0, 1, 9, limbs.MAX_SHIFT):
        out = convolve(x, kernel, np.int32(shift), padding)
        np.testing.assert_array_equal(out, reference(x, kernel, shift, padding))


def test_the_largest_accepted_kernel_survives_the_worst_inputs():
    signs = np.random.default_rng(0).choice([-1, 1], (3, 3, 192, 1))
    signs = np.concatenate([signs, np.ones_like(signs)], axis=-1)
    largest = 36 * 256 + 127
    limbs.check_layer("layer", layer_of(np.ones_like(signs) * largest))
    with pytest.raises(NllError, match="overflow"):
        limbs.check_layer("layer", layer_of(np.ones_like(signs) * (largest + 2 * 256)))

    kernel = (signs * largest).astype(np.int16)
    # The last two have a low limb of -128, the one value whose products saturate some int8 units.
    levels = np.array([LIMIT, -LIMIT, -LIMIT - 1 + 256, 128])
    x = (levels[:, None, None, None, None] * np.moveaxis(signs, -1, 0)).reshape(-1, 3, 3, 192)
    for shift in (12, limbs.MAX_SHIFT):
        expected = reference(x, kernel, shift, (1, 1))
        # The case is worth testing only if its sums come near the limit of int32.
        assert np.abs(expected).max() << shift > 0.9 * 2**31
        out = convolve(x.astype(np.int32), kernel, np.int32(shift), (1, 1))
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("size", [1e-4, 0.05, 20.0])
def test_quantized_layer_is_safe_and_close(size):
    rng = np.random.default_rng(1)
    layer = {"kernel": rng.uniform(-size, size, (3, 3, 512, 4)), "bias": rng.normal(size=4)}
    fixed = limbs.quantize_layer("layer", layer)
    limbs.check_layer("layer", fixed)
    back = limbs.dequantize_layer(fixed)
    # A kernel this large keeps at least ten bits, and a bias is rounded to Q10.
    np.testing.assert_allclose(back["kernel"], layer["kernel"], atol=size / 2000)
    np.testing.assert_allclose(back["bias"], layer["bias"], atol=1 / 2048)


@pytest.mark.parametrize("part", ["kernel", "bias"])
@pytest.mark.parametrize("value", [1e6, np.nan, np.inf])
def test_weights_beyond_fixed_point_are_refused(part, value):
    layer = {"kernel": np.ones((1, 1, 2, 2)), "bias": np.ones(2)}
    layer[part].flat[0] = value
    with pytest.raises(NllError, match="of exit .* too large"):
        limbs.quantize_layer("exit", layer)
