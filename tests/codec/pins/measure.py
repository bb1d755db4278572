"""Holds the encoder to what release 2.0.0 gave: python -m tests.codec.pins.measure

That compares every case, the real arrays of NLL_DATA included. With `--record`, and release 2.0.0
first on the path, it writes the table.
"""

import csv
import hashlib
import itertools
import os
import sys
from pathlib import Path

import nll_jax
from tests.codec.pins import cases

TABLE = Path(__file__).with_name("release_2_0_0.csv")


def measure(samples, tau, options):
    """The file's bytes and, where the coding is stable, a digest of the decoded samples."""
    params = nll_jax.load_params()
    data = nll_jax.encode(params, samples, tau, **options)
    decoded = nll_jax.decode(params, data)
    assert tau or decoded.tobytes() == samples.tobytes()
    digest = hashlib.sha256(decoded.tobytes()).hexdigest()[:10]
    return len(data), digest if options.get("stable") else ""


def faults(chosen, share, spare):
    """A line for each case that is over `share` times its size and `spare` bytes, or has moved."""
    with TABLE.open(newline="") as file:
        pinned = {name: (int(size), digest) for name, size, digest in csv.reader(file)}
    for name, *case in chosen:
        (size, digest), (old_size, old_digest) = measure(*case), pinned[name]
        if size > share * old_size + spare:
            yield f"{name}: {size} bytes, and it was {old_size}"
        if digest != old_digest:
            yield f"{name}: the stable samples differ"


def main():
    made_up = itertools.chain(cases.made_up(), cases.grid_probes())
    shared = cases.shared(Path(os.environ["NLL_DATA"]))
    if sys.argv[1:] == ["--record"]:
        rows = [(name, *measure(*case)) for name, *case in itertools.chain(made_up, shared)]
        with TABLE.open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    else:
        sys.exit("\n".join([*faults(made_up, 1.25, 64), *faults(shared, 1.01, 0)]) or 0)


if __name__ == "__main__":
    main()
