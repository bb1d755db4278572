import json
import os
import subprocess
import sys
from contextlib import nullcontext
from typing import NamedTuple

import pytest
from PIL import Image

from nll_jax.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def report(self):
        return json.loads(self.out)

    @property
    def statuses(self):
        return [file["status"] for file in self.report["files"]]


@pytest.fixture
def nll(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(list(map(str, arguments)))
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def nll_process(tmp_path):
    """Runs the command as a process of its own, in the same folder as `nll`."""

    def run(*arguments, stdin=b"", **variables):
        line = [sys.executable, "-m", "nll_jax.cli", *map(str, arguments)]
        environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
        return subprocess.run(line, input=stdin, capture_output=True, cwd=tmp_path, env=environment)

    return run


@pytest.fixture
def pack_as_2_0_0(nll, monkeypatch):
    """Archives a folder with no manifest, and with no sign in its archives that one is due."""

    def pack(source, packed):
        with monkeypatch.context() as patch:
            patch.setattr("nll_jax.folders.encoding.run.updating", lambda *_: nullcontext())
            assert nll("encode", "--archive", source, "-o", packed).status == 0

    return pack


@pytest.fixture
def picture(tmp_path, photo):
    """Saves a photograph, moved by `shift` columns, under a name."""

    def save(name="a.png", shift=0, format=None):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo[:, shift:]).save(path, format)
        return path

    return save
