import io
import json
import os
import subprocess
import sys

import numpy as np
from PIL import Image

from nll_jax.cli import compilation_cache

# A program far quicker to compile than the codec, run as the command runs that.
SMALL_PROGRAM = """
from nll_jax.cli import compilation_cache
compilation_cache.enable()
import jax
hits = []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("cache_hits")))
print(jax.jit(lambda x: 2 * x)(21), sum(hits))
"""


def run_small_program(cache_home):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment["XDG_CACHE_HOME"] = str(cache_home)
    run = subprocess.run(
        [sys.executable, "-c", SMALL_PROGRAM], env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.split()


def test_pipes_work_and_a_second_decode_compiles_nothing(nll_process, picture, photo, tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": tmp_path / "cache"}
    encoded = nll_process("encode", "-", "--json", stdin=picture().read_bytes(), **cache)
    assert json.loads(encoded.stderr)["summary"]["output_bytes"] == len(encoded.stdout)
    first = nll_process("decode", "-", stdin=encoded.stdout, JAX_LOG_COMPILES=1, **cache)
    assert b"Finished XLA compilation" in first.stderr
    assert np.array_equal(Image.open(io.BytesIO(first.stdout)), photo)
    second = nll_process("decode", "-", stdin=encoded.stdout, JAX_LOG_COMPILES=1, **cache)
    assert second.stdout == first.stdout
    assert b"Finished XLA compilation" not in second.stderr


def test_a_damaged_entry_is_replaced_in_silence(tmp_path):
    assert run_small_program(tmp_path) == ["42", "0"]
    (entry,) = (tmp_path / "nll_jax").glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-30])
    assert run_small_program(tmp_path) == ["42", "0"]
    assert run_small_program(tmp_path) == ["42", "1"]


def test_a_folder_that_cannot_be_used_is_done_without(tmp_path):
    (tmp_path / "nll_jax").write_text("a file in the way")
    assert run_small_program(tmp_path) == ["42", "0"]


def test_entries_without_a_checksum_of_their_own_get_one(tmp_path):
    sound, changed = tmp_path / "a-cache", tmp_path / "b-cache"
    for entry in (sound, changed):
        entry.write_bytes(b"\x28\xb5\x2f\xfd code")
    compilation_cache.record_checksums(tmp_path)
    changed.write_bytes(b"\x28\xb5\x2f\xfd cod3")
    compilation_cache.discard_changed(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "a-cache.crc"]
