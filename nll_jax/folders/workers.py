"""Decides when each input is worked on, and spreads the small ones over processes.

Threads serve the tiles of one large file. A small file's time goes to Python, which they share.
"""

import contextlib
import enum
import gc
import itertools
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from nll_jax.engines.threads import usable_cores
from nll_jax.errors import NllError
from nll_jax.folders.sources import Source

Result = TypeVar("Result")

SMALL_BYTES = 2**23
_FEWEST_FOR_PROCESSES, _MOST_IN_A_BATCH = 8, 16
_SUFFIXES = re.compile(r"(\.[a-z][a-z0-9]{0,4})+$")

# What forked processes inherit, since a job cannot be pickled.
_inherited: dict[str, Any] = {}


class Turn(enum.IntEnum):
    """Links come after every file, so none is written through one, and folders' times last."""

    SMALL = 0
    LARGE = 1
    LINK = 2
    FOLDER = 3


def _can_fork() -> bool:
    """JAX's threads do not survive a fork, and nor do macOS's libraries."""
    from nll_jax.engines.native import library

    is_safe = sys.platform == "linux" and "jax" not in sys.modules
    return is_safe and usable_cores() > 1 and library.chosen_kernel() is not None


def _batches(sources: Sequence[Source], indices: list[int], size: int) -> Iterator[list[int]]:
    """Inputs that might want one output's name stay together, so that one process judges them."""
    families: dict[str, list[int]] = {}
    for index in indices:
        name = _SUFFIXES.sub("", str(sources[index].relative).casefold())
        families.setdefault(name, []).append(index)
    batch: list[int] = []
    for family in families.values():
        batch += family
        if len(batch) >= size:
            yield batch
            batch = []
    yield batch


def _start_worker() -> None:
    import multiprocessing

    def end_with_the_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _in_order(
    sources: Sequence[Source], job: Callable[[Source], Result], indices: Iterable[int]
) -> Iterator[tuple[int, Result]]:
    for count, index in enumerate(indices):
        if count:
            # Reference cycles in the image libraries would keep whole files in memory.
            gc.collect(1)
        yield index, job(sources[index])


def _work(batch: list[int]) -> list[tuple[int, Any]]:
    wanted = itertools.takewhile(lambda _: not _inherited["stop"].is_set(), batch)
    return list(_in_order(_inherited["sources"], _inherited["job"], wanted))


@contextlib.contextmanager
def _in_processes(
    sources: Sequence[Source], job: Callable[[Source], Result], indices: list[int]
) -> Iterator[Iterator[tuple[int, Result]]]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context, workers = multiprocessing.get_context("fork"), min(usable_cores(), len(indices))
    size = min(_MOST_IN_A_BATCH, len(indices) // (8 * workers))
    _inherited.update(sources=sources, job=job, stop=context.Event())
    sys.stdout.flush()
    pool = ProcessPoolExecutor(workers, context, _start_worker)
    try:
        yield itertools.chain.from_iterable(pool.map(_work, _batches(sources, indices, size)))
    except BrokenProcessPool:
        raise NllError("a worker process was killed; --resume continues the run") from None
    finally:
        _inherited["stop"].set()
        pool.shutdown(cancel_futures=True)
        _inherited.clear()


@contextlib.contextmanager
def each_result(
    sources: Sequence[Source],
    job: Callable[[Source], Result],
    turn: Callable[[Source], Turn] | None,
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Each source's index and result, as they come. Without `turn`, they come in order."""

    def turn_of(source: Source) -> Turn:
        if turn is None or source.path is None or len(sources) == 1:
            return Turn.LARGE
        try:
            return Turn.SMALL if source.passed_over or source.error else turn(source)
        except (NllError, OSError):
            # The job will report it. A link that it makes after all must still come late.
            return Turn.LINK

    turns = list(map(turn_of, sources))
    small = [index for index, each in enumerate(turns) if each == Turn.SMALL]
    if len(small) < _FEWEST_FOR_PROCESSES or not _can_fork():
        small, turns = [], [max(each, Turn.LARGE) for each in turns]

    def place(index: int) -> tuple[int, int]:
        return turns[index], -sources[index].depth * (turns[index] == Turn.FOLDER)

    rest = _in_order(sources, job, sorted(range(len(sources)), key=place)[len(small) :])
    if not small:
        yield rest
        return
    with _in_processes(sources, job, small) as first:
        yield itertools.chain(first, rest)
