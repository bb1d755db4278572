"""WORKDIR/config.json: the config and the images that a run's checkpoints belong to."""

import json
import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

from flax import traverse_util
from ml_collections import ConfigDict

from nll_jax.errors import NllError
from nll_jax.training import old_workdirs

FILE_NAME = "config.json"

# These do not affect the weights. The source may move, because its pixels are compared instead.
_FREE_FIELDS = frozenset(
    {
        "log_every",
        "validate_every",
        "checkpoint_every",
        "keep_checkpoints",
        "data.source",
        "data.validation_size",
        "data.workers",
        "data.cache_dir",
    }
)

_log = logging.getLogger(__name__)


def write_record(workdir: Path, config: ConfigDict, data_digest: str) -> None:
    record = {"config": config.to_dict(), "data_digest": data_digest}
    if (workdir / FILE_NAME).exists():
        _read_record(workdir)  # This raises if the file is someone else's, and not a record.
    draft = workdir / f"{FILE_NAME}.tmp"
    draft.write_text(json.dumps(record, indent=2, sort_keys=True) + "\n")
    draft.replace(workdir / FILE_NAME)


def _read_record(workdir: Path) -> tuple[dict[str, Any], str]:
    path = workdir / FILE_NAME
    try:
        record = json.loads(path.read_text())
        return dict(record["config"]), record["data_digest"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise NllError(f"{workdir} is not a training workdir: cannot read {path}") from error


def _with_tuples(value: Any) -> Any:
    """JSON turns tuples into lists, which Flax modules cannot hash."""
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list | tuple) else value


def read_config(workdir: Path) -> ConfigDict:
    return ConfigDict(_with_tuples(_read_record(workdir)[0]))


def _flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    fields = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            fields.update(_flatten(value, f"{prefix}{key}."))
        else:
            fields[prefix + key] = _with_tuples(value)
    return fields


def training_fields(config: ConfigDict) -> str:
    """Returns, as text to compare, the fields that affect the weights."""
    fields = _flatten(config.to_dict())
    return json.dumps({name: fields[name] for name in sorted(fields.keys() - _FREE_FIELDS)})


def is_old(workdir: Path) -> bool:
    """Whether version 1.0.0 began the run."""
    return old_workdirs.is_old(_flatten(_read_record(workdir)[0]))


def config_to_resume(workdir: Path, config: ConfigDict, flagged: Collection[str]) -> ConfigDict:
    """`config`, as the same command meant it when the run began. `check_same_run` judges it.

    `flagged` names the fields that the command's flags set.
    """
    current = _flatten(config.to_dict())
    fields = old_workdirs.old_fields(_flatten(_read_record(workdir)[0]), current, flagged)
    if fields == current:
        return config
    if kept := old_workdirs.describe(fields, current):
        _log.warning("Version 1.0.0 began this run, so it keeps %s.", kept)
    return ConfigDict(traverse_util.unflatten_dict(fields, sep="."))


def check_same_run(workdir: Path, config: ConfigDict, data_digest: str) -> None:
    """Raises unless the checkpoints in `workdir` came from this config and these images."""
    stored, stored_digest = _read_record(workdir)
    old, new = _flatten(stored), _flatten(config.to_dict())
    changes = [
        f"{field} was {old.get(field)!r} and is now {new.get(field)!r}"
        for field in sorted((old.keys() | new.keys()) - _FREE_FIELDS - {"num_steps"})
        if old.get(field) != new.get(field)
    ]
    if stored_digest != data_digest:
        changes.append(f"the images in {config.data.source!r} are not those it was trained on")
    if changes:
        raise NllError(
            f"{workdir} holds another run: {'; '.join(changes)}. Use a new --workdir, with "
            f"--config.init_from={workdir} to start from its weights"
        )
    if old["num_steps"] != config.num_steps:
        _log.warning(
            "num_steps was %d and is now %d; the learning rate follows the new length.",
            old["num_steps"],
            config.num_steps,
        )
