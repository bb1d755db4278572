"""setup.py builds the engine where it can, and succeeds where it cannot. What it builds runs
outside the checkout, and without JAX.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[3]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="CC does not choose the compiler")


def build(kind, folder, out, **environment):
    script = f"from setuptools import build_meta; build_meta.build_{kind}({str(out)!r})"
    command, environment = [sys.executable, "-c", script], {**os.environ, **environment}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (built,) = out.iterdir()
    return built


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    # With the checkout's own library, if it has one, which must not be shipped in place of a build.
    ignored = shutil.ignore_patterns(
        ".*", "build", "dist", "runs", "*.egg-info", "__pycache__", "node_modules"
    )
    folder = tmp_path_factory.mktemp("sdist")
    shutil.copytree(ROOT, folder / "clone", ignore=ignored)
    return build("sdist", folder / "clone", folder / "out")


@pytest.fixture
def unpacked_sdist(sdist, tmp_path):
    with tarfile.open(sdist) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    return next((tmp_path / "source").iterdir())


def check_main_job(nll, folder, **environment):
    """Encodes, verifies and decodes with the command `nll`, out of reach of the checkout."""
    folder.mkdir()
    field = np.random.default_rng(0).normal(size=(40, 50))
    np.save(folder / "a.npy", field)
    for line in ("encode a.npy --tau 0.01", "verify a.nll a.npy", "decode a.nll -o b.npy"):
        run([*nll, *line.split()], folder, **environment).check_returncode()
    assert 0 < np.abs(np.load(folder / "b.npy") - field).max() <= 0.01


def run(command, folder, **environment):
    environment = {**os.environ, "PYTHONPATH": "", **environment}
    return subprocess.run(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)


def check_light_install(source, folder):
    """pip finds the libraries in `source` already built, and fetches the requirements."""
    shutil.copytree(ROOT / "launch", source / "launch")
    venv = folder / "venv"
    done = run([source / "launch/install.sh"], folder, NLL_VENV=venv, PYTHON=sys.executable)
    assert done.returncode == 0, done.stderr
    # A Python that starts in the clone imports its package, and must still find the engine.
    run([venv / "bin/python", "-m", "nll_jax.cli", "--plugin-path"], source).check_returncode()
    shutil.rmtree(source)
    check_main_job([venv / "bin/nll"], folder / "light")
    refusal = run([venv / "bin/nll", "encode", "light/b.npy", "--model", "layered"], folder).stderr
    assert refusal.endswith(f"run: {venv}/bin/python -m nll_jax.install jax\n")
    assert not [*venv.glob("lib/*/site-packages/jax*"), *venv.glob("lib/*/site-packages/flax*")]
    assert sum(512 * path.lstat().st_blocks for path in venv.rglob("*")) <= 200e6


@pytest.mark.slow
def test_the_sdist_gives_a_wheel_and_a_light_install_that_work(engine, unpacked_sdist, tmp_path):
    """These are one test, so that the C is compiled once."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    # The last level wins. Optimising and forced inlining would be most of this test's time.
    quick = """sh -c 'exec cc "$@" -O0 -Dalways_inline=unused' cc"""
    wheel = build("wheel", unpacked_sdist, tmp_path / "wheel", CC=quick)
    assert "-py3-none-" in wheel.name and not wheel.name.endswith("any.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = """
import sys, nll_jax
from nll_jax.engines.native import library
nll_jax.decode(nll_jax.load_params(), open(sys.argv[1], "rb").read(), coder="native")
print(library.PATH)
"""
    golden = ROOT / "tests/golden/predictive-effort2-uint8.nll"
    command = [sys.executable, "-c", script, golden]
    path = subprocess.check_output(command, cwd=tmp_path / "site", text=True)
    assert path.startswith(str(tmp_path / "site"))
    # The filter has a folder to itself, and holds its model.
    (plugin,) = (tmp_path / "site/nll_jax/engines/native/hdf5").iterdir()
    assert (ROOT / "nll_jax/weights/adaptive.nllm").read_bytes() in plugin.read_bytes()
    nll = [sys.executable, "-m", "nll_jax.cli"]
    check_main_job(nll, tmp_path / "work", PYTHONPATH=tmp_path / "site")
    # Only CI is sure to have a package index.
    if os.environ.get("CI"):
        check_light_install(unpacked_sdist, tmp_path)


def with_ziglang(folder, script):
    """No compiler, and a stand-in for the package: the real one takes minutes on its first run."""
    (folder / "ziglang").mkdir()
    (folder / "ziglang/__init__.py").touch()
    (folder / "ziglang/__main__.py").write_text(f"import subprocess, sys\n{script}\n")
    return {"CC": "no-such-compiler", "PYTHONPATH": str(folder)}


@pytest.mark.slow
def test_without_a_compiler_ziglang_builds_the_library(unpacked_sdist, tmp_path):
    script = """
assert sys.argv[1:3] == ["cc", "-mcpu=baseline"]
sources = [word for word in sys.argv if word.endswith(".c")]
assert {"native/encoder/encode.c", "native/engine/tile.c"} <= set(sources)
open(sys.argv[sys.argv.index("-o") + 1], "w").write("built by zig")
"""
    wheel = build("wheel", unpacked_sdist, tmp_path / "wheel", **with_ziglang(tmp_path, script))
    assert zipfile.ZipFile(wheel).read("nll_jax/engines/native/nll_engine.so") == b"built by zig"


@pytest.mark.parametrize("ziglang", ["fails", "cannot be had"])
def test_a_wheel_is_built_without_any_compiler(unpacked_sdist, tmp_path, ziglang):
    if ziglang == "fails":
        environment = with_ziglang(tmp_path, "sys.exit(1)")
    else:
        environment = {"CC": "no-such-compiler", "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": ""}
    names = zipfile.ZipFile(
        build("wheel", unpacked_sdist, tmp_path / "wheel", **environment)
    ).namelist()
    assert {"nll_jax/weights/predictive.nllm", "nll_jax/cli/viewer.html"} <= set(names)
    assert not [name for name in names if name.endswith(".so")]
