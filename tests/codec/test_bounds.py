"""The bound holds in exact arithmetic, in the returned dtype, on any real array."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import nll_jax
from nll_jax.codec.pages import encode_pages
from nll_jax.format.document import Page

FLOATS = ["f2", "f4", "f8", ">f4"]
INTEGERS = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", ">i8"]
EFFORTS = st.sampled_from([0, 1])
# What an earlier test left open may be collected, and reported, in the middle of any later one.
pytestmark = pytest.mark.filterwarnings(
    "error", "default::ResourceWarning", "default::pytest.PytestUnraisableExceptionWarning"
)


def is_missing(samples, nodata):
    return ~np.isfinite(samples) | (nodata is not None and samples == nodata)


def assert_exactly_within(decoded, original, tau, nodata=None):
    assert (decoded.shape, decoded.dtype) == (original.shape, original.dtype)
    bits = f"u{original.itemsize}"
    missing = is_missing(original, nodata)
    np.testing.assert_array_equal(is_missing(decoded, nodata), missing)
    kept = missing | (tau == 0)
    np.testing.assert_array_equal(decoded.view(bits)[kept], original.view(bits)[kept])
    for before, after in set(zip(original[~kept].tolist(), decoded[~kept].tolist(), strict=True)):
        assert abs(Fraction(before) - Fraction(after)) <= Fraction(tau), (before, after)


@st.composite
def cases(draw, dtypes):
    """An array and a bound: any bits at all, or neighbours at some scale with a few strays."""
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    native, ranks = dtype.newbyteorder("="), np.dtype(f"u{dtype.itemsize}")
    shape = draw(hnp.array_shapes(max_dims=3, max_side=9))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    strays = draw(hnp.arrays(native, 4))
    spread = draw(st.integers(0, 8 * dtype.itemsize))
    steps = rng.integers(0, 2**spread, shape, np.uint64, endpoint=spread < 64).astype(ranks)
    samples = (strays[:1].view(ranks) + steps).view(native)
    if dtype.kind == "f":
        with np.errstate(all="ignore"):
            spacing = float(np.spacing(np.abs(strays[0])))
            samples = np.where(
                rng.random(shape) < draw(st.sampled_from([0, 0.5])), -samples, samples
            )
        spacing = spacing if np.isfinite(spacing) else 1.0
    else:
        spacing = 1.0
    stray = rng.random(shape) < draw(st.sampled_from([0, 0.1, 1]))
    samples = np.where(stray, rng.choice(strays, shape), samples).astype(dtype)
    size = draw(st.floats(0.01, 8)) * 2.0 ** draw(st.integers(0, spread))
    tau = min(spacing * size, 255 if dtype.itemsize <= 2 and dtype.kind != "f" else 1e308)
    nodata = draw(st.none() | st.sampled_from(samples.ravel().tolist()))
    return samples, draw(st.sampled_from([0, tau, tau, tau])), nodata


@settings(max_examples=500)
@given(cases(FLOATS) | cases(INTEGERS), st.booleans(), st.booleans(), EFFORTS)
def test_the_bound_is_exact_and_missing_samples_stay_missing(
    params, case, stable, drop_nodata, effort
):
    samples, tau, nodata = case
    if drop_nodata and nodata is not None and (samples != nodata).any():
        # Then it is a value among the others, which none may take.
        samples = np.where(samples == nodata, samples[samples != nodata][0], samples).astype(
            samples.dtype
        )
    data = nll_jax.encode(params, samples, tau, nodata=nodata, stable=stable, effort=effort)
    assert_exactly_within(nll_jax.decode(params, data), samples, tau, nodata)


@settings(max_examples=200)
@given(cases(FLOATS) | cases(INTEGERS), st.booleans(), EFFORTS)
def test_stable_coding_never_drifts_however_the_array_is_cut(params, case, keep_ends, effort):
    samples, tau, nodata = case

    def again(array):
        page = Page(array, nodata=nodata)
        data = encode_pages(params, [page], tau, stable=True, keep_ends=keep_ends, effort=effort)
        return nll_jax.decode(params, data)

    first = again(samples)
    assert again(first).tobytes() == first.tobytes()
    copy = first.ravel()
    for parts in (2, 3, 1):
        pieces = np.array_split(copy, min(parts, copy.size))
        copy = np.concatenate([again(piece) for piece in pieces], dtype=samples.dtype)
    assert_exactly_within(copy.reshape(samples.shape), samples, tau, nodata)


@settings(max_examples=200)
@given(cases(FLOATS) | cases(INTEGERS), st.booleans(), EFFORTS)
def test_kept_ends_are_exact_and_the_rest_lies_strictly_between(params, case, stable, effort):
    samples, tau, nodata = case
    data = encode_pages(
        params, [Page(samples, nodata=nodata)], tau, stable=stable, keep_ends=True, effort=effort
    )
    decoded = nll_jax.decode(params, data)
    assert_exactly_within(decoded, samples, tau, nodata)
    valid = ~is_missing(samples, nodata)
    if valid.any():
        before, after = samples[valid], decoded[valid]
        np.testing.assert_array_equal(after <= before.min(), before == before.min())
        np.testing.assert_array_equal(after >= before.max(), before == before.max())
        assert (after.min(), after.max()) == (before.min(), before.max())


@settings(max_examples=150)
@given(cases(FLOATS) | cases(INTEGERS), st.sampled_from([1e-9, 1e-3, 0.1, 3]), EFFORTS)
def test_a_relative_bound_is_a_share_of_the_valid_range_and_is_stable(params, case, share, effort):
    samples, _, nodata = case
    options = {"relative": True, "nodata": nodata, "stable": True, "effort": effort}
    data = nll_jax.encode(params, samples, share, **options)
    decoded, tau = nll_jax.decode(params, data), nll_jax.info(data).tau
    valid = samples[~is_missing(samples, nodata)].tolist() or [0]
    assert Fraction(tau) <= Fraction(share) * (Fraction(max(valid)) - Fraction(min(valid)))
    assert_exactly_within(decoded, samples, tau, nodata)
    again = nll_jax.decode(params, nll_jax.encode(params, decoded, share, **options))
    assert again.tobytes() == decoded.tobytes()


@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("tau", [0, 5e-324, 3e-8, 1e-4, 0.3, 17, 1e4, 1e308])
def test_every_float16(params, tau, stable):
    samples = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(256, 256)
    data = nll_jax.encode(params, samples, tau, stable=stable)
    assert_exactly_within(nll_jax.decode(params, data), samples, tau)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("tau", [0, 1e-320, 1e-44, 1e-3, 1e31, 1e308])
def test_the_extremes_of_floats(params, dtype, tau):
    info = np.finfo(dtype)
    edges = [0, info.smallest_subnormal, info.tiny, 1, info.max / 2, info.max, np.inf, np.nan]
    for values in (edges, edges[:3], edges[4:6], [np.nan], [3.5]):
        samples = np.tile(np.array([values, np.negative(values)], dtype), (3, 4))
        data = nll_jax.encode(params, samples, tau)
        assert_exactly_within(nll_jax.decode(params, data), samples, tau)


@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("tau", [0, 1, 1000, 2**53 + 1, 2**64])
@pytest.mark.parametrize(("dtype", "start"), [("u8", 2**64 - 400), ("i8", -(2**63)), ("i8", 2**53)])
def test_integers_above_2_to_the_53(params, dtype, start, tau, stable):
    samples = np.array([start + i for i in range(400)], dtype).reshape(20, 20)
    data = nll_jax.encode(params, samples, tau, stable=stable)
    assert_exactly_within(nll_jax.decode(params, data), samples, tau)
