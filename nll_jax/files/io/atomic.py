"""Writes a file so that it appears whole or not at all, and never to more readers than asked."""

import contextlib
import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from nll_jax.files.io import windows

PARTIAL_SUFFIX = ".nll-partial"
_OWN_FILES = "/proc/self/fd"


class Access(NamedTuple):
    """What a new file takes from another.

    Attributes:
        group: The group that the mode's group bits are meant for.
        is_exact: Whether the mode holds even in another group, or over a more private file.
    """

    mode: int
    group: int
    modified_ns: int | None = None
    is_exact: bool = False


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


def partial_name(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")


def _open_nameless(folder: Path, mode: int) -> int | None:
    """Opens a file with no name, which not even `kill -9` leaves behind. Only Linux has them."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OWN_FILES):
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, mode)
    return None


def _link_nameless(descriptor: int, path: Path) -> bool:
    """Gives a nameless file the name `path`. Returns false where links are not allowed."""
    folder = os.open(_OWN_FILES, os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder)
    except OSError as error:
        if error.errno in (errno.EEXIST, errno.ENOSPC, errno.ENAMETOOLONG):
            raise
        return False
    finally:
        os.close(folder)
    return True


def join_group(target: int | Path, group: int) -> bool:
    """Whether the file or folder now has this group."""
    if hasattr(os, "chown") and os.stat(target).st_gid != group:
        with contextlib.suppress(OSError):
            os.chown(target, -1, group)
    return os.stat(target).st_gid == group


def _apply_access(target: int | Path, access: Access | None, replaced_mode: int | None) -> None:
    if access is None:
        if replaced_mode is not None:
            os.chmod(target, replaced_mode)
        return
    mode = access.mode
    if not join_group(target, access.group) and not access.is_exact:
        # In another group, "group" and "others" are other people, so each gets only what both had.
        mode = mode & 0o700 | (mode & mode >> 3 & 7) * 0o11
    if replaced_mode is not None and not access.is_exact:
        mode &= replaced_mode | 0o700
    if access.modified_ns is not None:
        set_modified(target, access.modified_ns)
    try:
        os.chmod(target, mode)
    except OSError as error:
        # FAT and some network file systems have no modes.
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise


def set_modified(target: int | Path, nanoseconds: int, *, is_link: bool = False) -> None:
    if is_link and os.utime not in os.supports_follow_symlinks:
        return
    read = os.stat(target, follow_symlinks=not is_link).st_atime_ns
    os.utime(target, ns=(read, nanoseconds), follow_symlinks=not is_link)


@contextlib.contextmanager
def atomic_file(
    path: Path, *, overwrite: bool = False, access: Access | None = None
) -> Iterator[IO[bytes]]:
    """An empty file to write or to map, which gets the name `path` if the block ends well.

    Windows renames no mapped file, so the caller's own variables must hold no map of it by then.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_name(path)
    replaced_mode = path.stat().st_mode & 0o777 if overwrite and os.path.isfile(path) else None
    mode = 0o666 if access is None and replaced_mode is None else 0o600
    try:
        nameless = _open_nameless(path.parent, mode)
        flags = os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0)
        descriptor = os.open(partial, flags, mode) if nameless is None else nameless
        with open(descriptor, "r+b") as stream:
            yield stream
            stream.flush()
            _apply_access(partial if nameless is None else descriptor, access, replaced_mode)
            os.fsync(descriptor)
            if nameless is not None and not _link_nameless(
                descriptor, partial if overwrite else path
            ):
                with open(os.open(partial, flags, mode), "wb") as copy:
                    stream.seek(0)
                    shutil.copyfileobj(stream, copy)
                    copy.flush()
                    _apply_access(partial, access, replaced_mode)
                    os.fsync(copy.fileno())
                nameless = None
        if windows.IS_WINDOWS and access is not None and access.modified_ns is not None:
            # NTFS may date a file again when its writer closes it.
            set_modified(partial, access.modified_ns)
        if overwrite:
            windows.replace(partial, path)
        elif nameless is None:
            _rename_if_free(partial, path)
        sync_folder(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        # A failure here must not hide the one that led to it.
        with contextlib.suppress(PermissionError):
            windows.discard(partial, sys.exception())


@contextlib.contextmanager
def atomic_folder(
    path: Path, *, overwrite: bool = False, access: Access | None = None
) -> Iterator[Path]:
    """As `atomic_file`, for a folder. An empty one at `path` may always be replaced."""
    path = path.resolve()
    partial, old = partial_name(path), partial_name(path)
    try:
        partial.mkdir(0o777 if access is None else 0o700, parents=True)
        yield partial
        for folder, _, names in os.walk(partial):
            for name in names:
                with open(Path(folder, name), "r+b") as stream:
                    os.fsync(stream.fileno())
            sync_folder(Path(folder))
        # Whoever may read the source may enter.
        entering = access and access._replace(mode=access.mode | (access.mode & 0o444) >> 2)
        _apply_access(partial, entering, None)
        if overwrite and os.path.lexists(path):
            os.rename(path, old)
        elif path.is_dir():
            path.rmdir()
        os.rename(partial, path)
        sync_folder(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        if os.path.lexists(old) and not os.path.lexists(path):
            os.rename(old, path)
        shutil.rmtree(old) if old.is_dir() else old.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is on the disk too."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        # Windows opens no folder this way, and POSIX none that may not be listed.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


def is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _rename_if_free(partial: Path, path: Path) -> None:
    if windows.IS_WINDOWS:
        # On Windows a rename replaces nothing, and a second name would share the read-only flag.
        os.rename(partial, path)
        return
    try:
        # Unlike a rename, a link fails if another process took the name first.
        os.link(partial, path)
    except OSError:
        # FAT and some network file systems have no links.
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        os.replace(partial, path)
