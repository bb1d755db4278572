"""What files need on Windows.

Windows removes or replaces no file that is read-only, open or mapped, and has no permission bits.
"""

import gc
import os
import stat
import sys
from pathlib import Path

IS_WINDOWS = sys.platform == "win32"


def portable_mode(status: os.stat_result) -> int:
    """The permission bits. Windows reports every file that is not read-only as writable by all."""
    return stat.S_IMODE(status.st_mode) & (0o755 if IS_WINDOWS else 0o7777)


def is_same_mode(one: int, other: int) -> bool:
    """Whether two modes are equal, as far as this system can tell."""
    return not (one ^ other) & (stat.S_IWUSR if IS_WINDOWS else 0o7777)


def replace(source: Path, target: Path) -> None:
    """As `os.replace`, which on POSIX does not ask whether `target` is read-only."""
    if not (IS_WINDOWS and os.path.isfile(target)) or target.lstat().st_mode & stat.S_IWUSR:
        os.replace(source, target)
        return
    mode = stat.S_IMODE(target.stat().st_mode)
    target.chmod(mode | stat.S_IWUSR)
    try:
        os.replace(source, target)
    except OSError:
        target.chmod(mode)
        raise


def _forget_frames(error: BaseException | None) -> None:
    """Frees what only tracebacks hold. A cleared frame would still hold its function's closure."""
    while error is not None:
        entry = error.__traceback__
        error.__traceback__ = None
        while entry is not None:
            entry.tb_next, entry = None, entry.tb_next
        error = error.__context__
    gc.collect()


def discard(path: Path, error: BaseException | None) -> None:
    """Removes a file of ours, which the calls that ended with `error` may have mapped."""
    if IS_WINDOWS and os.path.lexists(path):
        try:
            path.unlink()
        except PermissionError:
            _forget_frames(error)
            path.chmod(stat.S_IRUSR | stat.S_IWUSR)
    path.unlink(missing_ok=True)
