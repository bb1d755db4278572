import json
import shlex
import subprocess
import sys

import pytest

from nll_jax import NllError
from nll_jax.extras import python_command, require


def test_a_missing_module_is_named_with_its_install_command():
    assert require("json", "eval") is json
    with pytest.raises(NllError, match="absent_module .* -m nll_jax.install eval$"):
        require("absent_module", "eval")


def test_the_command_names_this_python_unless_the_shell_finds_it(monkeypatch, tmp_path):
    python = tmp_path / "my env" / "python"
    python.parent.mkdir()
    python.touch(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    assert shlex.split(python_command()) == [str(python)]
    monkeypatch.setenv("PATH", str(python.parent))
    assert python_command() == "python"


WITHOUT_JAX = """
import sys
sys.modules.update(jax=None, flax=None, jinja2=None)
import numpy as np, nll_jax
from nll_jax.cli.main import main
from nll_jax.engines.native import library

def attempt(work):
    try:
        work()
    except nll_jax.NllError as error:
        print(error, file=sys.stderr)

params, image = nll_jax.load_params(), np.arange(300, dtype="u1").reshape(10, 10, 3)
assert (nll_jax.decode(params, nll_jax.encode(params, image)) == image).all()
attempt(lambda: nll_jax.load_params("layered"))
attempt(lambda: nll_jax.encode(params, image, coder="fused"))
for line in "eval .", "eval . --models adaptive", "bench", "export .":
    main(line.split())
library.load = lambda: None
attempt(lambda: nll_jax.encode(params, image))
"""


def test_without_jax_each_part_works_or_says_what_to_install(engine):
    done = subprocess.run([sys.executable, "-c", WITHOUT_JAX], capture_output=True, text=True)
    *lines, without_engine = done.stderr.splitlines()
    extras = [line.partition(" -m nll_jax.install ")[2] for line in lines]
    assert extras == ["jax", "jax", "eval jax", "eval", "eval jax", "train"], done.stderr
    assert "install a C compiler" in without_engine
