"""From a training workdir to the exact fixed-point model."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from nll_jax.errors import NllError
from nll_jax.training import checkpoints, run_record

if TYPE_CHECKING:
    from nll_jax.codec.params import Params


def export_workdir(workdir: str | os.PathLike[str], name: str | None = None) -> Params:
    """Returns the model of the newest checkpoint, called `name` or else as its config says."""
    from nll_jax.training.tasks import build_task

    workdir = Path(workdir)
    config = run_record.read_config(workdir)
    step = checkpoints.latest_step(workdir)
    if step is None:
        raise NllError(f"{workdir} has no checkpoint yet")
    return build_task(config).export(checkpoints.read_params(workdir, step), name or config.name)
