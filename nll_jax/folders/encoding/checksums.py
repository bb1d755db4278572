"""Finds the files whose bytes something else keeps a checksum of. A doubtful case counts too."""

import glob
import gzip
import html
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from nll_jax.text import decode_text

# git-annex names a file by its size and, in most backends, its hash.
_ANNEX_KEY = re.compile(r"[A-Z][A-Z0-9_]*(-[smSC]\d+)+--.|(SHA|MD5|BLAKE|SKEIN|XXH)[A-Z0-9_]*--.")
# The stores of Git LFS, DVC and container images name each file by its hash.
_HASH_NAME = re.compile(r"[0-9a-f]{30,128}")
_STORES = frozenset({".git", ".dvc", "blobs", "md5", "objects"})
_LIST_NAME = re.compile(
    r"md5|sha-?\d|sums?(\b|_)|hash|digest|manifest|fixity|blake|\.(sha|sfv|crc|b2|b3|xxh\d*|dvc)$"
    r"|^dvc\.lock$|registry",
    re.IGNORECASE,
)
_TEXT_SUFFIXES = ("", ".txt", ".lst", ".list", ".log", ".chk", ".csv", ".tsv", ".json", ".xml")
_DIGEST = r"(?<![0-9a-z])(?:[a-z0-9]+:)?[0-9a-f]{%d,132}(?![0-9a-z])"
_LONG_DIGEST = re.compile(_DIGEST % 32, re.IGNORECASE)
_ANY_DIGEST = re.compile(_DIGEST % 8, re.IGNORECASE)
# These match the lines of md5sum and its kin, of the BSD tools, of cksum, and of lists that put the
# name first.
_LINES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\\?[0-9a-f]{8,}(?:\s+\d+)?\s+\*?(.+)",
        r"\\?[0-9a-f]{8,}\s+\*?(.+)",
        r"\\?[\w-]+ ?\((.+)\) ?= .+",
        r"(.+?):?\s+(?:\w+:)?[0-9a-f]{8,}",
        r"\w+\s+[0-9a-f]{32,}\s+(.+)",
    )
]
_FIELD_ENDS = re.compile(r"""["<>,\t|]|:\s|(?<!&amp);""")
_HEAD_BYTES, _MOST_BYTES = 2**13, 2**30


def store_of(path: Path) -> str | None:
    """Where a file's checksum is, if its name or that of its link's target is a checksum."""
    for each in (path, *([Path(os.path.realpath(path))] if os.path.islink(path) else [])):
        if _ANNEX_KEY.match(each.name):
            return "its git-annex key"
        if _HASH_NAME.fullmatch(each.name) and not _STORES.isdisjoint(each.parts[-5:]):
            return "its name"
    return None


def is_named_as_list(name: str) -> bool:
    return _LIST_NAME.search(name) is not None


def may_be_list(name: str) -> bool:
    """Whether a file may be a checksum list, judged by its name alone."""
    return is_named_as_list(name) or os.path.splitext(name)[1].lower() in _TEXT_SUFFIXES


def _unescaped(name: str) -> str:
    """A name with the escapes of JSON or XML undone."""
    try:
        return json.loads(f'"{name}"') if "\\" in name else html.unescape(name)
    except ValueError:
        return name


def listed_names(path: Path) -> Iterator[str]:
    """The paths that a checksum list may mean, with slashes; none if the file is no such list."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        start = stream.read(_HEAD_BYTES)
        head, is_named = decode_text(start), is_named_as_list(path.name)
        if "\0" in head[:256] or not (is_named or _LONG_DIGEST.search(head)):
            return
        text = decode_text(start + stream.read(_MOST_BYTES))
    if not (_ANY_DIGEST if is_named else _LONG_DIGEST).search(text):
        return
    if is_named and path.suffix:
        # A list such as scan.nii.gz.md5 names its file, and may hold nothing but the digest.
        yield path.stem
        if _ANY_DIGEST.fullmatch(text.strip()):
            namesakes = path.parent.glob(glob.escape(path.stem) + ".*")
            yield from (each.name for each in namesakes if each != path)
    for line in map(str.strip, text.split("\n")):
        names = {found[1] for pattern in _LINES if (found := pattern.fullmatch(line[: 2**12]))}
        if line.startswith("\\"):
            names = {name.replace("\\n", "\n").replace("\\\\", "\\") for name in names}
        for name in names | {field.strip(" '") for field in _FIELD_ENDS.split(line)}:
            yield from {name, name.replace("\\", "/"), unquote(name), _unescaped(name)} - {""}
