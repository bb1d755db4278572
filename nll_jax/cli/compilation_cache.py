"""Keeps XLA's compiled programs between runs of the command. Nothing here imports JAX."""

import atexit
import contextlib
import glob
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_FOLDER_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def default_folder() -> Path:
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base, "nll_jax")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "nll_jax"


def enable() -> None:
    """Turns the cache on, for a JAX that is yet to be imported. Any trouble leaves it off."""
    chosen = os.environ.pop(_FOLDER_VARIABLE, None)
    if chosen is not None and (not chosen or "://" in chosen):
        os.environ[_FOLDER_VARIABLE] = chosen
        return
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
    _heal_on_warning(folder)
    atexit.register(record_checksums, folder)


def _heal_on_warning(folder: Path) -> None:
    """JAX warns of an entry it cannot read and compiles again, but never replaces the entry."""
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not (trouble := _TROUBLE.match(str(message))):
            show_others(message, *details, **named)
        elif trouble[1] == "reading":
            with contextlib.suppress(OSError):
                for entry in folder.glob(f"{glob.escape(trouble[2])}-*-cache*"):
                    entry.unlink()

    warnings.filterwarnings("always", _TROUBLE.pattern)
    warnings.showwarning = show


def _unchecked_entries(folder: Path) -> Iterator[Path]:
    """Where Zstandard is installed JAX prefers it to zlib, and then stores no checksum."""
    for entry in folder.glob("*-cache"):
        with entry.open("rb") as stream:
            is_zstd = stream.read(len(_ZSTD_MAGIC)) == _ZSTD_MAGIC
        if is_zstd:
            yield entry


def _checksum(entry: Path) -> bytes:
    return zlib.crc32(entry.read_bytes()).to_bytes(4)


def record_checksums(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for entry in _unchecked_entries(folder):
            if not (record := Path(f"{entry}.crc")).exists():
                record.write_bytes(_checksum(entry))


def discard_changed(folder: Path) -> None:
    """Removes entries that no longer match their recorded checksum, before any of them is run."""
    for record in folder.glob("*-cache.crc"):
        entry = record.with_suffix("")
        if not entry.exists() or record.read_bytes() != _checksum(entry):
            entry.unlink(missing_ok=True)
            record.unlink(missing_ok=True)
