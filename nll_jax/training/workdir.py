"""The folder that a run writes to."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax

from nll_jax.errors import NllError


def local_folder(workdir: str | os.PathLike[str]) -> Path:
    """Refuses a URL, which `Path` would take for a local folder called "gs:"."""
    if "://" in os.fspath(workdir):
        raise NllError(f"the workdir {workdir} is a URL; mount it and give the folder")
    return Path(workdir).expanduser()


@contextlib.contextmanager
def claim(workdir: Path) -> Iterator[None]:
    """Creates `workdir` and keeps other runs out of it. The claim dies with the process."""
    workdir.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32" or jax.process_index() != 0:
        yield
        return
    import fcntl

    with open(workdir / ".lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise NllError(f"another run is training in {workdir}") from None
        except OSError:
            pass  # Some network disks have no locks, and are usable all the same.
        yield
