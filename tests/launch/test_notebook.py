import base64
import gc
import math
import re
import subprocess
import sys
import types
from pathlib import Path

import jax
import nbclient
import nbformat
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]
SMALLER = {
    "(128, 96, 384, 352)": "(128, 96, 192, 128)",
    '"tables"]': '"tables", "--taus", "0", "2"]',
}


@pytest.fixture
def notebook():
    notebook = nbformat.read(ROOT / "launch/colab.ipynb", as_version=4)
    nbformat.validate(notebook)
    return notebook


@pytest.mark.slow
def test_runs_on_the_cpu_with_the_tiny_config(notebook, photo, tmp_path, monkeypatch):
    (tmp_path / "images").mkdir()
    for i in range(6):
        Image.fromarray(photo).resize((64, 64)).rotate(90 * i).save(tmp_path / f"images/{i}.png")
    settings = {
        "REPOSITORY": str(ROOT),
        "CONFIG": "configs/tiny.py",
        "SOURCE": str(tmp_path / "images"),
        # The test of docs/guide/paper.md takes real steps with this config.
        "NUM_STEPS": 0,
        "WORKDIR": str(tmp_path / "run"),
    }
    (parameters,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", ()))
    parameters.source += "".join(f"\n{name} = {value!r}" for name, value in settings.items())
    parameters.source += f"\nimport gc; gc.set_threshold{gc.get_threshold()}"
    # XLA runs without its optimiser here, so it gets less of the photograph, and two taus.
    for whole, part in SMALLER.items():
        (cell,) = (cell for cell in notebook.cells if whole in cell.source)
        cell.source = cell.source.replace(whole, part)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    # Nearly all of this test's time is compilation.
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=3600, startup_timeout=600)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    assert "1 x cpu" in text and "| jpeg-ls" in text
    assert int(re.search(r"bits per subpixel, largest error (\d+)", text)[1]) <= 2
    assert (tmp_path / "run/checkpoints/0").is_dir() and any(tmp_path.glob("run/report/*.html"))
    (figure,) = (output.data["image/png"] for output in outputs if "data" in output)
    (tmp_path / "figure.png").write_bytes(base64.b64decode(figure))
    width, height = Image.open(tmp_path / "figure.png").size
    # Four square panels stand side by side.
    assert width > 3 * height


@pytest.mark.parametrize("num_steps", [20_000, None])
def test_a_full_run_fits_a_free_drive_even_if_nothing_deleted_is_freed(
    notebook, monkeypatch, num_steps
):
    flags = []
    monkeypatch.setattr("nll_jax.main.main", lambda given: flags.extend(given) or 0)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    parameters, _, _, train, *_ = (c.source for c in notebook.cells if c.cell_type == "code")
    names = {"jax": jax, "project": ROOT}
    exec(f"{parameters}\nNUM_STEPS = {num_steps}\n{train}", names)

    config, given = names["config"], dict(flag.split("=") for flag in flags)

    def times(every):
        return math.ceil(config.num_steps / int(every))

    weight_bytes = 4 * sum(weight.size for weight in jax.tree.leaves(names["weights"]))
    saves = times(given["--config.checkpoint_every"])
    # Two rows of four uncompressed crops at a validation, and under 1 kB of scalars at a log step.
    pictures = 2 * 4 * 3 * config.data.crop_size**2
    curves = pictures * times(given["--config.validate_every"]) + 1000 * times(config.log_every)
    # Stopping the cell saves once more and exports. Drive keeps up to 100 versions of a file.
    stops = 8
    assert 3 * weight_bytes * saves + 4 * weight_bytes * stops + 100 * curves < 15e9
    assert saves >= 40, "a lost machine must cost a small share of the run"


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
