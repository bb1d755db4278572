"""Effort 1's time to encode, over its time to decode, on the real arrays of NLL_DATA:

    taskset -c 0 python -m tests.codec.pins.timing

Each time is the least CPU time of three alternating rounds, through the Python API.
"""

import os
import statistics
import time
from pathlib import Path

import nll_jax
from tests.codec.pins import cases

ROUNDS = 3


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main():
    params, ratios = nll_jax.load_params(), []
    for name, samples, tau, options in cases.shared(Path(os.environ["NLL_DATA"])):
        if name.endswith((", 2", ", 0.001, stable")):
            encodings, decodings = [], []
            for _ in range(ROUNDS):
                data, seconds = timed(nll_jax.encode, params, samples, tau, **options)
                encodings.append(seconds)
                decodings.append(timed(nll_jax.decode, params, data)[1])
            ratios.append(min(encodings) / min(decodings))
            each = 1e9 * min(encodings) / samples.size
            print(f"{name}: {each:.0f} ns a sample to encode, {ratios[-1]:.2f} times the decoding")
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, and at most {max(ratios):.2f}")


if __name__ == "__main__":
    main()
