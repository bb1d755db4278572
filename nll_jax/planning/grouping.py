"""Sorts files into groups of like ones, and finds the globs by which a rule can name each."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence

from nll_jax.folders.globs import Glob
from nll_jax.folders.sources import Source

_MOST_GROUPS = 24
# Like files' names differ in a number, a UID, a date or a hash.
_VARIES = re.compile(r"\b(?=[a-f]*\d)[0-9a-f]{8,}\b|\d+(?:[-_.:T]\d+)*")
_SUFFIX = re.compile(r"(\.[a-z][a-z0-9]{0,4})(\.gz)?$", re.IGNORECASE)


def path_of(source: Source) -> str:
    return source.relative.as_posix()


def _without_numbers(name: str) -> str:
    return "*".join(map(glob.escape, _VARIES.split(name)))


def _by_suffix(name: str) -> str:
    return "*" + "".join(found[0] for found in [_SUFFIX.search(name)] if found)


def _folders(parts: Sequence[str]) -> list[str]:
    # Without a slash, a glob would apply at every depth.
    return list(map(_without_numbers, parts[:-1])) or ["."]


# Each gives a glob for a path's parts, and each is coarser than the one before.
_PATTERNS: list[Callable[[Sequence[str]], list[str]]] = [
    lambda parts: [*_folders(parts), _without_numbers(parts[-1])],
    lambda parts: [*_folders(parts), _by_suffix(parts[-1])],
    lambda parts: [_folders(parts)[0], *["**"] * (len(parts) > 1), _by_suffix(parts[-1])],
    lambda parts: [_by_suffix(parts[-1])],
]


def by_pattern(
    sources: Sequence[Source], kind: Callable[[Source], object]
) -> Iterator[tuple[str, list[Source]]]:
    """Groups files by the finest pattern that gives few groups, and never two of unlike `kind`."""
    kinds = list(map(kind, sources))
    for pattern in _PATTERNS:
        groups: dict[tuple[str, object], list[Source]] = {}
        for source, its_kind in zip(sources, kinds, strict=True):
            key = "/".join(pattern(source.relative.parts)), its_kind
            groups.setdefault(key, []).append(source)
        if len(groups) <= _MOST_GROUPS:
            break
    return ((text, members) for (text, _), members in groups.items())


def globs_in_order(groups: Sequence[tuple[str, list[Source]]]) -> list[tuple[int, list[str]]]:
    """Each group's number and globs, in an order in which the first match of any file is its own.

    Small groups come first. One whose pattern would take a later group's file names its files.
    """
    order = sorted(range(len(groups)), key=lambda number: len(groups[number][1]))
    found = []
    for place, number in enumerate(order):
        pattern, members = groups[number]
        later = (path_of(source) for other in order[place + 1 :] for source in groups[other][1])
        is_safe = len(members) > 1 and not any(map(Glob(pattern).matches, later))
        found.append((number, [pattern] if is_safe else [glob.escape(path_of(s)) for s in members]))
    return found
