"""Spreading tiles over cores, and stopping them. No result depends on where it was computed."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# Working memory grows with the tiles in flight, so their number must not follow the cores forever.
MAX_WORKERS = 16
_MAX_SAMPLES_IN_FLIGHT = 20 * 2**20

# A thread has an event for each `run_all` that it works for, set once nobody waits for the result.
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())


def workers_for(tile_samples: Iterable[int]) -> int:
    """How many tiles of these sizes may be in flight at once."""
    return min(max(2, _MAX_SAMPLES_IN_FLIGHT // max(tile_samples)), MAX_WORKERS)


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], max_workers: int) -> list[Result]:
    """`work` on every job, in order. The first error, or Ctrl-C, stops the others."""
    workers = min(len(jobs), max_workers)
    if workers <= 1 or (workers := min(workers, usable_cores())) <= 1:
        return [work(job) for job in jobs]
    abandoned = threading.Event()
    events = (*_abandoned.get(), abandoned)
    # Each call has its own pool, so that callers on other threads never queue behind this one, and
    # a forked process inherits no dead threads.
    pool = ThreadPoolExecutor(workers, "nll_jax", _abandoned.set, (events,))
    try:
        return list(pool.map(work, jobs))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_cancelled() -> None:
    """Long jobs call this often, since Ctrl-C reaches only the main thread."""
    if any(event.is_set() for event in _abandoned.get()):
        raise CancelledError


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
