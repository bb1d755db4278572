"""Orbax checkpoints: WORKDIR/checkpoints/STEP/{params,optimizer}."""

import itertools
import math
import re
import shutil
from pathlib import Path

import jax
import orbax.checkpoint as ocp

from nll_jax.errors import NllError
from nll_jax.training import distributed
from nll_jax.training.optimizer import OptimizerState
from nll_jax.training.step import State
from nll_jax.training.tasks.interface import Tree

_STEP_NAME = re.compile("0|[1-9][0-9]*")
# Orbax writes under this suffix, and drops it once the checkpoint is whole.
_UNFINISHED_NAME = re.compile(r"[0-9]+\.orbax-checkpoint-tmp(-[0-9]+)?")
# Orbax's own files beside the arrays take far less than this.
_METADATA_BYTES = 10**6


def _folder(workdir: Path) -> Path:
    return workdir.resolve() / "checkpoints"


def saved_steps(workdir: Path) -> list[int]:
    """Returns the steps of the complete checkpoints. Safe beside a run that is writing.

    A checkpoint is a folder that has a step's plain number for its name, and holds weights.
    """
    folders = (path.parent for path in _folder(workdir).glob("*/params"))
    return sorted(int(folder.name) for folder in folders if _STEP_NAME.fullmatch(folder.name))


def latest_step(workdir: Path) -> int | None:
    return max(saved_steps(workdir), default=None)


def _read(workdir: Path, step: int, item: str, like: Tree = None) -> Tree:
    path = _folder(workdir) / str(step) / item
    try:
        with ocp.Checkpointer(ocp.StandardCheckpointHandler()) as checkpointer:
            return checkpointer.restore(path, like)
    except Exception as error:  # Orbax raises plain Exception for damaged arrays.
        reason = " ".join(str(error).split())[:300]
        raise NllError(
            f"cannot read the checkpoint {path.parent}: {reason}; "
            "if it is damaged, remove or rename that folder to go back to the one before"
        ) from error


def read_params(workdir: Path, step: int) -> Tree:
    """Returns the float weights at `step` as NumPy arrays."""
    return _read(workdir, step, "params")


def read_optimizer(workdir: Path, step: int, like: OptimizerState) -> OptimizerState:
    """Returns the optimiser's state at `step`. `like` holds NumPy arrays of its shapes."""
    return _read(workdir, step, "optimizer", like)


def interval_within(budget_bytes: float, weights: Tree, num_steps: int) -> int:
    """The fewest steps between checkpoints at which all that a run saves fits in the budget.

    This is for a disk on which deleting frees nothing. `weights` may hold only shapes and dtypes.
    """
    # Adam keeps two moments for each weight.
    size = _METADATA_BYTES + 3 * sum(w.size * w.dtype.itemsize for w in jax.tree.leaves(weights))
    if budget_bytes < size:
        raise NllError(f"one checkpoint takes {size:,} bytes, but the budget is {budget_bytes:,}")
    return max(1, math.ceil(num_steps / (budget_bytes // size)))


class CheckpointWriter:
    """Saves states, each whole or not at all, and keeps the newest few. Every host calls it.

    Whatever else is in the folder is neither counted nor removed.
    """

    def __init__(self, workdir: Path, keep: int) -> None:
        self._workdir, self._keep = workdir, keep
        self._checkpointer = ocp.Checkpointer(ocp.CompositeCheckpointHandler())
        if jax.process_index() == 0:
            _folder(workdir).mkdir(exist_ok=True)
            for path in _folder(workdir).iterdir():
                if path.is_dir() and _UNFINISHED_NAME.fullmatch(path.name):
                    shutil.rmtree(path)

    def save(self, step: int, state: State) -> None:
        folder = _folder(self._workdir)
        path = folder / str(step)
        if jax.process_index() == 0 and path.exists():
            # The run has only just reached this step, so what has its name is no checkpoint.
            names = (folder / f"{step}_stray{index}" for index in itertools.count())
            path.rename(next(name for name in names if not name.exists()))
        distributed.wait_for_all("checkpoint's name is free")
        # Host arrays carry no sharding, so any set of devices can read them back.
        items = jax.device_get(state)._asdict()
        arguments = {item: ocp.args.StandardSave(tree) for item, tree in items.items()}
        self._checkpointer.save(path, args=ocp.args.Composite(**arguments))
        if jax.process_index() == 0 and self._keep:
            for old in saved_steps(self._workdir)[: -self._keep]:
                # Renaming comes first, so that a kill leaves no half checkpoint with a step's name.
                shutil.rmtree((folder / str(old)).rename(folder / f"{old}.orbax-checkpoint-tmp"))

    def close(self) -> None:
        self._checkpointer.close()
