import subprocess
import sys

import jax
import numpy as np

import nll_jax
from nll_jax.engines.xla import programs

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


def test_the_callers_jax_settings_change_nothing(params, photo, monkeypatch):
    expected = nll_jax.encode(params, photo, 1)
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_path", lambda name: None)
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        assert nll_jax.encode(params, photo, 1) == expected
        assert jax.numpy.asarray(1).dtype == np.int64
