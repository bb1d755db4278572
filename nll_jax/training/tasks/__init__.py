"""Picks the task that a config names."""

from ml_collections import ConfigDict

from nll_jax.errors import NllError
from nll_jax.training.tasks.interface import Task


def build_task(config: ConfigDict) -> Task:
    match config.task:
        case "context":
            from nll_jax.training.tasks.context import ContextTask

            return ContextTask(config)
        case "lossy":
            from nll_jax.training.tasks.lossy import LossyTask

            return LossyTask(config)
        case "paper":
            from nll_jax.training.tasks.paper import PaperTask

            return PaperTask(config)
        case "stack":
            from nll_jax.training.tasks.stack import StackTask

            return StackTask(config)
    raise NllError(f"config.task is {config.task!r}; choose context, lossy, paper or stack")
