"""The demo, which is the first thing that many users run."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_each_bound_is_used_on_the_packaged_photograph(engine):
    script = Path(__file__).parents[2] / "launch/demo.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("tau ")]
    assert [(row[1], row[4]) for row in rows] == [(tau, tau) for tau in "0124"]
    sizes = [int(row[2].replace(",", "")) for row in rows]
    assert sizes == sorted(sizes, reverse=True) and not done.stderr
