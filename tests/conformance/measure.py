"""Times nlldec against djxl, and WebAssembly against native code. See docs/reference/libnll.md.

python -m tests.conformance.measure IMAGE [MODEL]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

import nll_jax
from tests.conformance import libnll
from tests.conformance.readers import ROOT

BUILD = ROOT / "native/build"


def whole_process(line):
    """Wall seconds, CPU seconds and peak megabytes."""
    started = time.perf_counter()
    _, status, used = os.wait4(subprocess.Popen(line, stderr=subprocess.DEVNULL).pid, 0)
    wall = time.perf_counter() - started
    assert status == 0
    # A child starts with its parent's peak, so a small parent must measure it.
    peak = subprocess.run(["time", "-f", "%M", *line], capture_output=True, check=True).stderr
    return wall, used.ru_utime + used.ru_stime, int(peak.split()[-1]) * 1024 / 1e6


def commands(source, image, params, folder):
    (folder / "a.nll").write_bytes(nll_jax.encode(params, image))
    subprocess.run(["cjxl", source, folder / "a.jxl", "-d", "0", "-e", "7", "--quiet"], check=True)
    lines = {
        "nlldec": [BUILD / "nlldec", folder / "a.nll", folder / "nlldec.ppm"],
        "djxl": ["djxl", folder / "a.jxl", folder / "djxl.ppm"],
    }
    rounds = np.median([list(map(whole_process, lines.values())) for _ in range(11)], axis=0)
    for name, (wall, cpu, peak) in zip(lines, rounds, strict=True):
        assert np.array_equal(Image.open(folder / f"{name}.ppm"), image)
        print(f"{name}: {wall:.3f} s, {cpu:.3f} s of CPU, {peak:.1f} MB")
    wall, cpu, _ = rounds[0] / rounds[1]
    print(f"nlldec over djxl: {wall:.2f} in time, {cpu:.2f} in CPU time")


def native_seconds(context, data):
    started = time.process_time()
    libnll.File(context, data).decode()
    return time.process_time() - started


def webassembly(image, params, folder):
    context = libnll.Context(BUILD / "libnll.so")
    for name, rounds, samples, options in [
        ("effort 1", 7, image, {}),
        ("effort 1, as slices", 7, np.moveaxis(image, 2, 0), {"axes": "ZYX"}),
        ("effort 2", 3, image, {"effort": 2}),
        ("effort 3", 2, image, {"effort": 3}),
    ]:
        (folder / "a.nll").write_bytes(data := nll_jax.encode(params, samples, **options))
        line = ["node", ROOT / "web/tests/time.js", folder / "a.nll", "2"]
        times = [
            (*json.loads(subprocess.check_output(line)), native_seconds(context, data))
            for _ in range(rounds)
        ]
        first, web, native = np.median(times, axis=0)
        ratio = statistics.median(web / native for _, web, native in times)
        print(
            f"{name}, CPU time: native {native:.3f} s, WebAssembly {web:.3f} s "
            f"({ratio:.2f} times); its first call, which compiles, {first:.3f} s"
        )
        *_, peak = whole_process([BUILD / "nlldec", folder / "a.nll", folder / "a.npy"])
        print(f"{name}: nlldec takes {peak:.1f} MB")


def main(source, *model):
    subprocess.run(["make", "--silent", "-C", ROOT / "native", "all", "web"], check=True)
    image, params = np.asarray(Image.open(source)), nll_jax.load_params(*model)
    with tempfile.TemporaryDirectory() as folder:
        commands(source, image, params, Path(folder))
        webassembly(image, params, Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
