"""Lets one run at a time write to a packed folder.

The file that is locked is the one that marks the folder as unfinished. The system drops the lock
when its holder dies, and the file stays.
"""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from nll_jax.files.io.atomic import sync_folder
from nll_jax.folders.manifest.entries import UNFINISHED

_SECONDS_BETWEEN_TRIES = 0.1
_NOTICE = b"A run of `nll encode --archive` has not finished. Repeat it with --resume.\n"
_HAS_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def _lock_or_raise(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    """Locks a folder. If another run holds the lock, this calls `waiting` once, and waits.

    Attributes:
        was_unfinished: Whether an earlier run stopped before its end.
    """

    def __init__(self, folder: Path, waiting: Callable[[], object]) -> None:
        self._path, has_waited = folder / UNFINISHED, False
        while not self._take():
            if not has_waited:
                waiting()
            has_waited = True
            time.sleep(_SECONDS_BETWEEN_TRIES)
        self.was_unfinished = os.fstat(self._descriptor).st_size > 0

    def _take(self) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock_or_raise(self._descriptor)
            # The last holder may have removed the file after we opened it.
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return True
        except OSError as error:
            if error.errno in _HAS_NO_LOCKS:
                # A run that is under way then looks unfinished, which only --resume overrules.
                return True
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
                os.close(self._descriptor)
                raise
        os.close(self._descriptor)
        return False

    def begin(self) -> None:
        """From now on the folder is unfinished, even after a power cut."""
        if not self.was_unfinished:
            os.write(self._descriptor, _NOTICE)
            os.fsync(self._descriptor)
            sync_folder(self._path.parent)

    def release(self, *, is_finished: bool) -> None:
        try:
            if is_finished:
                os.ftruncate(self._descriptor, 0)
                if sys.platform != "win32":
                    self._path.unlink(missing_ok=True)
                    sync_folder(self._path.parent)
        finally:
            os.close(self._descriptor)
        if is_finished and sys.platform == "win32":
            # Windows removes no open file. If the next run has opened it, that run will remove it.
            with contextlib.suppress(PermissionError):
                self._path.unlink(missing_ok=True)
