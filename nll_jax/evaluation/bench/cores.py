"""Holds the process to some of its cores, which is how the codec learns how many it may use."""

import contextlib
import os
from collections.abc import Iterator

from nll_jax.errors import NllError


@contextlib.contextmanager
def pinned(count: int | None) -> Iterator[None]:
    """Runs the block on `count` cores, or with None on all that the process has."""
    if count is None:
        yield
        return
    if not hasattr(os, "sched_setaffinity"):
        raise NllError("this system cannot hold a process to some of its cores")
    before = os.sched_getaffinity(0)
    if count > len(before):
        raise NllError(f"that needs {count} cores, and this process has {len(before)}")
    os.sched_setaffinity(0, sorted(before)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
