"""The same files and samples on another instruction set, on one core, and on four devices."""

import os
import subprocess
import sys

import numpy as np
import pytest

import nll_jax

SCRIPT = """
import os, sys
folder, setting = sys.argv[1:]
if setting == "one core":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax, numpy as np, nll_jax
from nll_jax.codec import geometry, store

assert jax.local_device_count() == 4 or setting != "four devices"
geometry.tile_shape = lambda height, width, effort: (24, 32)
for name in os.listdir(folder):
    if name.endswith(".nll"):
        data = open(f"{folder}/{name}", "rb").read()
        np.save(f"{folder}/{name}.npy", nll_jax.decode(store.params_for(data), data))
photo = np.load(f"{folder}/photo.npy")
sys.stdout.buffer.write(nll_jax.encode(nll_jax.load_params(), photo, 2))
"""


@pytest.mark.parametrize(
    "setting, flags, cases",
    [
        (
            "SSE4.2",
            "--xla_cpu_max_isa=SSE4_2",
            [("predictive", 1), ("predictive", 2), ("layered", 1)],
        ),
        ("one core", "", [("predictive", 1), ("layered", 1)]),
        (
            "four devices",
            "--xla_force_host_platform_device_count=4",
            [("predictive", 1), ("layered", 1)],
        ),
    ],
    ids=["SSE4.2", "one core", "four devices"],
)
def test_another_machine_agrees(photo, small_tiles, tmp_path, setting, flags, cases):
    if setting == "one core" and not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system cannot confine a process to one core")
    # Four devices compile four times, so that case keeps to the two tiles that show the point.
    image = photo[:24] if setting == "four devices" else photo
    np.save(tmp_path / "photo.npy", image)
    expected = {}
    for model, effort in cases:
        params, path = nll_jax.load_params(model), tmp_path / f"{model}{effort}.nll"
        path.write_bytes(nll_jax.encode(params, image, 2, effort=effort))
        expected[path] = nll_jax.decode(params, path.read_bytes())
        assert not np.array_equal(expected[path], image), "the model must be what coded the image"
    environment = {**os.environ, "XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path, setting], env=environment, capture_output=True
    )
    assert result.returncode == 0, result.stderr.decode()
    assert result.stdout == (tmp_path / "predictive1.nll").read_bytes()
    for path, samples in expected.items():
        np.testing.assert_array_equal(np.load(f"{path}.npy"), samples)
