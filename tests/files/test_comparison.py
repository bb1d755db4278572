import math
from fractions import Fraction

import numpy as np
import pytest

from nll_jax.files.comparison import compare
from nll_jax.format.document import Page

BOUND, SPECIAL = "the bound does not hold", "the NaN or infinite samples differ"


@pytest.mark.parametrize(
    "dtype, ours, theirs, tau, broken",
    [
        ("f8", 1.0, 0.0, 1, None),
        ("f8", 1.0, -1e-300, 1, BOUND),
        ("f8", 1.0, 1e-300, 1, None),
        (">f4", -1.0, 1e-45, 1, BOUND),
        ("f8", 1.7e308, -1.7e308, 1e308, BOUND),
        ("f2", 65504, -65504, 131008, None),
        ("f4", 0.0, -0.0, 0, "the samples' bits differ"),
        ("f4", 0.0, -0.0, 0.1, None),
        ("f4", math.nan, math.nan, 0, None),
        ("f4", 0.0, math.nan, 9, SPECIAL),
        ("f4", math.inf, -math.inf, 9, SPECIAL),
        ("u8", 2**64 - 1, 2**64 - 3, 1, BOUND),
        ("i8", 2**53 + 1, 0, float(2**53), BOUND),
        ("i8", 2**63 - 1, -(2**63), float(2**64), None),
        ("i1", 127, -128, 254, BOUND),
        ("?", True, False, 0, BOUND),
    ],
)
def test_nothing_is_rounded(dtype, ours, theirs, tau, broken):
    pages = [[Page(np.array([value, 1], dtype))] for value in (ours, theirs)]
    assert compare(*pages, [(tau,)]).broken_promises == ((broken,) if broken else ())


def test_the_largest_error_is_the_true_one_rounded_up():
    rng = np.random.default_rng(0)
    for a, b in rng.normal(size=(200, 2)) * 10.0 ** rng.integers(-20, 20, (200, 2)):
        found = compare([Page(np.array([a]))], [Page(np.array([b]))]).max_error
        assert math.nextafter(found, 0) < abs(Fraction(a) - Fraction(b)) <= found


@pytest.mark.parametrize("at_once", [1, 7, 45, 1000])
def test_blocks_reach_every_sample_with_its_channels_bound(monkeypatch, at_once):
    monkeypatch.setattr("nll_jax.files.io.mapping._SAMPLES_AT_ONCE", at_once)
    original = np.arange(120.0).reshape(2, 3, 4, 5)
    for channel, broken in enumerate([(), (BOUND,), ()]):
        moved = original.copy()
        moved[-1, channel, -1, -1] += 2
        found = compare([Page(moved, axes="TCYX")], [Page(original)], [(2, 1, 3)])
        assert (found.max_error, found.broken_promises) == (2, broken)
        # The two formulas differ only in float64's rounding.
        assert found.psnr == pytest.approx(10 * math.log10(119**2 / (4 / 120)), rel=1e-12)
