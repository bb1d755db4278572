"""Orbax checkpoints: WORKDIR/checkpoints/STEP/{params,optimizer}."""

from pathlib import Path

import jax
import orbax.checkpoint as ocp

from nll_jax.errors import NllError
from nll_jax.training.optimizer import OptimizerState
from nll_jax.training.step import State
from nll_jax.training.tasks.interface import Tree


def _folder(workdir: Path) -> Path:
    return workdir.resolve() / "checkpoints"


def saved_steps(workdir: Path) -> list[int]:
    """Returns the steps of the complete checkpoints. Safe beside a run that is writing."""
    folder = _folder(workdir)
    return sorted(ocp.utils.checkpoint_steps(folder)) if folder.is_dir() else []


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
            "if it is damaged, remove that folder to go back to the one before"
        ) from error


def read_params(workdir: Path, step: int) -> Tree:
    """Returns the float weights at `step` as NumPy arrays."""
    return _read(workdir, step, "params")


def read_optimizer(workdir: Path, step: int, like: OptimizerState) -> OptimizerState:
    """Returns the optimiser's state at `step`. `like` holds NumPy arrays of its shapes."""
    return _read(workdir, step, "optimizer", like)


class CheckpointWriter:
    """Saves states, each whole or not at all, and keeps the newest few. Every host calls it."""

    def __init__(self, workdir: Path, keep: int) -> None:
        options = ocp.CheckpointManagerOptions(
            max_to_keep=keep or None,
            cleanup_tmp_directories=True,
            enable_async_checkpointing=False,
        )
        self._manager = ocp.CheckpointManager(_folder(workdir), options=options)

    def save(self, step: int, state: State) -> None:
        # Host arrays carry no sharding, so any set of devices can read them back.
        items = jax.device_get(state)._asdict()
        arguments = {item: ocp.args.StandardSave(tree) for item, tree in items.items()}
        self._manager.save(step, args=ocp.args.Composite(**arguments), force=True)

    def close(self) -> None:
        self._manager.close()
