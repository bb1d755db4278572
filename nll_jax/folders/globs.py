"""Globs on the path of a file below its folder, as rules files and `--only` have them."""

import fnmatch
import re
import unicodedata

_WILD = re.compile(r"[*?]|\[.+\]")


def _composed(text: str) -> str:
    """macOS stores an accent separately from its letter, and a keyboard types the two as one."""
    return unicodedata.normalize("NFC", text)


class Glob:
    """`*`, `?` and `[...]` stay within one name, and `**` stands for any number of folders.

    A glob with a wildcard and no slash applies at every depth. One that matches a folder matches
    all that the folder holds. A backslash is read as a slash.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        path = _composed(text).replace("\\", "/")
        self._parts = [part for part in path.split("/") if part not in ("", ".")]
        self._literal = "/".join(self._parts)
        if _WILD.search(path) and "/" not in path.rstrip("/"):
            self._parts.insert(0, "**")

    def names(self, path: str) -> bool:
        """Whether the glob spells out this very path."""
        return _composed(path) == self._literal

    def matches(self, path: str) -> bool:
        return _starts_with(_composed(path).split("/"), self._parts)


def _starts_with(names: list[str], parts: list[str]) -> bool:
    if not parts:
        return True
    if parts[0] == "**":
        return any(_starts_with(names[at:], parts[1:]) for at in range(len(names)))
    return bool(names) and matches_name(names[0], parts[0]) and _starts_with(names[1:], parts[1:])


def matches_name(name: str, glob: str) -> bool:
    """A name with brackets in it also matches itself."""
    return name == glob or fnmatch.fnmatchcase(_composed(name), _composed(glob))
