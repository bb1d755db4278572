import base64
import re
import subprocess
import sys
import types
from pathlib import Path

import nbclient
import nbformat
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]


@pytest.fixture
def notebook():
    notebook = nbformat.read(ROOT / "launch/colab.ipynb", as_version=4)
    nbformat.validate(notebook)
    return notebook


def test_runs_on_the_cpu_with_the_tiny_config(notebook, photo, tmp_path, monkeypatch):
    (tmp_path / "images").mkdir()
    for i in range(6):
        Image.fromarray(photo).resize((64, 64)).rotate(90 * i).save(tmp_path / f"images/{i}.png")
    settings = {
        "REPOSITORY": str(ROOT),
        "CONFIG": "configs/tiny.py",
        "SOURCE": str(tmp_path / "images"),
        "NUM_STEPS": 2,
        "WORKDIR": str(tmp_path / "run"),
    }
    (parameters,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", ()))
    parameters.source += "".join(f"\n{name} = {value!r}" for name, value in settings.items())
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    # Nearly all of this test's time is compilation.
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=3600, startup_timeout=600)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    assert "1 x cpu" in text and "validation at step 2" in text and "| jpeg-ls" in text
    assert int(re.search(r"bits per subpixel, largest error (\d+)", text)[1]) <= 2
    assert (tmp_path / "run/checkpoints/2").is_dir() and any(tmp_path.glob("run/report/*.html"))
    (figure,) = (output.data["image/png"] for output in outputs if "data" in output)
    (tmp_path / "figure.png").write_bytes(base64.b64decode(figure))
    width, height = Image.open(tmp_path / "figure.png").size
    assert width > 3 * height


def test_on_colab_it_mounts_drive_and_installs_a_clone(notebook, tmp_path, monkeypatch):
    calls = []

    def popen(command, **_):
        calls.append(command)
        return real_popen([sys.executable, "-c", ""], **_)

    real_popen = subprocess.Popen
    colab = types.SimpleNamespace(drive=types.SimpleNamespace(mount=calls.append))
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr("glob.glob", lambda pattern: ["/dev/accel0"] * ("accel" in pattern))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    parameters, install, *_ = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    names = {}
    exec(f"{parameters}\n{install}", names)

    mount, clone, pip = calls
    assert names["WORKDIR"].startswith(mount)
    assert clone == ("git", "clone", "--", names["REPOSITORY"], str(names["project"]))
    assert pip[-2:] == (f"{names['project']}[tfds,eval]", "jax[tpu]")
