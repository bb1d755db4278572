"""The same samples from the optimiser, on another instruction set, one core and four devices.

The other tests have XLA compile quickly instead of well, so only one here runs it as users do.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nll_jax

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]

GOLDEN_DIGESTS = """
import sys
from tests.golden.generate import decoded_digest

for path in sys.argv[1:]:
    print(decoded_digest(open(path, "rb").read(), "fused"))
"""

ON_ONE_CORE = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
"""

ON_FOUR_DEVICES = """
import sys
import jax, numpy as np, nll_jax
from nll_jax.engines import geometry, tiles

assert {tiles._device_for(tile) for tile in range(4)} == set(jax.devices())
geometry.tile_shape = lambda height, width, effort: (24, 32)
params = nll_jax.load_params()
data = nll_jax.encode(params, np.load(sys.argv[1]), 2, coder="fused")
np.save(sys.argv[1], nll_jax.decode(params, data, coder="fused"))
sys.stdout.buffer.write(data)
"""


def run(script, flags, *paths):
    environment = {**os.environ, "XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    # A cached program could have been compiled without the flags.
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-c", script, *paths]
    result = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout


def assert_golden(script, flags, names):
    digests = json.loads((ROOT / "tests/golden/digests.json").read_text())
    printed = run(script, flags, *(ROOT / "tests/golden" / name for name in names))
    assert printed.decode().split() == [digests[name] for name in names]


def test_the_optimiser_keeps_the_golden_samples():
    # Between them, these have both networks, the colour memory, missing samples and learning.
    names = "adaptive-stack-missing-replay.nll", "adaptive-memory.nll"
    assert_golden(GOLDEN_DIGESTS, "", names)


def test_one_sse4_core_decodes_the_same():
    flags = f"{os.environ['XLA_FLAGS']} --xla_cpu_max_isa=SSE4_2"
    names = "adaptive-light-stack-lanes.nll", "layered-effort1-uint8.nll"
    assert_golden(ON_ONE_CORE + GOLDEN_DIGESTS, flags, names)


def test_four_devices_write_and_read_the_same(params, photo, small_tiles, tmp_path):
    # Two tiles, because every device that gets one compiles the engine again.
    image, path = photo[:24], tmp_path / "image.npy"
    np.save(path, image)
    data = nll_jax.encode(params, image, 2)
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=4"
    assert run(ON_FOUR_DEVICES, flags, path) == data
    decoded = np.load(path)
    np.testing.assert_array_equal(decoded, nll_jax.decode(params, data))
    assert not np.array_equal(decoded, image), "the model must be what coded the image"
