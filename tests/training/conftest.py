import os
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
import skimage.data
from PIL import Image

ROOT = Path(__file__).parents[2]
TOY = Path(__file__).with_name("toy.py")
sys.path.append(str(ROOT))


@pytest.fixture(scope="module")
def quick_compilation():
    """Turns XLA's optimisations off, here and in child processes: tiny runs mostly compile."""
    name = "jax_disable_most_optimizations"
    before = jax.config.read(name)
    jax.config.update(name, True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(name.upper(), "1")
        yield
    jax.config.update(name, before)


@pytest.fixture(scope="session")
def image_folder(tmp_path_factory):
    """Thirteen 72x80 pieces of a photograph; the sixth is set aside."""
    folder = tmp_path_factory.mktemp("images")
    photograph = skimage.data.astronaut()
    for i in range(13):
        piece = photograph[20 * i : 20 * i + 72, 100 + 10 * i : 180 + 10 * i]
        Image.fromarray(piece).save(folder / f"{i:02}.png")
    return folder


@pytest.fixture(scope="session")
def cache_dir(tmp_path_factory):
    return str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def toy_task():
    return runpy.run_path(str(TOY))["ToyTask"]()


@pytest.fixture(scope="session")
def micro_config(image_folder, cache_dir):
    """Makes the config of the smallest real model, with fields such as "data.workers" changed."""
    get_config = runpy.run_path(str(TOY))["get_config"]

    def make(**changes):
        config = get_config()
        config.data.source, config.data.cache_dir = str(image_folder), cache_dir
        config.update_from_flattened_dict(changes)
        return config

    return make


@pytest.fixture(scope="session")
def micro_flags(image_folder, cache_dir):
    return [
        f"--config={TOY}",
        f"--config.data.source={image_folder}",
        f"--config.data.cache_dir={cache_dir}",
    ]


@pytest.fixture
def start_training(micro_flags, tmp_path):
    """Starts the command in a process of its own, whose `log` is the path of its output."""
    started = []

    def start(*flags, toy=False, **environment):
        program = [str(TOY)] if toy else ["-m", "nll_jax.main"]
        log = tmp_path / f"process{len(started)}.log"
        with open(log, "w") as output:
            process = subprocess.Popen(
                [sys.executable, *program, *micro_flags, *flags],
                env={**os.environ, "PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu", **environment},
                stdout=output,
                stderr=output,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def saved_arrays():
    """Reads a checkpoint's weights and optimiser state, with Orbax alone, as a flat dict."""

    def read(workdir, step):
        folder = Path(workdir, "checkpoints", str(step))
        with ocp.Checkpointer(ocp.StandardCheckpointHandler()) as reader:
            tree = {item: reader.restore(folder / item) for item in ("params", "optimizer")}
        return {
            jax.tree_util.keystr(path, simple=True, separator="/"): np.asarray(array)
            for path, array in jax.tree.leaves_with_path(tree)
        }

    return read
