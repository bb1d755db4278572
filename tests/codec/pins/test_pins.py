"""No array grows much on release 2.0.0's size, and the stable grid is the same bit for bit."""

import pytest

from tests.codec.pins import cases
from tests.codec.pins.measure import faults


@pytest.mark.parametrize("group", [cases.made_up, cases.grid_probes])
def test_made_up_arrays(engine, group):
    assert not list(faults(group(), 1.25, 64))


@pytest.mark.slow
def test_the_smaller_real_arrays(engine, data_dir):
    chosen = [case for case in cases.shared(data_dir) if case[1].size < 200_000]
    assert len(chosen) > 10
    assert not list(faults(chosen, 1.01, 0))
