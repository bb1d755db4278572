import importlib
from pathlib import Path

import jax
import numpy as np
import pytest

from nll_jax import load_params
from nll_jax.training.config_check import check_config
from nll_jax.training.optimizer import Optimizer
from nll_jax.training.step import State, build_step
from nll_jax.training.tasks import build_task
from nll_jax.training.tasks.interface import Batch

CONFIGS = sorted(path.stem for path in Path(__file__).parents[2].glob("configs/[a-z]*.py"))


def load(name):
    return importlib.import_module(f"configs.{name}").get_config()


@pytest.mark.parametrize("name", [name for name in CONFIGS if name != "base"])
def test_every_config_is_sound(name):
    config = load(name)
    # The notebook and the launchers run these two on hosts of up to eight devices.
    check_config(config, device_count=8 if name in ("div2k", "tiny") else 1)
    assert build_task(config).updates_per_step >= 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["div2k", "predictive"])
def test_the_full_size_step_lowers_for_tpu_and_cuda_in_bfloat16(name):
    config = load(name)
    config.compute_dtype = "bfloat16"
    task, optimizer = build_task(config), Optimizer(config.optimizer, config.num_steps)
    params = jax.eval_shape(task.init, jax.random.key(0))
    state = State(params, jax.eval_shape(optimizer.init, params))
    devices, size = jax.local_device_count(), config.data.crop_size
    each = np.zeros((devices, 2), np.int32)
    batch = Batch(np.zeros((devices, 2, size, size, 3), np.int32), each, each, each.view(np.uint32))

    export = jax.export.export(jax.jit(build_step(task, optimizer)), platforms=("tpu", "cuda"))
    lowered = export(state, batch, each[:, 0])
    assert lowered.platforms == ("tpu", "cuda") and "bf16" in lowered.mlir_module()
    before = [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(state)]
    assert [(out.shape, out.dtype) for out in lowered.out_avals[: len(before)]] == before


def test_finetuning_starts_from_exactly_the_shipped_model(predictive_params):
    config = load("finetune")
    task = build_task(config)
    blank = jax.tree.map(lambda w: np.zeros(w.shape), jax.eval_shape(task.init, jax.random.key(0)))
    restored = task.restore(load_params(config.init_from), blank)
    np.testing.assert_equal(dict(task.export(restored, "x").arrays), dict(predictive_params.arrays))
