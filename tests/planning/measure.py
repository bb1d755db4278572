"""Sets a plan's sizes beside those of real runs: python -m tests.planning.measure SOURCE...

Each source is a file, a folder, or one of the .npz files of the test data. The real runs are at the
second, the middle and the last bound of each ladder.
"""

import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import nll_jax


def with_rung(plan, place):
    def chosen(array):
        return dataclasses.replace(
            array, chosen=array.ladder[min(place, len(array.ladder) - 1)].tau
        )

    groups = [dataclasses.replace(g, arrays=list(map(chosen, g.arrays))) for g in plan.groups]
    return dataclasses.replace(plan, groups=groups)


def measure(source, scratch):
    if source.suffix == ".npz":
        np.save(scratch / "array.npy", np.load(source)["samples"])
    path = scratch / "array.npy" if source.suffix == ".npz" else source
    start, plan = time.process_time(), nll_jax.plan(path)
    words = [f"{source.name:32} {time.process_time() - start:5.1f} s"]
    run = nll_jax.repack if plan.groups[0].command == "repack" else nll_jax.archive
    for place in (1, 3, 6):
        (planned := with_rung(plan, place)).write_rules(scratch / "rules.toml", force=True)
        output = scratch / ("out.nc" if plan.groups[0].command == "repack" else f"out{place}")
        report = run(path, output, rules=scratch / "rules.toml", force=True)
        assert report.ok, report.files
        words.append(f"{planned.bytes / report.summary['output_bytes'] - 1:+7.1%}")
    print(*words, flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(name), Path(folder))
