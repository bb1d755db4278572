"""Spreading tiles over cores and devices. No result depends on where it was computed."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# Working memory grows with the tiles in flight, so their number must not follow the cores forever.
_MAX_WORKERS = 16
_MAX_SAMPLES_IN_FLIGHT = 20 * 2**20


def workers_for(tile_samples: Iterable[int]) -> int:
    """How many tiles of these sizes may be in flight at once."""
    return min(max(2, _MAX_SAMPLES_IN_FLIGHT // max(tile_samples)), _MAX_WORKERS)


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], max_workers: int) -> list[Result]:
    """`work` on every job, in order. The first error stops the jobs that have not started."""
    workers = min(len(jobs), max_workers, _usable_cores())
    if workers <= 1:
        return [work(job) for job in jobs]
    # A pool for each call: callers on other threads never queue behind this one, and a forked
    # process inherits no dead threads.
    pool = ThreadPoolExecutor(workers, thread_name_prefix="nll_jax")
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def device_for(tile: int) -> Any:
    """The local device that takes tile number `tile`; None if there is no choice."""
    import jax

    devices = jax.local_devices()
    return devices[tile % len(devices)] if len(devices) > 1 else None


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
