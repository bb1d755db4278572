"""Silences what the formats' libraries warn of odd headers, which we keep as they are."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

_lock = threading.Lock()
_filters = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Python's filters belong to the process, so overlapping threads must share one change."""
    global _users
    with _lock:
        if not _users:
            _filters.enter_context(warnings.catch_warnings(action="ignore"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _filters.close()
