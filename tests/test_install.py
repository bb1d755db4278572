"""The light install takes its requirements from the package's own, and leaves JAX out."""

import subprocess
import sys

import pytest

from nll_jax import install

RECORDED = [
    "flax>=1",
    "jax>=1",
    "jaxtyping",
    'nibabel>=5; extra == "science"',
    'pyjpegls>=1; python_version < "3.14" and extra == "science"',
    'tensorflow; (os_name != "a" or os_name != "b") and extra == "tfds"',
]


@pytest.mark.parametrize(
    ("extras", "chosen"),
    [
        ([], ["jaxtyping"]),
        (["jax"], RECORDED[:3]),
        (["science"], ["jaxtyping", "nibabel>=5", 'pyjpegls>=1; python_version < "3.14"']),
        (["tfds"], [*RECORDED[:3], 'tensorflow; (os_name != "a" or os_name != "b")']),
    ],
)
def test_only_the_extras_that_need_jax_bring_it(extras, chosen):
    assert install.chosen_requirements(RECORDED, extras) == chosen


def test_pip_is_asked_for_the_recorded_requirements_and_not_for_the_project(monkeypatch):
    asked = []

    def run(command):
        asked.extend(command)
        return subprocess.CompletedProcess(command, 7)

    monkeypatch.setattr(subprocess, "run", run)
    assert install.main(["science", "zarr"]) == 7
    names = {word.partition(">")[0] for word in asked}
    assert {"numpy", "pydicom", "zarr"} <= names and not names & {"jax", "flax", "h5py", "nll_jax"}


def test_a_mistyped_extra_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit):
        install.main(["sience"])
    assert "did you mean 'science'?" in capsys.readouterr().err


def test_the_installer_runs_before_any_requirement_is_there():
    script = "import sys; sys.modules['numpy'] = None; import nll_jax.install"
    subprocess.run([sys.executable, "-c", script], check=True)
