"""Keeps XLA's compiled programs between runs of the command. Nothing here imports JAX.

The disk is not touched until something else imports JAX, which the native engine never does.
"""

import atexit
import contextlib
import glob
import os
import re
import sys
import warnings
import zlib
from pathlib import Path
from typing import Any

from nll_jax.engines.xla import cache_folder

_FOLDER_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_SIZE_VARIABLE = "JAX_COMPILATION_CACHE_MAX_SIZE"
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"
_JAX_ENDING = "?" * 64 + "-cache"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def default_folder() -> Path:
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base, "nll_jax")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "nll_jax"


def enable() -> None:
    """Has the cache turned on if JAX is imported later. Any trouble leaves it off."""
    chosen = os.environ.get(_FOLDER_VARIABLE)
    if chosen is None or (chosen and "://" not in chosen):
        sys.meta_path.insert(0, _JaxWatcher())
        # Not left to the watcher, because JAX may be imported within `warnings.catch_warnings`.
        _heal_on_warning()


class _JaxWatcher:
    """An import finder that finds nothing, and opens the cache before JAX reads its settings."""

    _has_opened = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        # "jax" itself is also looked for by code that only asks whether it is installed.
        if name.startswith("jax.") and not self._has_opened:
            self._has_opened = True
            _open_cache()


def _open_cache() -> None:
    # Python's import lock is held here, so an import could deadlock with another thread's.
    chosen = os.environ.pop(_FOLDER_VARIABLE, None)
    try:
        folder = Path(chosen) if chosen else default_folder()
        # Entries are machine code, so no other user may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        discard_changed(folder)
    except (OSError, RuntimeError):
        return
    os.environ[_FOLDER_VARIABLE] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    if not chosen:
        # In our own folder one limit covers all entries. JAX's own eviction stays off, because it
        # needs the package filelock, and fails on entries that were written without a limit.
        limit = cache_folder.DEFAULT_LIMIT
        with contextlib.suppress(KeyError, ValueError):
            limit = int(os.environ[_SIZE_VARIABLE])
        os.environ[_SIZE_VARIABLE] = str(cache_folder.NO_LIMIT)
        atexit.register(cache_folder.trim, folder, limit, with_jax_entries=True)
    atexit.register(record_checksums, folder)


def _heal_on_warning() -> None:
    """JAX warns of an entry it cannot read and compiles again, but never replaces the entry."""
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            show_others(message, *details, **named)
        elif trouble[1] == "reading":
            with contextlib.suppress(KeyError, OSError):
                folder = Path(os.environ[_FOLDER_VARIABLE])
                for entry in folder.glob(f"{glob.escape(trouble[2])}-{_JAX_ENDING}*"):
                    entry.unlink()

    warnings.filterwarnings("always", _TROUBLE)
    warnings.showwarning = show


def _peek(entry: Path, size: int = -1) -> bytes:
    """Reads an entry without making it count as recently used."""
    before = entry.stat()
    with entry.open("rb") as stream:
        content = stream.read(size)
    with contextlib.suppress(OSError):
        os.utime(entry, ns=(before.st_atime_ns, before.st_mtime_ns))
    return content


def _checksum(entry: Path) -> bytes:
    return zlib.crc32(_peek(entry)).to_bytes(4)


def record_checksums(folder: Path) -> None:
    """Where Zstandard is installed JAX prefers it to zlib, and then stores no checksum."""
    with contextlib.suppress(OSError):
        for entry in folder.glob(f"*-{_JAX_ENDING}"):
            record = Path(f"{entry}.crc")
            if not record.exists() and _peek(entry, len(_ZSTD_MAGIC)) == _ZSTD_MAGIC:
                record.write_bytes(_checksum(entry))


def discard_changed(folder: Path) -> None:
    """Removes entries that no longer match their recorded checksum, before any of them is run."""
    for record in folder.glob(f"*-{_JAX_ENDING}.crc"):
        entry = record.with_suffix("")
        if not entry.exists() or record.read_bytes() != _checksum(entry):
            entry.unlink(missing_ok=True)
            record.unlink(missing_ok=True)
