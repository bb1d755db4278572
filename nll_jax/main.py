"""Trains a model, or resumes its training.

python -m nll_jax.main --config=configs/div2k.py [--workdir=DIR] [--config.FIELD=VALUE ...]
"""

import logging
import sys
from pathlib import Path

from absl import app, flags
from ml_collections import config_flags

from nll_jax.errors import NllError

_CONFIG = config_flags.DEFINE_config_file("config", None, "The training config.", lock_config=True)
_WORKDIR = flags.DEFINE_string("workdir", None, "Checkpoints and logs. Default: workdirs/NAME.")


def main(argv: list[str]) -> int:
    from nll_jax.training.loop import train

    logging.getLogger("absl").addFilter(
        lambda record: record.levelno >= logging.ERROR or "orbax" not in record.pathname
    )
    config = _CONFIG.value
    workdir = Path(_WORKDIR.value or Path("workdirs", config.name))
    try:
        step = train(config, workdir)
    except NllError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0 if step >= config.num_steps else 143


if __name__ == "__main__":
    flags.mark_flag_as_required("config")
    app.run(main)
