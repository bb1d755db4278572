"""Spreading tiles over cores, and stopping them. No result depends on where it was computed."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

# Working memory grows with the tiles in flight, so their number must not follow the cores forever.
MAX_WORKERS = 16
_MAX_SAMPLES_IN_FLIGHT = 20 * 2**20

# A thread has an event for each `run_all` that it works for, set once nobody waits for the result.
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())
# The most cores that this thread and its workers may use together, if the user gave `--jobs`.
_core_limit = contextvars.ContextVar[int | None]("core_limit", default=None)


def workers_for(tile_samples: Iterable[int]) -> int:
    """How many tiles of these sizes may be in flight at once."""
    return min(max(2, _MAX_SAMPLES_IN_FLIGHT // max(tile_samples)), MAX_WORKERS)


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], max_workers: int) -> list[Result]:
    """`work` on every job, in order. The first error, or Ctrl-C, stops the others."""
    workers = min(len(jobs), max_workers)
    if workers <= 1 or (workers := min(workers, usable_cores())) <= 1:
        return [work(job) for job in jobs]
    abandoned = threading.Event()
    events, cores_each = (*_abandoned.get(), abandoned), core_limit(workers)

    def start_worker() -> None:
        _abandoned.set(events)
        set_core_limit(cores_each)

    # Each call has its own pool, so that callers on other threads never queue behind this one, and
    # a forked process inherits no dead threads.
    pool = ThreadPoolExecutor(workers, "nll_jax", start_worker)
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
    """The cores that this process may run on, or fewer within `limited_cores`."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, _core_limit.get() or cores)


def core_limit(workers: int = 1) -> int | None:
    """The share of this thread's limit for each of so many workers, or None if it has no limit."""
    return None if _core_limit.get() is None else max(1, usable_cores() // workers)


def set_core_limit(cores: int | None) -> None:
    """Starts a worker with its share, since a new thread inherits no limit."""
    _core_limit.set(cores)


@contextlib.contextmanager
def limited_cores(cores: int | None) -> Iterator[None]:
    """Keeps this thread and its workers to so many cores together. None changes nothing.

    It limits how many threads work, and leaves their placing to the system. Runs that were each
    pinned to some of the cores might all choose the same ones.
    """
    token = _core_limit.set(cores or _core_limit.get())
    try:
        yield
    finally:
        _core_limit.reset(token)
