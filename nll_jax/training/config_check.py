"""Refuses a config that cannot train, before any image is read or anything is compiled."""

import functools
import math

from ml_collections import ConfigDict

from nll_jax.errors import NllError

_CHOICES = {
    "compute_dtype": ("float32", "bfloat16"),
    "data.augmentation": ("paper", "wide", "wide_rgb", "native", "none", "stacks", "native_stacks"),
    "optimizer.schedule": ("constant", "step", "linear", "cosine"),
}

# The least and the greatest value of each field.
_RANGES = {
    "seed": (0, 2**32 - 1),
    "num_steps": (0, math.inf),
    "batch_size": (1, math.inf),
    "log_every": (0, math.inf),
    "validate_every": (0, math.inf),
    "checkpoint_every": (0, math.inf),
    "keep_checkpoints": (0, math.inf),
    "data.crop_size": (1, math.inf),
    "data.validation_size": (0, math.inf),
    "data.workers": (0, math.inf),
    "optimizer.learning_rate": (0, math.inf),
    "optimizer.warmup_fraction": (0, 1),
    "optimizer.decay_fraction": (0, 1),
    "optimizer.decay_factor": (0, 1),
    "optimizer.beta1": (0, 1),
    "optimizer.beta2": (0, 1),
    "optimizer.clip_norm": (0, math.inf),
    "optimizer.weight_decay": (0, math.inf),
}


def check_config(config: ConfigDict, device_count: int) -> None:
    for field in (*_CHOICES, *_RANGES):
        try:
            value = functools.reduce(getattr, field.split("."), config)
        except AttributeError:
            raise NllError(f"the config has no {field}; start from configs/base.py") from None
        if field in _CHOICES and value not in _CHOICES[field]:
            raise NllError(f"{field} is {value!r}; choose from {', '.join(_CHOICES[field])}")
        if field in _RANGES and not _RANGES[field][0] <= value <= _RANGES[field][1]:
            least, greatest = _RANGES[field]
            allowed = f"at least {least}" if greatest == math.inf else f"{least} to {greatest}"
            raise NllError(f"{field} is {value!r}; it must be {allowed}")
    if config.batch_size % device_count:
        nearest = math.ceil(config.batch_size / device_count) * device_count
        raise NllError(
            f"batch_size {config.batch_size} does not divide among {device_count} devices; "
            f"try --config.batch_size={nearest}"
        )
