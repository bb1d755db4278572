"""The Atheris targets, driven by seeded edits."""

import runpy
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

TARGETS = runpy.run_path(str(Path(__file__).parents[2] / "fuzz" / "targets.py"))["TARGETS"]
EDITS = st.lists(
    st.tuples(st.integers(0, 60) | st.integers(0, 4000), st.integers(0, 2), st.binary(max_size=3)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", TARGETS)
def test_mutations_give_samples_or_a_refusal(name):
    seeds, attempt = TARGETS[name]()
    assert all(map(attempt, seeds))
    outcomes = set()

    @settings(max_examples=300)
    @given(st.sampled_from(seeds), EDITS)
    def check(seed, edits):
        mutated = bytearray(seed)
        for position, removed, inserted in edits:
            position %= len(mutated)
            mutated[position : position + removed] = inserted
        outcomes.add(attempt(bytes(mutated)))

    check()
    assert outcomes == {True, False}
