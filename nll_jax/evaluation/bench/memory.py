"""Peak memory of coding a large RGB image: python -m nll_jax.evaluation.bench.memory

The image is a photograph, mirrored to size, with fresh noise so that nothing repeats. The figure
is the process's peak resident memory less its image arrays; Python and the file both count.
"""

import argparse
import contextlib
import math
import sys
import time
from pathlib import Path

import numpy as np

import nll_jax
from nll_jax.format.model_store import DEFAULT_MODEL

LIMIT_GB = 1.5


def peak_bytes() -> int | None:
    """Returns this process's peak memory. On Linux `ru_maxrss` would start from the parent's."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None


def large_image(side: int) -> np.ndarray:
    """Builds the image row by row, so that making it leaves no mark on the peak."""
    import skimage.data

    photo = skimage.data.astronaut()
    mirrored = np.pad(np.arange(len(photo)), (0, side), "symmetric")[:side]
    rng = np.random.default_rng(0)
    image = np.empty((side, side, 3), np.uint8)
    for row, source in zip(image, mirrored, strict=True):
        row[:] = np.clip(photo[source, mirrored] + rng.integers(-1, 2, row.shape), 0, 255)
    return image


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megapixels", type=float, default=100)
    parser.add_argument("--tau", type=int, default=0)
    parser.add_argument("--effort", type=int, default=1)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    args = parser.parse_args()
    params = nll_jax.load_params(args.model)
    image = large_image(math.isqrt(int(args.megapixels * 1e6)))

    def report(step: str, start: float, arrays: int) -> float:
        if (peak := peak_bytes()) is None:
            raise SystemExit("this system does not report peak memory")
        beyond = (peak - arrays * image.nbytes) / 1e9
        print(f"{step}: {time.perf_counter() - start:.1f} s, {beyond:.2f} GB beyond the arrays")
        return beyond

    start = time.perf_counter()
    data = nll_jax.encode(params, image, args.tau, effort=args.effort)
    encoding = report("encode", start, arrays=1)
    start = time.perf_counter()
    decoded = nll_jax.decode(params, data)
    decoding = report("decode", start, arrays=2)
    error = max(np.abs(a.astype(int) - b).max() for a, b in zip(image, decoded, strict=True))
    print(f"{image.shape}: {8 * len(data) / image.size:.3f} bpsp, largest error {error}")
    return int(error > args.tau or max(encoding, decoding) > LIMIT_GB)


if __name__ == "__main__":
    sys.exit(main())
