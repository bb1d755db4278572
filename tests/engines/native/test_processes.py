"""What a process that uses the engine imports, and how it bears forks and Ctrl-C."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from nll_jax.engines.native import structs

PRELUDE = """
import multiprocessing, signal, sys, threading
import numpy as np, nll_jax
photo, params = np.load("photo.npy"), nll_jax.load_params()

def in_a_child(work):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(work).get(120)
"""
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")


@pytest.fixture
def run(engine, photo, tmp_path):
    np.save(tmp_path / "photo.npy", photo)

    def start(script):
        command = [sys.executable, "-c", PRELUDE + script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return start


def test_the_library_the_command_pillow_and_zarr_import_no_jax(run, photo, tmp_path):
    Image.fromarray(photo).save(tmp_path / "photo.png")
    printed = run("""
import zarr, nll_jax.plugins.pillow
from PIL import Image
from nll_jax.cli.main import main
from nll_jax.plugins.zarr import NllCodec

assert (nll_jax.decode(params, nll_jax.encode(params, photo, 2, effort=3)) != photo).any()
assert main(["encode", "-q", "photo.png"]) == 0
assert main(["decode", "-q", "photo.nll", "-o", "b.png"]) == 0
assert main(["verify", "-q", "photo.nll", "photo.png"]) == 0
Image.open("photo.nll").save("again.nll", tau=1)
array = zarr.create_array({}, data=photo, serializer=NllCodec(tau=2), compressors=None)
assert (array[:] != photo).any()
print(sorted({"jax", "jaxlib", "flax", "scipy"} & set(sys.modules)))
""")
    assert printed == "[]\n"


@needs_fork
def test_a_forked_child_codes_natively_and_is_refused_jax(run):
    printed = run("""
large = np.tile(photo, (8, 8, 1)) ^ np.random.default_rng(0).integers(0, 2, (384, 512, 3), "u1")
data = nll_jax.encode(params, large, 2)
expected = nll_jax.decode(params, data)

def natively():
    return nll_jax.decode(params, data), nll_jax.encode(params, large, 2)

def with_jax():
    try:
        nll_jax.decode(params, data, coder="fused")
    except nll_jax.NllError as error:
        return type(error).__name__, str(error)

import jax.numpy
jax.numpy.ones(3).sum().block_until_ready()
decoded, again = in_a_child(natively)
assert (decoded == expected).all() and again == data
print(*in_a_child(with_jax))
""")
    assert printed.startswith("NllError this needs JAX") and "spawn" in printed


@pytest.mark.slow
@needs_fork
def test_a_child_may_use_jax_that_its_parent_only_imported(run):
    run("""
import jax
from nll_jax.engines import forking

def compute():
    forking.check_jax_works()
    return int(jax.numpy.ones(3).sum())

assert in_a_child(compute) == 3
""")


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent to a thread here")
@pytest.mark.parametrize("width", [1024, 4096], ids=["one tile", "tiles on threads"])
def test_ctrl_c_stops_tiles_before_they_end(run, width):
    printed = run(f"""
from nll_jax.codec import model_choice
from nll_jax.engines.native import library

calls, statuses, first = library.load().calls, [], threading.Lock()
run_tile = calls.nll_tile_run

def interrupting(*arguments):
    statuses.append(run_tile(*arguments))
    if first.acquire(blocking=False):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    return statuses[-1]

calls.nll_tile_run = interrupting
# A shell's background job starts with the signal ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
model_choice._smallest = lambda attempts: attempts[-1]
noise = np.random.default_rng(0).integers(0, 256, (512, {width}, 3), "u1")
try:
    nll_jax.encode(params, noise, effort=3)
except KeyboardInterrupt:
    print(set(statuses) == {{library.Status.UNFINISHED}})
""")
    assert printed == "True\n"


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent to a thread here")
@pytest.mark.parametrize("on_threads", [False, True])
def test_ctrl_c_stops_libnll_within_a_tile(run, on_threads):
    printed = run(f"""
from nll_jax.codec.pages import encode_pages
from nll_jax.engines import threads
from nll_jax.engines.native import library
from nll_jax.format.document import Page

calls, results = library.load().calls, []
encode = calls.nll_binding_encode

def interrupting(*arguments):
    interrupt = threading.main_thread().ident, signal.SIGINT
    if not results:
        threading.Timer(0.2, signal.pthread_kill, interrupt).start()
    results.append(None)
    results.append(encode(*arguments))
    return results[-1]

calls.nll_binding_encode = interrupting
signal.signal(signal.SIGINT, signal.default_int_handler)
page, tiles = Page(np.random.default_rng(0).normal(size=(1500, 2000)).astype("f4")), []
try:
    work = lambda job: job and encode_pages(params, [page], 0.01, effort=3, progress=tiles.append)
    threads.run_all(work, [True, False], 2 if {on_threads} else 1)
except KeyboardInterrupt:
    print(tiles, results[-1])
""")
    assert printed == f"[] {structs.Result.CALLBACK:d}\n"
