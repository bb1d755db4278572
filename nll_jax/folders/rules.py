"""Rules files, which give bounds by file and by array. See docs/reference/rules.md."""

import dataclasses
import math
import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nll_jax.errors import NllError
from nll_jax.folders.globs import Glob, matches_name
from nll_jax.text import decode_text, describe_error, suggestion

_HEADING = re.compile(r"""\s*\[\[?\s*["']?([^]"'\s]*)""")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_bound(value: Any) -> bool:
    bounds = value if isinstance(value, list) and value else [value]
    return all(_is_number(bound) and 0 <= bound < math.inf for bound in bounds)


def _is_glob(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not re.search(r"[\x00-\x1f]", value)


_GLOB = "a glob in quotes, with / between folders"
# Each key has a test for its value, and words that say what passes the test.
_KEYS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "files": (_is_glob, f'{_GLOB}, such as "ct/**"'),
    "arrays": (_is_glob, f'{_GLOB}, such as "FLUX*"'),
    "tau": (_is_bound, "a number from 0 up, or a list with one for each channel"),
    "pointwise": (
        lambda value: _is_number(value) and 0 <= value < 1,
        "a share of each value from 0 to below 1, such as 0.01 for 1%",
    ),
    "relative": (lambda value: isinstance(value, bool), "true or false"),
    "only_measurements": (lambda value: isinstance(value, bool), "true or false"),
    "stable": (lambda value: isinstance(value, bool), "true or false"),
    "effort": (lambda value: type(value) is int and 0 <= value <= 3, "0, 1, 2 or 3"),
    "nodata": (_is_number, "a number"),
}


@dataclasses.dataclass(frozen=True)
class Rule:
    """One `[[rule]]`. A setting of None follows the run's options.

    Attributes:
        place: Its file and line, for messages.
        tau: The bounds in physical units: one for all channels, or one for each.
    """

    place: str
    files: Glob | None = None
    arrays: str | None = None
    tau: tuple[float, ...] | None = None
    pointwise: float | None = None
    relative: bool | None = None
    stable: bool | None = None
    effort: int | None = None
    nodata: float | None = None
    only_measurements: bool | None = None

    @property
    def has_bound(self) -> bool:
        return self.tau is not None or self.pointwise is not None

    @property
    def may_move(self) -> bool:
        return any(self.tau or ()) or bool(self.pointwise)

    @property
    def meaning(self) -> list[tuple[str, object]]:
        """What the rule asks of a file, in a form that later keys will not change."""
        fields = vars(self).items()
        return sorted((k, v) for k, v in fields if v is not None and k not in ("place", "files"))

    def takes_file(self, paths: Sequence[str]) -> bool:
        """Whether the rule matches a file, which goes by all these `paths`."""
        return self.files is None or any(map(self.files.matches, paths))

    @property
    def unused_warning(self) -> str:
        return (
            f"{self.place}: the rule matches nothing, or only what earlier rules take; "
            "check its spelling, and its upper and lower case"
        )

    def takes_array(self, name: str | None) -> bool:
        return self.arrays is None or matches_name(name or "", self.arrays)

    def is_specific(self, paths: Sequence[str]) -> bool:
        """Whether the rule names an array or this one file, and so may override a guess."""
        if self.only_measurements:
            return False
        names_array = bool((self.arrays or "").strip("*"))
        return names_array or (self.files is not None and any(map(self.files.names, paths)))


NO_RULE = Rule("")


class _LineFinder:
    """Finds the line of a key, which tomllib does not keep."""

    def __init__(self, name: str, text: str) -> None:
        self._name, self._lines = name, text.split("\n")
        self._headings = [
            (number, found[1])
            for number, line in enumerate(self._lines)
            if (found := _HEADING.match(line))
        ]

    def place(self, rule: int | None, key: str = "") -> str:
        """The file and line of a rule's key or heading; with None, of a key outside all rules."""
        starts = [number for number, name in self._headings if name == "rule"]
        if len(starts) <= (rule or 0):
            # The rules are a list of inline tables.
            starts = [n for n, line in enumerate(self._lines) for _ in range(line.count("{"))]
        start = starts[rule] if rule is not None and rule < len(starts) else 0
        setting = re.compile(rf"""(^|[{{,\[])\s*["']?(rule\.)?{re.escape(key)}["']?\s*[=.\]]""")
        later = range(start, len(self._lines) if key else start)
        line = next((n for n in later if setting.search(self._lines[n].partition("#")[0])), start)
        return f"{self._name}, line {line + 1}"

    def in_syntax(self, error: tomllib.TOMLDecodeError) -> NllError:
        cause, _, position = str(error).rpartition(" (at ")
        number = re.match(r"line (\d+)", position)
        line = int(number[1]) if number else len("\n".join(self._lines).rstrip().split("\n"))
        text = self._lines[line - 1].strip()
        key = re.match(r"\w*", text)[0]  # type: ignore[index]
        advice = f"; write {key} = and then {_KEYS[key][1]}" if key in _KEYS else ""
        if "overwrite" in cause or "twice" in cause:
            advice = "; start each rule with [[rule]], and give it each key once"
        return NllError(f"{self._name}, line {line}: cannot read `{text[:80]}` ({cause}){advice}")


def _rule(number: int, table: Mapping[str, Any], lines: _LineFinder) -> Rule:
    for key, value in table.items():
        place = lines.place(number, key)
        if key not in _KEYS:
            advice = suggestion(key, list(_KEYS)) or f"; the keys are {', '.join(_KEYS)}"
            raise NllError(f"{place}: a rule has no key {key!r}{advice}")
        if not _KEYS[key][0](value):
            raise NllError(f"{place}: {key} must be {_KEYS[key][1]}, not {value!r}")
    if not table.keys() - {"files", "arrays"}:
        raise NllError(f"{lines.place(number)}: the rule sets nothing; give it a tau")
    if "relative" in table and "tau" not in table:
        raise NllError(f"{lines.place(number, 'relative')}: relative needs a tau in its rule")
    fields = dict(table)
    if "files" in table:
        fields["files"] = Glob(table["files"])
    if "tau" in table:
        fields["tau"] = tuple(table["tau"] if isinstance(table["tau"], list) else [table["tau"]])
    return Rule(lines.place(number), **fields)


def read_rules(path: str | os.PathLike[str]) -> list[Rule]:
    """Reads a rules file. Its first mistake is an NllError that names the line and the key."""
    name = os.fspath(path)
    try:
        text = decode_text(Path(path).read_bytes())
    except OSError as error:
        raise NllError(f"cannot read the rules: {describe_error(error)}") from None
    lines = _LineFinder(name, text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise lines.in_syntax(error) from None
    for key, tables in document.items():
        is_list = isinstance(tables, list) and all(isinstance(table, dict) for table in tables)
        if key != "rule" or not is_list:
            advice = "start each rule with the line [[rule]]"
            raise NllError(f"{lines.place(None, key)}: {key!r} is not a rule; {advice}")
    if not document.get("rule"):
        raise NllError(f"{name} holds no rule; start each with the line [[rule]]")
    return [_rule(number, table, lines) for number, table in enumerate(document["rule"])]
