import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nll_jax.arithmetic import device_coder, range_coder
from nll_jax.arithmetic.range_coder import TOTAL, LaneDecoder, encode_lanes
from nll_jax.errors import DamagedFileError


def intervals(seed, steps, lanes):
    """Sizes from one to all, often against either end, where carries and underflows happen."""
    rng = np.random.default_rng(seed)
    sizes = np.minimum(2 ** rng.uniform(0, 17, (steps, lanes)), TOTAL).astype(np.int32)
    share = np.clip(rng.uniform(-0.5, 1.5, sizes.shape), 0, 1)
    return (share * (TOTAL - sizes)).astype(np.int32), sizes


def assert_decodes(starts, sizes):
    payload = encode_lanes(starts, sizes)
    decoder = LaneDecoder(payload, starts.shape[1])
    for start, size in zip(starts, sizes, strict=True):
        target = decoder.target()
        assert ((start <= target) & (target < start + size)).all()
        decoder.advance(start, size)
    return payload


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 9))
def test_any_intervals_come_back(seed, steps, lanes):
    assert_decodes(*intervals(seed, steps, lanes))


def test_a_carry_runs_through_many_words():
    # Intervals that straddle one half pile up words of ones; the last decides for the upper side.
    low, width, starts = 0, range_coder.FULL_RANGE, []
    half = 2**31
    for _ in range(40):
        start = next(s for s in range(0, TOTAL, 255) if low + (width * (s + 255) >> 16) > half)
        starts.append(start)
        below = width * start >> 16
        low, width = low + below, (width * (start + 255) >> 16) - below
        if width < TOTAL:
            low, width, half = low << 16, width << 16, half << 16
    column = np.array([*starts, TOTAL - 1])[:, None]
    payload = assert_decodes(column, np.array([255] * 40 + [1])[:, None])
    assert payload.startswith(b"\x80" + bytes(30))


def test_the_cost_is_the_entropy_and_under_three_bytes_a_lane():
    starts, sizes = intervals(1, 2000, 16)
    excess = len(encode_lanes(starts, sizes)) - np.sum(16 - np.log2(sizes)) / 8
    # Each of 16 lanes stores its length and its last word, and drops its trailing zeros.
    assert -16 < excess < 3 * 16


def test_the_bytes_are_pinned():
    starts = np.array([[0x8000, 0], [0x1234, 0xFFFF]])
    sizes = np.array([[0x4000, TOTAL], [1, 1]])
    assert encode_lanes(starts, sizes).hex() == "04848dffff"


def test_the_device_writes_the_same_words_as_the_host():
    starts, sizes = intervals(2, 500, 8)
    host = range_coder.encode_steps(range_coder.new_encoder(8), starts, sizes)
    device = device_coder.encode_steps(range_coder.new_encoder(8), starts, sizes)
    np.testing.assert_array_equal(device[1], host[1])
    np.testing.assert_array_equal(np.stack(device[0]), np.stack(host[0]))
    assert (host[1] > 0xFFFF).any()


@pytest.mark.parametrize("payload", [b"", b"\x80", b"\x7e\x00ab", b"\x01\x00", b"\xff" * 9])
def test_impossible_lengths_are_refused(payload):
    with pytest.raises(DamagedFileError, match="lengths"):
        LaneDecoder(payload, 3)
