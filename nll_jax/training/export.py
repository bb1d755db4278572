"""From a training workdir to the exact fixed-point model."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from nll_jax.errors import NllError
from nll_jax.extras import require

if TYPE_CHECKING:
    from nll_jax.format.params import Params


def export_workdir(
    workdir: str | os.PathLike[str], *, name: str | None = None, step: int | None = None
) -> Params:
    """Returns the model at `step` (default: the newest), called `name` (default: the config's)."""
    # `load_params` comes here from an install that may lack the training extra.
    run_record = require("nll_jax.training.run_record", "train")
    checkpoints = require("nll_jax.training.checkpoints", "train")
    from nll_jax.training.old_workdirs import with_old_tables
    from nll_jax.training.tasks import build_task

    workdir = Path(workdir)
    config = run_record.read_config(workdir)
    steps = checkpoints.saved_steps(workdir)
    if not steps:
        raise NllError(f"{workdir} has no checkpoint yet")
    if step is None:
        step = steps[-1]
    elif step not in steps:
        raise NllError(f"{workdir} has no checkpoint at step {step}, only at {steps}")
    weights = checkpoints.read_params(workdir, step)
    model = build_task(config).export(weights, name or config.name)
    return with_old_tables(model, weights) if run_record.is_old(workdir) else model
