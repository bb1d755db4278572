import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nll_jax.engines import geometry
from nll_jax.models.spec import REACH, SLOPE, causal_offsets


@settings(max_examples=50)
@given(st.integers(1, 300), st.integers(1, 300), st.integers(geometry.MIN_LANES, geometry.LANES))
def test_each_pixel_is_coded_once_and_after_its_context(height, width, lanes):
    schedule = geometry.Schedule(height, width, lanes, SLOPE)
    numbers = 1 + np.arange(height * width).reshape(height, width, 1)
    skewed = schedule.skew(numbers, np.int32, 1)
    np.testing.assert_array_equal(schedule.unskew(skewed), numbers)

    steps, _, _ = np.nonzero(skewed)
    assert steps.max() == schedule.steps - 1
    times = np.empty(height * width, int)
    times[skewed[skewed > 0] - 1] = steps
    times = times.reshape(height, width)
    padded = np.pad(times, REACH, constant_values=-1)
    for dy, dx in causal_offsets():
        assert (padded[REACH + dy :, REACH + dx :][:height, :width] < times).all()


@given(st.integers(1, 50000), st.integers(1, 50000), st.integers(1, 3))
def test_tiles_and_lanes_are_within_what_a_decoder_takes(height, width, effort):
    shape = geometry.tile_shape(height, width, effort)
    assert 1 <= shape[0] <= min(height, geometry.MAX_TILE_SIDE)
    assert 1 <= shape[1] <= min(width, geometry.MAX_TILE_SIDE)
    assert geometry.MIN_LANES <= geometry.choose_lanes(*shape, 3, SLOPE) <= geometry.LANES
