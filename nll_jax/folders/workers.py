"""Decides when and where each input is worked on: here, in forked processes, or by an executor.

Threads serve the tiles of one large file. A small file's time goes to Python, which they share.
"""

import collections
import contextlib
import dataclasses
import enum
import functools
import gc
import itertools
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, Generic, TypeVar

from nll_jax.engines.threads import core_limit, limited_cores, set_core_limit, usable_cores
from nll_jax.errors import LimitError, NllError
from nll_jax.files.metadata import collecting_losses
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.text import describe_error

Plan = TypeVar("Plan")

SMALL_BYTES = 2**23
_FEWEST_FOR_PROCESSES, _MOST_IN_A_BATCH = 8, 16
# An executor does not say how many workers it has. These are enough for a large cluster.
_WANTED_BATCHES, _MOST_BATCHES_IN_FLIGHT = 256, 4096
_SUFFIXES = re.compile(r"(\.[a-z][a-z0-9]{0,4})+$")

# A forked worker's job, which it inherits rather than being sent it with each batch.
_inherited: dict[str, Any] = {}


class Phase(enum.IntEnum):
    """Links come after every file, so none is written through one, and folders' times last."""

    SMALL = 0
    LARGE = 1
    LINK = 2
    FOLDER = 3


@dataclasses.dataclass(frozen=True)
class Task(Generic[Plan]):
    """One input, with what its job needs to know of the rest of the run. It can be pickled."""

    source: Source
    plan: Plan
    phase: Phase = Phase.LARGE


Job = Callable[[Task, Watcher], Outcome]
_Batch = list[tuple[int, Task]]
_Results = Generator[tuple[int, Outcome], None, None]


def _attempt(job: Job, task: Task, watcher: Watcher) -> Outcome:
    source = task.source
    if source.why_skipped:
        return Outcome("skipped", error=source.why_skipped)
    try:
        if source.error:
            raise source.error
        with collecting_losses() as losses:
            outcome = job(task, watcher)
    except BrokenPipeError:
        raise
    except LimitError as error:
        flagged = re.sub(r"\bmax_\w+", lambda name: "--" + name[0].replace("_", "-"), str(error))
        return Outcome("failed", error=flagged)
    except (NllError, OSError, MemoryError) as error:
        return Outcome("failed", error=describe_error(error).removesuffix(f": {source.path}"))
    return dataclasses.replace(outcome, warnings=[*dict.fromkeys(losses), *outcome.warnings])


def _in_order(job: Job, tasks: Iterable[tuple[int, Task]], watcher: Watcher) -> _Results:
    for count, (index, task) in enumerate(tasks):
        if count:
            # Reference cycles in the image libraries would keep whole files in memory.
            gc.collect(1)
        yield index, _attempt(job, task, watcher)


def _batches(tasks: _Batch, size: int) -> Iterator[_Batch]:
    """Inputs that might want one output's name stay together, so that one worker judges them."""
    families: dict[str, _Batch] = {}
    for index, task in tasks:
        name = _SUFFIXES.sub("", str(task.source.relative).casefold())
        families.setdefault(name, []).append((index, task))
    batch: _Batch = []
    for family in families.values():
        batch += family
        if len(batch) >= min(size, _MOST_IN_A_BATCH) or batch[-1][1].phase == Phase.LARGE:
            yield batch
            batch = []
    if batch:
        yield batch


def _work(job: Job, cores: int | None, batch: _Batch) -> list[tuple[int, Outcome]]:
    with limited_cores(cores):
        return list(_in_order(job, batch, Watcher()))


def _through(executor: Executor, work: Callable[..., Any], batches: Iterator[_Batch]) -> _Results:
    """A batch whose worker is lost for good fails, and the others go on."""
    waiting: collections.deque[tuple[_Batch, Future]] = collections.deque()
    try:
        while True:
            for batch in itertools.islice(batches, _MOST_BATCHES_IN_FLIGHT - len(waiting)):
                try:
                    # As one callable, since Dask would search arguments for its own objects.
                    future = executor.submit(functools.partial(work, batch))
                except RuntimeError as error:
                    (future := Future()).set_exception(error)
                waiting.append((batch, future))
            if not waiting:
                return
            batch, future = waiting[0]
            try:
                results = future.result()
            except (Exception, CancelledError) as error:
                cause = f"its worker failed ({type(error).__name__}: {error})"
                lost = Outcome("failed", error=f"{cause}; --resume continues", is_lost=True)
                results = [(index, lost) for index, _ in batch]
            waiting.popleft()
            yield from results
    finally:
        for _, future in waiting:
            future.cancel()


def _can_fork() -> bool:
    """No other thread survives a fork, JAX's included, and nor do macOS's libraries."""
    import multiprocessing

    from nll_jax.engines.native import library

    is_safe = sys.platform == "linux" and "jax" not in sys.modules
    is_safe &= threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return is_safe and usable_cores() > 1 and library.chosen_kernel() is not None


def _start_worker(job: Job, stop: Any, cores: int | None) -> None:
    import multiprocessing

    def end_with_the_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    _inherited.update(job=job, stop=stop)
    set_core_limit(cores)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _inherited_work(batch: _Batch) -> list[tuple[int, Outcome]]:
    wanted = itertools.takewhile(lambda _: not _inherited["stop"].is_set(), batch)
    return list(_in_order(_inherited["job"], wanted, Watcher()))


def _in_processes(job: Job, tasks: _Batch) -> _Results:
    import multiprocessing
    from concurrent.futures.process import ProcessPoolExecutor

    context, workers = multiprocessing.get_context("fork"), min(usable_cores(), len(tasks))
    sys.stdout.flush()
    stop = context.Event()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (job, stop, core_limit(workers)))
    try:
        yield from _through(pool, _inherited_work, _batches(tasks, len(tasks) // (8 * workers)))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def each_outcome(
    job: Job, tasks: Sequence[Task], executor: Executor | None, watcher: Watcher
) -> _Results:
    """Each task's index and outcome, as they come. Close the generator if you stop early."""

    def is_shared(task: Task) -> bool:
        source = task.source
        is_work = source.path is not None and not (source.why_skipped or source.error)
        return is_work and task.phase <= (Phase.LARGE if executor else Phase.SMALL)

    def place(numbered: tuple[int, Task]) -> tuple[int, int]:
        phase = max(numbered[1].phase, Phase.LARGE)
        return phase, -numbered[1].source.depth * (phase == Phase.FOLDER)

    shared = [pair for pair in enumerate(tasks) if is_shared(pair[1])]
    if executor:
        batches = _batches(shared, len(shared) // _WANTED_BATCHES)
        yield from _through(executor, functools.partial(_work, job, core_limit()), batches)
    elif len(shared) >= _FEWEST_FOR_PROCESSES and _can_fork():
        yield from _in_processes(job, shared)
    else:
        shared = []
    rest = (pair for pair in enumerate(tasks) if not (shared and is_shared(pair[1])))
    yield from _in_order(job, sorted(rest, key=place), watcher)


def run_tasks(
    job: Job,
    tasks: Sequence[Task],
    executor: Executor | None,
    watcher: Watcher,
    review: Callable[[Task, Outcome], Outcome] = lambda task, outcome: outcome,
) -> list[dict[str, Any]]:
    """Does every task, goes on past failures, and returns the rows of a report in their order.

    `review` sees each outcome first, in this process, and may put another in its place.
    """
    files: list[dict[str, Any] | None] = [None] * len(tasks)
    watcher.started(len(tasks))
    with contextlib.closing(each_outcome(job, tasks, executor, watcher)) as outcomes:
        for index, outcome in outcomes:
            outcome = review(tasks[index], outcome)
            watcher.finished(name := tasks[index].source.name, outcome)
            files[index] = outcome.as_file(name) if outcome.is_listed else None
    return [file for file in files if file]
