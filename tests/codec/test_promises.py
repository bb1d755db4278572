"""What format 3 keeps beside the bound: kept values, both signs, and the bytes under any coder."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nll_jax
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.engines import tiles
from nll_jax.format.container import Container
from nll_jax.format.document import Page, Tolerance
from tests.codec.test_bounds import FLOATS, INTEGERS, assert_exactly_within, cases

pytestmark = pytest.mark.usefixtures("engine")
efforts = st.sampled_from([0, 1])


@settings(max_examples=300)
@given(cases(FLOATS) | cases(INTEGERS), st.booleans(), efforts, st.data())
def test_kept_values_stay_exact_and_no_other_sample_takes_one(params, case, stable, effort, data):
    samples, tau, nodata = case
    chosen = data.draw(st.lists(st.sampled_from(samples.ravel().tolist()), max_size=3))
    kept = (*chosen, 0, 1)
    file = encode_pages(
        params, [Page(samples, nodata=nodata, kept=kept)], tau, stable=stable, effort=effort
    )
    (page,) = decode_pages(params, file)
    assert_exactly_within(page.samples, samples, tau, nodata)
    for value in kept:
        np.testing.assert_array_equal(page.samples == value, samples == value)
    assert page.nodata == (nodata if nodata is not None and np.isfinite(nodata) else None)


@settings(max_examples=300)
@given(st.sampled_from(INTEGERS), st.integers(1, 40), st.booleans(), efforts, st.integers(0, 999))
def test_kept_ends_hold_under_both_readings_of_the_sign(params, dtype, tau, stable, effort, seed):
    rng, width = np.random.default_rng(seed), np.dtype(dtype).itemsize
    boundary = np.uint64(seed % 2 << 8 * width - 1)
    offsets = rng.integers(-rng.integers(60), rng.integers(1, 60), (7, 9)).astype(np.uint64)
    samples = (boundary + offsets).astype(dtype)

    def again(array):
        options = {"stable": stable, "effort": effort, "keep_ends": True}
        return nll_jax.decode(params, encode_pages(params, [Page(array)], tau, **options))

    decoded = again(samples)
    for kind in "iu":
        before, after = (array.astype(f"{kind}{width}") for array in (samples, decoded))
        assert_exactly_within(after, before, tau)
        for end in before.min(), before.max():
            np.testing.assert_array_equal(after == end, before == end)
    assert not stable or (again(decoded) == decoded).all()


def test_each_page_may_have_its_own_tolerance(params):
    ramp = np.linspace(0, 8, 999).reshape(27, 37)
    tolerances = [None, Tolerance(), Tolerance((2**-5,), relative=True, stable=False)]
    data = encode_pages(params, [Page(ramp, tolerance=own) for own in tolerances], 0.5)
    volumes = Container(data, None).header.sheets
    assert [(v.tau, v.stable) for v in volumes] == [(0.5, True), (0, True), (0.25, False)]
    errors = [np.abs(page.samples - ramp).max() for page in decode_pages(params, data)]
    assert 0.25 < errors[0] <= 0.5 and errors[1] == 0 and 0 < errors[2] <= 0.25


def test_effort_0_names_no_model_and_any_reads_it(params, layered_params, photo):
    data = nll_jax.encode(params, photo, effort=0)
    info = nll_jax.info(data)
    assert (info.format_version, info.effort, info.model_name, info.model_hash) == (3, 0, "", "")
    assert data == nll_jax.encode(nll_jax.load_params("predictive"), photo, effort=0)
    np.testing.assert_array_equal(nll_jax.decode(layered_params, data), photo)
    with pytest.raises(nll_jax.NllError, match="no effort 0"):
        nll_jax.encode(layered_params, photo, effort=0)


@pytest.mark.slow
@pytest.mark.parametrize(("coder", "effort"), [("fused", 1), ("numpy", 1), ("fused", 2)])
def test_a_jax_coder_writes_and_reads_the_same_bytes(predictive_params, photo, coder, effort):
    samples = np.where(photo > 200, np.nan, photo / 7)[:20, :24]
    options = {"effort": effort, "stable": False, "tile_shape": (10, 24, 3)}
    data = encode_pages(predictive_params, [Page(samples)], 0.3, **options)
    assert encode_pages(predictive_params, [Page(samples)], 0.3, coder=coder, **options) == data
    expected = nll_jax.decode(predictive_params, data)
    np.testing.assert_array_equal(nll_jax.decode(predictive_params, data, coder=coder), expected)


def test_a_coder_that_breaks_the_bound_is_caught(monkeypatch, params, photo):
    def careless(params, codes, settings, *rest):
        return b"\1\5", codes[::-1].copy()

    monkeypatch.setattr(tiles, "encode_tile", careless)
    for samples, tau in (photo / 7, 0.3), (photo.astype("i4"), 2), (photo / 7, 0):
        with pytest.raises(nll_jax.NllError, match="would not keep its bound"):
            nll_jax.encode(params, samples, tau, coder="fused")


def test_what_a_coder_raises_reaches_the_caller(monkeypatch, params, photo):
    def failing(*arguments):
        raise OSError("the device is gone")

    data = nll_jax.encode(params, photo / 7, 0.3)
    monkeypatch.setattr(tiles, "encode_tile", failing)
    monkeypatch.setattr(tiles, "decode_tile", failing)
    with pytest.raises(OSError, match="device is gone"):
        nll_jax.encode(params, photo / 7, 0.3, coder="fused")
    with pytest.raises(OSError, match="device is gone"):
        nll_jax.decode(params, data, coder="fused")


@pytest.mark.parametrize("tau", [0, 1e-7])
def test_effort_0_takes_more_distinct_values_than_it_sorts(params, tau):
    samples = np.random.default_rng(0).normal(size=(400, 500)).cumsum(1)
    samples[::9, ::7] = 1e30
    data = nll_jax.encode(params, samples, tau, effort=0)
    assert np.abs(nll_jax.decode(params, data) - samples).max() <= tau
    # Effort 0 has no network, which on a random walk costs only a few per cent.
    assert len(data) < 1.05 * len(nll_jax.encode(params, samples, tau))


@pytest.mark.parametrize("effort", [0, 1])
def test_a_grey_image_with_its_one_channel_exact_is_exact(params, photo, effort):
    page = Page(photo[..., 0], exact_channels=(0,))
    data = encode_pages(params, [page], 3, effort=effort, stable=True)
    np.testing.assert_array_equal(nll_jax.decode(params, data), page.samples)


def test_a_big_endian_array_is_decoded_with_no_second_copy(params):
    samples = (np.arange(2**22).reshape(2048, 2048) // 999).astype(">f4")
    data = encode_pages(params, [Page(samples)], 0.1, effort=0, tile_shape=(128, 512))
    tracemalloc.start()
    decoded = nll_jax.decode(params, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert decoded.dtype == samples.dtype and np.abs(decoded - samples).max() <= 0.1
    # Beside the result only a tile or two is held. A second copy would double the peak.
    assert peak < 1.5 * samples.nbytes
