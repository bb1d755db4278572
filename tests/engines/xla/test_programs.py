import os
import platform
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest

import nll_jax
from nll_jax.engines.xla import cache_folder, programs

SCRIPT = """
import sys, jax, numpy as np
from nll_jax.engines.xla import programs

jax.config.update("jax_compilation_cache_dir", sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
traces = []

def double(state, x):
    traces.append(1)
    return state + 1, 2 * x

def again():
    programs._programs.clear()
    _, out = programs.run(double, (), jax.devices()[0], np.int32(0), np.arange(3, dtype=np.int32))
    print(len(traces), *np.asarray(out), end=";")

again()
again()
for entry in programs.Path(sys.argv[1]).glob("nll-*"):
    entry.write_bytes(entry.read_bytes()[:-1])
again()
again()
"""


def test_a_stored_program_is_not_traced_again_and_a_damaged_one_is_replaced(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], text=True)
    assert printed == "1 0 2 4;1 0 2 4;2 0 2 4;2 0 2 4;"
    assert [path.name[:4] for path in tmp_path.iterdir()] == ["nll-"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Runs a small program as a new process would, and returns the names in the cache."""
    monkeypatch.delenv("JAX_COMPILATION_CACHE_MAX_SIZE", raising=False)
    settings = jax.config.values | {
        "jax_compilation_cache_dir": str(tmp_path),
        "jax_enable_compilation_cache": True,
        "jax_compilation_cache_max_size": -1,
    }
    # Changing JAX's real settings would move its cache for the tests that follow.
    monkeypatch.setattr(type(jax.config), "values", settings)

    def add(amount, state):
        return state + amount, state

    def run(amount):
        monkeypatch.setattr(programs, "_programs", {})
        programs._environment.cache_clear()
        assert programs.run(add, (amount,), jax.devices()[0], np.int32(0))[0] == amount
        return {path.name for path in tmp_path.glob("nll-*")}

    run.settings = settings
    yield run
    programs._environment.cache_clear()


def test_the_key_follows_the_compiler_and_not_the_host_name(stored, monkeypatch):
    first = stored(1)
    monkeypatch.setattr(platform, "node", lambda: "another")
    assert stored(1) == first
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert len(stored(1)) == 2
    monkeypatch.setattr(programs.jaxlib, "__version__", "0")
    assert len(stored(1)) == 3


def test_nothing_is_kept_for_an_unknown_processor(stored, monkeypatch):
    monkeypatch.setattr(programs, "xla_client", None)
    assert not stored(1)


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu-x86_64"
)
def test_xlas_fingerprint_distinguishes_models_and_features():
    script = (
        "from jaxlib import xla_client as x; client = x.make_cpu_client();"
        "print(x.get_topology_for_devices(client.devices()[:1]).fingerprint())"
    )
    fingerprints = {
        subprocess.check_output(["qemu-x86_64", "-cpu", cpu, sys.executable, "-c", script])
        for cpu in ("Haswell", "Haswell,-bmi2", "Haswell,model=61")
    }
    assert len(fingerprints) == 3


def test_a_program_in_use_outlasts_a_newer_one(stored, tmp_path, monkeypatch):
    (used,) = stored(1)
    (unused,) = stored(2) - {used}
    os.utime(tmp_path / used, (1, 1))
    os.utime(tmp_path / unused, (2, 2))
    stored(1)
    # Loading marks it even where the file system keeps no times of access.
    assert (tmp_path / used).stat().st_mtime > 2
    monkeypatch.setattr(cache_folder, "DEFAULT_LIMIT", 2.5 * (tmp_path / used).stat().st_size)
    left = stored(3)
    assert (len(left), used in left, unused in left) == (2, True, False)


def test_jaxs_size_limit_holds_for_our_entries(stored, monkeypatch):
    monkeypatch.setattr(cache_folder, "DEFAULT_LIMIT", 0)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "-1")
    assert stored(1)
    monkeypatch.setattr(cache_folder, "DEFAULT_LIMIT", 2**30)
    stored.settings["jax_compilation_cache_max_size"] = 1
    assert not stored(2)


@pytest.mark.slow
def test_the_callers_jax_settings_change_nothing(params, photo, monkeypatch):
    expected = nll_jax.encode(params, photo, 1, coder="fused")
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_path", lambda name, device: None)
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        assert nll_jax.encode(params, photo, 1, coder="fused") == expected
        assert jax.numpy.asarray(1).dtype == np.int64
