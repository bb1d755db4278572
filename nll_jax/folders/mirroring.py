"""Makes an output's folders, which let in no one whom the input's folders keep out."""

import contextlib
import os
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.io.atomic import join_group, sync_folder
from nll_jax.folders.sources import Source
from nll_jax.format.archive import Kind

_GROUP, _OTHERS, _ENTER = 0o070, 0o007, 0o111


def has_access_list(path: str | Path) -> bool:
    """Whether a file has an ACL, in which case its mode does not say who may read it."""
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):
            return bool(os.getxattr(path, "system.posix_acl_access", follow_symlinks=False))
    return False


class OutputFolders:
    """The output folders under `root`. With None, outputs lie in their inputs' own folders."""

    def __init__(self, root: Path | None, *, follows_links: bool) -> None:
        self._root, self._follows_links = root, follows_links
        self._allowed: dict[tuple[Path, Path], int] = {}
        self._unsynced: set[Path] = set()

    def refuse_links(self, path: Path) -> None:
        """Refuses a path through a link, since one that an archive restored could lead anywhere."""
        if self._root is None or self._follows_links:
            return
        for folder in path.parents:
            if folder == self._root:
                return
            if folder.is_symlink():
                raise NllError(f"{folder} is a link, and nothing is written through one")

    def _note_missing(self, folder: Path) -> None:
        """Remembers the folders that will get a new entry when this one is made."""
        while not os.path.isdir(folder) and folder != folder.parent:
            self._unsynced.add(folder := folder.parent)

    def sync_new(self) -> None:
        while self._unsynced:
            with contextlib.suppress(KeyError, FileNotFoundError):
                sync_folder(self._unsynced.pop())

    def make(self, path: Path, source: Source) -> int:
        """Makes the folders above `path`, and returns the permission bits that it may have."""
        self.refuse_links(path)
        allowed = 0o777
        self._note_missing(path.parent)
        if self._root is not None and source.path is not None:
            inner = source.path / "_" if source.kind == Kind.FOLDER else source.path
            pairs = zip(path.parents[: source.depth], inner.parents, strict=False)
            for pair in reversed(list(pairs)):
                if pair not in self._allowed:
                    self._allowed[pair] = _mirror(*pair)
                allowed &= self._allowed[pair]
        path.parent.mkdir(parents=True, exist_ok=True)
        return allowed


def _mirror(folder: Path, like: Path) -> int:
    """Makes a folder. If one is there that more people may enter, its files must keep them out."""
    wanted = like.stat()
    mode = 0o700 if has_access_list(like) else wanted.st_mode & 0o777 | 0o700
    folder.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        folder.mkdir(mode)
        join_group(folder, wanted.st_gid)
    found = folder.stat()
    if found.st_gid != wanted.st_gid and mode & _ENTER != _ENTER:
        mode &= 0o700
    return 0o777 & ~sum(bits for bits in (_GROUP, _OTHERS) if found.st_mode & ~mode & _ENTER & bits)
