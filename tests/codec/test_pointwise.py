"""The bound relative to each value, judged in exact arithmetic."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import nll_jax
from nll_jax.cli.main import main
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.files.comparison import compare
from nll_jax.format.document import Page, Tolerance

SHAPES = [(1,), (2,), (77,), (1, 9), (9, 1), (2, 2), (13, 17), (3, 1, 7), (3, 8, 11)]


def assert_keeps(decoded, original, share, tau=0):
    assert (decoded.shape, decoded.dtype) == (original.shape, original.dtype)
    bits = f"u{original.itemsize}"
    moved = decoded.view(bits) != original.view(bits)
    for after, before in zip(decoded[moved].tolist(), original[moved].tolist(), strict=True):
        assert np.isfinite(before) and before != 0, (before, after)
        assert after == 0 or (after < 0) == (before < 0), (before, after)
        error = abs(Fraction(after) - Fraction(before))
        assert error <= max(Fraction(share) * abs(Fraction(before)), tau), (before, after)


def tracer(shape, seed=0, smoothness=4):
    """A smooth field that spans several powers of ten."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), smoothness)
    return np.exp(2 * noise / noise.std()).astype("f4")


@st.composite
def fields(draw):
    """Of any size that the dtype holds, with spikes, steps, coasts, huge fills and zeros."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape, limits = draw(st.sampled_from(SHAPES)), np.finfo(draw(st.sampled_from("efd")))
    least = limits.minexp - limits.nmant
    centre = draw(st.sampled_from([0, 0, least + 3, limits.minexp, limits.maxexp - 2]))
    width = draw(st.sampled_from([0.01, 1, 6, limits.maxexp / 2]))
    smooth = ndimage.gaussian_filter(random.normal(size=shape), 1)
    powers = centre + width * (3 * smooth + (np.indices(shape)[-1] > shape[-1] / 2))
    values = np.exp2(np.clip(powers, least, limits.maxexp - 1e-3)).astype(limits.dtype)
    values *= draw(st.sampled_from([1, -1, np.where(smooth < 0, -1, 1).astype(limits.dtype)]))
    special = [0.0, -0.0, np.nan, np.inf, -np.inf, limits.max, -limits.max, 2.0**least, 1]
    for value in draw(st.lists(st.sampled_from(special), max_size=3)):
        values[random.random(shape) < 0.1 if draw(st.booleans()) else smooth > 0.2] = value
    return values


SHARES = st.sampled_from([0.01, 0.05, 0.5, 0.999, 2e-3, 1e-3, 1e-5, 2e-7, 1e-10, 1e-20])


@settings(max_examples=300)
@given(fields(), SHARES, st.data())
def test_the_bound_holds_and_coding_again_changes_nothing(params, field, share, data):
    typical = float(np.sort(np.abs(np.nan_to_num(field.ravel())))[field.size // 2])
    tau = typical * data.draw(st.sampled_from([0, 0, 1e-4, 0.02, 1]))
    options = {"pointwise": share, "effort": data.draw(st.sampled_from([0, 0, 1]))}
    options["stable"] = data.draw(st.sampled_from([None, None, False]))
    coded = nll_jax.encode(params, field, tau, **options)
    decoded, info = nll_jax.decode(params, coded), nll_jax.info(coded)
    assert_keeps(decoded, field, share, tau)
    assert_keeps(decoded, field, 0, info.tau)
    assert (info.pointwise, info.pointwise_tau) == (share, tau)
    if options["stable"] is None:
        again = nll_jax.decode(params, nll_jax.encode(params, decoded, tau, **options))
        assert again.tobytes() == decoded.tobytes()
        # A piece may round what the whole kept exact, but never from a value that has moved.
        piece = nll_jax.encode(params, decoded[..., ::2], tau, **options)
        assert_keeps(nll_jax.decode(params, piece), field[..., ::2].copy(), share, tau)


@pytest.mark.parametrize("share", [0.0015, 0.01, 0.3])
@pytest.mark.parametrize("tau", [0, 1e-7, 0.1])
def test_every_float16(params, share, tau):
    halves = np.arange(2**16, dtype="u2").view("f2").reshape(256, 256)
    coded = nll_jax.encode(params, halves, tau, pointwise=share, effort=0)
    after, before = (
        a[np.isfinite(halves)].astype(float) for a in (nll_jax.decode(params, coded), halves)
    )
    assert (np.abs(after - before) <= np.maximum(share * np.abs(before), tau)).all()


@pytest.mark.parametrize("effort", [0, 1, 2, 3])
@pytest.mark.parametrize("stable", [True, False])
def test_it_is_as_small_as_the_logarithms_under_an_absolute_bound(params, effort, stable):
    field, options = tracer((48, 64)), {"effort": effort, "stable": stable}
    coded = nll_jax.encode(params, field, pointwise=0.01, **options)
    assert_keeps(nll_jax.decode(params, coded), field, 0.01)
    logarithms = nll_jax.encode(params, np.log(field), np.log1p(0.01), **options)
    # The grid only approximates a geometric one, and the header states the pointwise bound too.
    assert len(coded) < 1.05 * len(logarithms) + 20


def test_noise_near_zero_comes_back_as_zero_under_a_tau(params):
    rain = tracer((48, 64))
    is_dry = rain < 1
    rain[is_dry] = np.random.default_rng(0).uniform(-9e-7, 9e-7, is_dry.sum())
    coded = nll_jax.encode(params, rain, 1e-6, pointwise=0.01)
    decoded = nll_jax.decode(params, coded)
    assert_keeps(decoded, rain, 0.01, 1e-6)
    assert not decoded[is_dry].any()
    # Without the tau the dry part's noise must be kept, which takes about five times the bytes.
    assert len(coded) < 0.5 * len(nll_jax.encode(params, rain, pointwise=0.01))


def test_the_absolute_bound_is_tight_and_ignores_no_data(params):
    field = tracer((20, 30))
    largest, field[3] = field[4:].max(), -9999
    field[:3] = 1
    coded = nll_jax.encode(params, field, pointwise=0.05, nodata=-9999)
    # The header's tau is rounded up to a number that is short to store.
    assert 0.05 * largest <= nll_jax.info(coded).tau <= 0.0501 * largest
    assert ((nll_jax.decode(params, coded) == -9999) == (field == -9999)).all()


def test_channels_and_pages_keep_their_own_bounds(params):
    field = tracer((20, 30, 3), smoothness=2)
    own = Page(field, exact_channels=(2,), tolerance=Tolerance((0, 0.5, 0), pointwise=0.01))
    whole = Page(field.astype("i2"), tolerance=Tolerance())
    first, second = decode_pages(params, encode_pages(params, [own, whole], 0))
    assert_keeps(first.samples[..., 0], field[..., 0], 0.01)
    assert_keeps(first.samples[..., 1], field[..., 1], 0.01, 0.5)
    errors = np.abs(first.samples - field).max(axis=(0, 1))
    assert errors[0] > 0 and errors[1] > 0.4 and errors[2] == 0 and first.exact_channels == (2,)
    assert np.array_equal(second.samples, whole.samples)


@pytest.mark.parametrize(
    ("dtype", "share", "words"),
    [("u1", 0.01, "needs floats.*uint8"), ("i8", 0.01, "needs floats"), ("?", 0.5, "needs floats")]
    + [("f4", share, "share of each value") for share in (1, 5, -0.01, np.nan, "1%", True)],
)
def test_refusals(params, dtype, share, words):
    with pytest.raises(nll_jax.NllError, match=words):
        nll_jax.encode(params, np.ones((4, 4), dtype), pointwise=share)


@pytest.mark.parametrize(
    ("before", "after", "is_kept"),
    [
        (4.0, 5.0, True),
        (4.0, np.nextafter(5, 6), False),
        (1e-3, 0.0, True),
        (1e-3, -1e-3, False),
        (0.0, 1e-3, False),
        (-0.0, 0.0, False),
    ],
)
def test_the_comparison_is_exact(before, after, is_kept):
    original = Page(np.array([100, before]))
    decoded = dataclasses.replace(original, samples=np.array([100, after]))
    found = compare([decoded], [original], [Tolerance((0.01,), pointwise=0.25)])
    assert found.broken_promises == ("the pointwise bound does not hold",) * (not is_kept)


def test_info_and_verify_show_it(params, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = tracer((20, 30))
    (tmp_path / "a.nll").write_bytes(nll_jax.encode(params, field, 1e-6, pointwise=0.01))
    np.save("a.npy", field)
    for line in ["info", "a.nll"], ["verify", "a.nll"], ["verify", "a.nll", "a.npy"]:
        assert main(line) == 0
        assert "1% of each value, or 1e-06" in capsys.readouterr().out
    # This change is far within the absolute bound.
    field.flat[field.argmin()] *= 1.03
    np.save("a.npy", field)
    assert main(["verify", "a.nll", "a.npy"]) == 1
    assert "the pointwise bound does not hold" in capsys.readouterr().err


def test_noise_that_became_zero_does_not_change_which_samples_are_outliers(params):
    samples = np.concatenate([[1e-3, -1234.5], np.linspace(1e3, 3e3, 99)]).astype("f4")
    first = nll_jax.decode(params, nll_jax.encode(params, samples, 0.02, pointwise=0.01))
    again = nll_jax.decode(params, nll_jax.encode(params, first, 0.02, pointwise=0.01))
    assert first[:2].tolist() == [0, -1234.5] and again.tobytes() == first.tobytes()
