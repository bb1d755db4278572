"""Holds a folder of compiled programs to a size limit. Nothing here imports JAX."""

import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

DEFAULT_LIMIT = 256 * 2**20
NO_LIMIT = -1  # JAX gives this value for a cache without a limit.

# The longer form is a draft, which a killed process leaves behind.
_OUR_ENTRY = re.compile(r"nll-[0-9a-f]{64}(\.[0-9a-f]{32})?")
_JAX_ENTRY = re.compile(r"(.+-[0-9a-f]{64})-cache")


def trim(folder: Path, limit: int, *, with_jax_entries: bool) -> None:
    """Removes the least recently used entries until the rest take at most `limit` bytes.

    Only files that lie directly in `folder` and are named like entries are counted or removed.
    """
    if limit < 0:
        return
    entries = []
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        for file in listing:
            if _OUR_ENTRY.fullmatch(file.name):
                names = [file.name]
            elif with_jax_entries and (entry := _JAX_ENTRY.fullmatch(file.name)):
                names = [file.name, f"{file.name}.crc", f"{entry[1]}-atime"]
            else:
                continue
            # Another process may be trimming too.
            with contextlib.suppress(OSError):
                if file.is_file(follow_symlinks=False):
                    status = file.stat()
                    entries.append((max(status.st_atime, status.st_mtime), status.st_size, names))
    excess = sum(size for _, size, _ in entries) - limit
    for _, size, names in sorted(entries):
        if excess <= 0:
            break
        remove(folder / name for name in names)
        excess -= size


def remove(paths: Iterable[Path]) -> None:
    """Removes those of the files that exist and can be removed."""
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()
