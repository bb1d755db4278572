import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nll_jax.cli import compilation_cache
from nll_jax.engines.xla import cache_folder
from nll_jax.evaluation.bench.processes import compilations_logged

# A program far quicker to compile than the codec, run as the command runs that.
SMALL_PROGRAM = """
import warnings
from nll_jax.cli import compilation_cache
compilation_cache.enable()
with warnings.catch_warnings():
    import jax
hits = []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("cache_hits")))
print(jax.jit(lambda x: 2 * x)(21), sum(hits))
"""
# The command, with a record of every path that it opens, lists or makes.
WATCHED_COMMAND = """
import atexit, sys
paths = []
sys.addaudithook(lambda event, args: event.startswith(("open", "os.")) and paths.append(args[:1]))
atexit.register(lambda: print("jax" in sys.modules, any("the-cache" in str(p) for p in paths)))
from nll_jax.cli.main import console
console()
"""
GOLDEN = Path(__file__).parents[1] / "golden"
OLD_ENTRIES = [f"nll-{'a' * 64}", f"jit_old-{'a' * 64}-cache"]


def run_python(script, *arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment |= {name: str(value) for name, value in variables.items()}
    line = [sys.executable, "-c", script, *arguments]
    run = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.split()


def run_small_program(cache_home, **variables):
    return run_python(SMALL_PROGRAM, XDG_CACHE_HOME=cache_home, **variables)


def test_pipes_work(nll_process, picture, photo):
    encoded = nll_process("encode", "-", "--json", stdin=picture().read_bytes())
    assert json.loads(encoded.stderr)["summary"]["output_bytes"] == len(encoded.stdout)
    decoded = nll_process("decode", "-", stdin=encoded.stdout)
    assert np.array_equal(Image.open(io.BytesIO(decoded.stdout)), photo)


@pytest.mark.slow
def test_a_second_decode_compiles_nothing(nll_process, tmp_path):
    data = (GOLDEN / "layered-effort1-uint8.nll").read_bytes()
    settings = {"JAX_COMPILATION_CACHE_DIR": tmp_path / "cache", "JAX_LOG_COMPILES": 1}
    first, second = (nll_process("decode", "-", stdin=data, **settings) for _ in range(2))
    assert (second.returncode, second.stdout) == (0, first.stdout)
    assert compilations_logged(first.stderr.decode()) > 0
    assert compilations_logged(second.stderr.decode()) == 0


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_a_command_without_jax_leaves_the_cache_alone(tmp_path, variable):
    arguments = "verify", "-q", GOLDEN / "classic-deflate.nll"
    printed = run_python(WATCHED_COMMAND, *arguments, **{variable: tmp_path / "the-cache"})
    assert printed == ["False", "False"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("size", "variables"),
    [(cache_folder.DEFAULT_LIMIT, {}), (10**6, {"JAX_COMPILATION_CACHE_MAX_SIZE": 10**6})],
)
def test_the_default_folder_is_held_to_the_limit(tmp_path, size, variables):
    folder = tmp_path / "nll_jax"
    folder.mkdir()
    for age, name in enumerate([*OLD_ENTRIES, "notes"]):
        with open(folder / name, "wb") as stream:
            stream.truncate(size)
        os.utime(folder / name, (age, age))
    assert run_small_program(tmp_path, **variables) == ["42", "0"]
    # From Python 3.14 on, JAX compresses its entries with Zstandard, and they get a checksum.
    new, other = sorted(name for name in os.listdir(folder) if not name.endswith(".crc"))
    assert (new.startswith("jit__lambda"), other) == (True, "notes")


@pytest.mark.slow
def test_jaxs_entries_in_a_chosen_folder_stay(tmp_path):
    with open(tmp_path / OLD_ENTRIES[1], "wb") as stream:
        stream.truncate(cache_folder.DEFAULT_LIMIT + 1)
    assert run_small_program(tmp_path, JAX_COMPILATION_CACHE_DIR=tmp_path) == ["42", "0"]
    assert len(list(tmp_path.glob("*-cache"))) == 2


@pytest.mark.slow
def test_a_damaged_entry_is_replaced_in_silence(tmp_path):
    assert run_small_program(tmp_path) == ["42", "0"]
    assert os.name != "posix" or (tmp_path / "nll_jax").stat().st_mode & 0o777 == 0o700
    (entry,) = (tmp_path / "nll_jax").glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-30])
    assert run_small_program(tmp_path) == ["42", "0"]
    assert run_small_program(tmp_path) == ["42", "1"]


@pytest.mark.slow
def test_a_folder_that_cannot_be_used_is_done_without(tmp_path):
    (tmp_path / "nll_jax").write_text("a file in the way")
    assert run_small_program(tmp_path) == ["42", "0"]


def test_entries_without_a_checksum_of_their_own_get_one(tmp_path):
    sound, changed = (tmp_path / f"jit_f-{digit * 64}-cache" for digit in "ab")
    for entry in (sound, changed):
        entry.write_bytes(b"\x28\xb5\x2f\xfd code")
    os.utime(sound, (1, 1))
    compilation_cache.record_checksums(tmp_path)
    changed.write_bytes(b"\x28\xb5\x2f\xfd cod3")
    compilation_cache.discard_changed(tmp_path)
    assert sorted(os.listdir(tmp_path)) == [sound.name, f"{sound.name}.crc"]
    assert sound.stat().st_atime == 1
