"""Writes a file so that it appears whole or not at all."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO

PARTIAL_SUFFIX = ".nll-partial"


def write_atomically(path: Path, data: bytes | bytearray, *, overwrite: bool = False) -> None:
    """Writes `data` beside `path`, then gives it that name. Makes missing folders.

    A device or a named pipe is written to, never replaced.

    Raises:
        FileExistsError: `path` exists, or appeared meanwhile, and `overwrite` is not set.
    """
    if is_stream(path):
        path.write_bytes(data)
        return
    with atomic_file(path, overwrite=overwrite) as stream:
        stream.write(data)


@contextlib.contextmanager
def atomic_file(path: Path, *, overwrite: bool = False) -> Iterator[IO[bytes]]:
    """An empty file to write or to map, which gets the name `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("x+b") as stream:
            if overwrite and path.is_file():
                os.chmod(partial, path.stat().st_mode & 0o777)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if overwrite:
            os.replace(partial, path)
        else:
            _rename_if_free(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _rename_if_free(partial: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link fails if another process took the name first.
        os.link(partial, path)
    except OSError:
        # FAT and some network file systems have no links.
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        os.replace(partial, path)
