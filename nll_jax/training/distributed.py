"""Several hosts training as one. With one host, every function here does nothing."""

import hashlib

import jax
import numpy as np
from jax.experimental import multihost_utils

from nll_jax.errors import NllError


def join(coordinator: str | None, num_processes: int | None, process_id: int | None) -> None:
    """Connects to the other hosts. JAX finds what is None on a TPU pod and under Slurm."""
    try:
        jax.distributed.initialize(coordinator, num_processes, process_id)
    except (ValueError, RuntimeError) as error:
        raise NllError(
            f"cannot join the other hosts: {str(error).rstrip('.')}. Outside a TPU pod or Slurm, "
            "give --coordinator=HOST:PORT, --num_processes and --process_id"
        ) from error


def wait_for_all(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


def check_hosts_agree(facts: dict[str, str]) -> None:
    """Raises on every host if any value differs between hosts. Keys describe the values."""
    if jax.process_count() == 1:
        return
    digests = [list(hashlib.sha256(fact.encode()).digest()) for fact in facts.values()]
    gathered = multihost_utils.process_allgather(np.array(digests, np.int32))
    differs = (gathered != gathered[0]).any(axis=(0, 2))
    if differs.any():
        names = [name for name, bad in zip(facts, differs, strict=True) if bad]
        raise NllError(f"the hosts do not see the same {' or '.join(names)}")
