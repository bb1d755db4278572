import numpy as np
import pytest
import skimage.data
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nll_jax.codec.value_choice import choose_coding
from nll_jax.format.value_map import pack_table, unpack_table

LEVELS = st.integers(0, 65535) | st.integers(0, 12) | st.integers(65525, 65535)


@settings(max_examples=150)
@given(
    st.lists(LEVELS, min_size=1, max_size=30),
    st.sampled_from([1, 2, 257]),
    LEVELS,
    st.none() | LEVELS,
)
@example([*range(0, 40), 65535], 1, 2, 7)
def test_any_code_within_the_map_s_tau_keeps_the_bound_and_no_data(values, step, tau, nodata):
    # A few values alone get a table; beside many others they get evenly spaced codes.
    values = np.array(values) // step * step
    for row in (
        values,
        np.concatenate([values, np.arange(0, 6000, step) ** 2 % 4001 * step % 65536]),
    ):
        levels = row.astype(np.uint16).reshape(1, -1, 1)
        coding = choose_coding(levels, [0], tau, nodata)
        value_map = coding.value_map
        codes = coding.to_codes(levels, [0]).astype(int)
        assert codes.max() <= value_map.max_code <= 65535
        for error in (-value_map.tau, 0, value_map.tau):
            decoded = value_map.to_levels(np.clip(codes + error, 0, value_map.max_code), [0])
            assert np.abs(decoded - levels.astype(int)).max() <= tau
            np.testing.assert_array_equal(decoded == nodata, levels == nodata)


@given(st.lists(LEVELS, min_size=1, max_size=200))
def test_tables_survive_packing(values):
    table = np.sort(values)
    np.testing.assert_array_equal(unpack_table(pack_table(table)), table)


@pytest.fixture(scope="module")
def grey():
    return skimage.data.camera()[100:228, 200:328]


@pytest.mark.parametrize("tau, narrow_tau", [(0, 0), (100, 0), (514, 2)])
def test_8_bits_times_257_cost_what_8_bits_do(grey, round_trip, tau, narrow_tau):
    wide = len(round_trip(grey.astype(np.uint16) * 257, tau))
    # The codes are the same, and only the value map is added.
    assert wide < len(round_trip(grey, narrow_tau)) + 20


def test_a_tone_curve_costs_little_more_than_its_table(grey, round_trip):
    curved = (65535 * (grey / 255) ** 1.3).astype(np.uint16)
    # The table has up to 256 levels, at a little over a byte each.
    assert len(round_trip(curved)) < len(round_trip(grey)) + 300


def test_12_bits_cost_the_same_wherever_they_lie(grey, round_trip):
    twelve = grey.astype(np.uint16) * 16 + np.random.default_rng(0).integers(
        0, 16, grey.shape, "u2"
    )
    images = (twelve, twelve << 4, twelve + 40000, twelve.astype(np.int16) - 2000)
    sizes = [len(round_trip(image)) for image in images]
    assert max(sizes) - min(sizes) < 8
    assert len(round_trip(twelve, 100)) < min(sizes) / 2


def test_copied_and_constant_channels_are_free(grey, round_trip):
    rgba = np.dstack([grey, grey, grey, np.full_like(grey, 255)])
    # The record says where each channel comes from, and holds the constant.
    assert len(round_trip(rgba, 1)) < len(round_trip(grey, 1)) + 16


def test_channels_with_gaps_of_their_own_get_their_own_tables():
    narrow = skimage.data.astronaut()[:256, :256] // 3
    image = (narrow * np.array([2.9, 2.3, 1.7])).astype(np.uint8)
    coding = choose_coding(image, [0, 1, 2], 0, None)
    assert len(coding.value_map.tables) == 3
    codes = coding.to_codes(image, [0, 1, 2])
    np.testing.assert_array_equal(coding.value_map.to_levels(codes, [0, 1, 2]), image)
