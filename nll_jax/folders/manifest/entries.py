"""A manifest's file: a heading, a line of JSON for each archive, and a checksum."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from nll_jax.errors import DamagedFileError, FormatError

MANIFEST, UNFINISHED = ".nll-manifest", ".nll-unfinished"
# An archive has a note of this name if a manifest lists it.
MEMBER_NOTE = "manifest"
# An entry that was recorded from its archive alone has this for the number of its run.
ADOPTED_RUN = 0
_VERSION, _SUFFIX, _BLOCK_BYTES, _LINES_BYTES = 1, ".nll", 2**20, 2**15


class Entry(NamedTuple):
    """One archive. Paths are below the packed folder, with slashes.

    Attributes:
        name: The name of what the archive restores.
        kind: "file", "link", "folder", or "image" for a .nll file that is no archive.
        run: The last run that packed it or found it done, counted from 1.
        tau: The largest bound of any sample, in stored units.
        physical_tau: That bound after the source's slope or scale, if it has one.
        pointwise: The largest bound as a share of each value, or 0. `tau` holds all the same.
        same_bytes: Whether restoring gives the source's very bytes; None if that is not known.
    """

    archive: str
    name: str
    kind: str
    run: int
    bytes: int
    sha256: str | None
    source_bytes: int | None
    source_sha256: str | None
    tau: int | float
    physical_tau: int | float | None
    pointwise: int | float
    same_bytes: bool | None


def key_of(relative: os.PathLike[str] | str) -> str:
    """A path as a manifest spells it, whatever this system's separator and locale are."""
    path = os.fspath(relative).replace(os.sep, "/")
    return os.fsencode(path).decode("utf-8", sys.getfilesystemencodeerrors())


def path_of(key: str) -> Path:
    return Path(os.fsdecode(key.encode("utf-8", "surrogateescape")))


def _last_line(digest: "hashlib._Hash") -> bytes:
    return b'{"sha256":"%s"}\n' % digest.hexdigest().encode()


def write_entries(out: IO[bytes], entries: Iterable[Entry]) -> None:
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    digest = hashlib.sha256()

    def put(value: object) -> None:
        digest.update(line := encode(value).encode() + b"\n")
        out.write(line)

    put({"nll_manifest": _VERSION, "columns": Entry._fields})
    for entry in sorted(entries, key=lambda entry: entry.archive):
        put((entry.archive, None, *entry[2:]) if entry.archive == entry.name + _SUFFIX else entry)
    out.write(_last_line(digest))


def _check_whole_file(stream: IO[bytes]) -> None:
    """Checks the checksum and the heading, and leaves the stream at the first entry."""
    digest = hashlib.sha256()
    left = stream.seek(0, os.SEEK_END) - len(_last_line(digest))
    stream.seek(0)
    while left > 0 and (block := stream.read(min(left, _BLOCK_BYTES))):
        digest.update(block)
        left -= len(block)
    if stream.read() != _last_line(digest):
        raise DamagedFileError("the manifest is damaged or was edited: its checksum does not match")
    stream.seek(0)
    try:
        heading = json.loads(stream.readline())
        version, columns = heading["nll_manifest"], heading["columns"]
        is_known = version == _VERSION and tuple(columns[: len(Entry._fields)]) == Entry._fields
    except (ValueError, TypeError, KeyError):
        raise DamagedFileError("the manifest has no heading") from None
    if not is_known:
        raise FormatError("the manifest is from a newer version; upgrade nll_jax")


def _parse(lines: list[bytes]) -> Iterator[Entry]:
    """Parses lines a column at a time, since a manifest may have millions of them."""
    rows = json.loads(b"[%s]" % b",".join(line for line in lines if line[:1] == b"["))
    columns: list[Any] = list(zip(*rows, strict=True))[: len(Entry._fields)]
    if not rows:
        return iter(())
    pairs = zip(*columns[:2], strict=True)
    columns[1] = [archive.removesuffix(_SUFFIX) if n is None else n for archive, n in pairs]
    for column, wanted in zip(columns, Entry.__annotations__.values(), strict=True):
        if not all(issubclass(found, wanted) for found in set(map(type, column))):
            raise TypeError
    return map(Entry._make, zip(*columns, strict=True))


def read_entries(path: Path) -> Iterator[Entry]:
    """Checks the whole file, then yields its entries in order, with little held in memory."""
    with path.open("rb") as stream:
        _check_whole_file(stream)
        while lines := stream.readlines(_LINES_BYTES):
            try:
                yield from _parse(lines)
            except (ValueError, TypeError, AttributeError):
                raise DamagedFileError("an entry of the manifest is malformed") from None
