"""Trains a model, or resumes its training.

  python -m nll_jax.main --config=configs/div2k.py [--workdir=DIR] [--config.FIELD=VALUE ...]

configs/base.py describes the fields that every config has.
"""

from __future__ import annotations

import importlib.util
import logging
import sys
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from nll_jax.cli.terminal import complain
from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.text import describe_error

if TYPE_CHECKING:
    from absl.flags import FlagValues

# The status of a process that SIGTERM ended, so that no scheduler takes the run for finished.
STOPPED = 143


def _load_source(name: str, path: str) -> ModuleType:
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, path))
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _define_flags(argv: list[str]) -> FlagValues:
    flags = require("absl.flags", "train")
    config_flags = require("ml_collections.config_flags", "train")
    if not hasattr(SourceFileLoader, "load_module"):
        # ml_collections 1.1 loads a config with that method, which Python 3.15 has removed.
        vars(config_flags.config_flags)["_load_source"] = _load_source
    values = flags.FlagValues()
    config_flags.DEFINE_config_file(
        "config", None, "The training config.", flag_values=values, sys_argv=argv
    )
    for define, name, default, text in (
        (flags.DEFINE_string, "workdir", None, "Checkpoints and logs; by default runs/NAME."),
        (flags.DEFINE_bool, "distributed", False, "Join the hosts of a TPU pod or Slurm job."),
        (flags.DEFINE_string, "coordinator", None, "HOST:PORT of process 0, on other clusters."),
        (flags.DEFINE_integer, "num_processes", None, "With --coordinator: how many processes."),
        (flags.DEFINE_integer, "process_id", None, "With --coordinator: this one, from 0."),
    ):
        define(name, default, text, flag_values=values)
    return values


def _find_config(argv: list[str]) -> Path:
    for argument, following in zip(argv, [*argv[1:], ""], strict=True):
        name, equals, value = argument.partition("=")
        if name in ("--config", "-config"):
            # ml_collections hands whatever follows a colon to get_config.
            path = Path((value if equals else following).partition(".py:")[0].removesuffix(".py"))
            if not Path(f"{path}.py").is_file():
                raise NllError(f"there is no config file {path}.py")
            return path
    raise NllError("give a config, such as --config=configs/div2k.py; --help lists the flags")


def _parse(argv: list[str]) -> FlagValues:
    values = _define_flags(argv)
    # Lets a config say `from configs import base` wherever the command is run.
    root = str(_find_config(argv).resolve().parent.parent)
    if root not in sys.path:
        sys.path.append(root)
    try:
        _, *others = values(argv)
    except (require("absl.flags", "train").Error, AttributeError, KeyError, TypeError) as error:
        raise NllError(" ".join(str(error).split())) from error
    if others:
        raise NllError(f"unexpected argument {others[0]!r}; flags have the form --NAME=VALUE")
    if not values.coordinator and (values.num_processes, values.process_id) != (None, None):
        raise NllError("--num_processes and --process_id need --coordinator")
    return values


def _run(argv: list[str]) -> int:
    if {"-h", "--help"} & set(argv):
        print(f"{__doc__}\n{_define_flags(argv).get_help(include_special_flags=False)}")
        return 0
    values = _parse(argv)
    loop = require("nll_jax.training.loop", "train")
    from nll_jax.training import distributed

    if values.distributed or values.coordinator:
        distributed.join(values.coordinator, values.num_processes, values.process_id)
    config = values.config
    workdir = values.workdir or Path("runs", config.get("name", "model"))
    flagged = [name.removeprefix("config.") for name in values if name.startswith("config.")]
    step = loop.train(config, workdir, flagged=flagged)
    return 0 if step >= config.num_steps else STOPPED


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command with these flags and returns its exit status."""
    try:
        return _run(["nll_jax.main", *(sys.argv[1:] if argv is None else argv)])
    except (NllError, OSError) as error:
        complain(describe_error(error))
        return 1
    except KeyboardInterrupt:
        complain("interrupted")
        return 130


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("nll_jax").setLevel(logging.INFO)
    sys.exit(main())
