"""The state that a run starts from: fresh weights, other models' weights, or a checkpoint."""

import logging
from pathlib import Path

import jax
import numpy as np
from ml_collections import ConfigDict
from numpy.typing import ArrayLike

from nll_jax.errors import NllError
from nll_jax.format.model_store import load_stored, names_a_workdir
from nll_jax.training import checkpoints
from nll_jax.training.export import export_workdir
from nll_jax.training.optimizer import Optimizer, OptimizerState
from nll_jax.training.step import State
from nll_jax.training.tasks.interface import Task, Tree, trainable

_log = logging.getLogger(__name__)


def first_state(config: ConfigDict, task: Task, optimizer: Optimizer) -> State:
    """Returns fresh weights, overlaid in turn by each model of `config.init_from`."""
    params = jax.device_get(jax.jit(task.init)(jax.random.key(config.seed)))
    for source in filter(None, map(str.strip, config.init_from.split(","))):
        model = export_workdir(source) if names_a_workdir(source) else load_stored(source)
        # The copy keeps `params` as it is for the comparison, whatever the task does.
        restored = task.restore(model, jax.tree.map(np.copy, params))
        _check_shapes(restored, params, f"init_from {source!r}")
        old, new = _by_name(params), _by_name(restored)
        taken = sum(not np.array_equal(old.get(name, ()), new[name]) for name in new)
        if not taken:
            raise NllError(f"init_from {source!r} changes no weight of this config's model")
        _log.info("Took %d of %d weight arrays from %s.", taken, len(new), source)
        params = jax.tree.map(_as_32_bits, restored)
    _log.info("%d parameters.", sum(w.size for w in jax.tree.leaves(trainable(params))))
    return State(params, _fresh_optimizer(optimizer, params))


def saved_state(workdir: Path, step: int, task: Task, optimizer: Optimizer) -> State:
    """Returns a checkpoint's state. The models of `init_from` need no longer exist."""
    params = checkpoints.read_params(workdir, step)
    _check_shapes(params, jax.eval_shape(task.init, jax.random.key(0)), f"{workdir}'s checkpoint")
    like = _fresh_optimizer(optimizer, params)
    return State(params, checkpoints.read_optimizer(workdir, step, like))


def _fresh_optimizer(optimizer: Optimizer, params: Tree) -> OptimizerState:
    return jax.device_get(jax.jit(optimizer.init)(params))


def _as_32_bits(weight: ArrayLike) -> np.ndarray:
    """NumPy arithmetic in a task's `restore` may have widened a weight to 64 bits."""
    array = np.asarray(weight)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))


def _by_name(params: Tree) -> dict[str, Tree]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="/"): weight
        for path, weight in jax.tree.leaves_with_path(params)
    }


def _check_shapes(params: Tree, expected: Tree, origin: str) -> None:
    found, wanted = (
        {name: np.shape(weight) for name, weight in _by_name(trainable(tree)).items()}
        for tree in (params, expected)
    )
    for name in sorted(found.keys() | wanted.keys()):
        if found.get(name) != wanted.get(name):
            raise NllError(
                f"{origin} does not fit the model: {name} is {found.get(name, 'absent')} there "
                f"and {wanted.get(name, 'absent')} here"
            )
