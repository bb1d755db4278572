"""A plan in words: for a terminal, for a page, and as a rules file."""

import glob
import json
import re
import textwrap
from collections.abc import Iterator, Sequence

from nll_jax.planning.results import ArrayPlan, GroupPlan
from nll_jax.text import counted, human_bytes, printable

HEADINGS = ("bound", "size (est.)", "ratio", "RMSE", "time (est.)", "")
# Turning `stable` off is worth more than a word only from this saving up.
_NOTABLE_SAVING = 0.02


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"


def with_units(value: float, array: ArrayPlan) -> str:
    return f"{value:.6g}" + f" {array.units}" * bool(array.units and array.units != "1")


def title(group: GroupPlan) -> str:
    files = f"{counted(group.files, 'file')}, " * (group.files > 1)
    return f"{group.name}: {files}{human_bytes(group.source_bytes)}, for `nll {group.command}`"


def group_notes(group: GroupPlan) -> Iterator[str]:
    if group.stored_whole:
        yield f"Stored whole, in about {human_bytes(group.other_bytes)}: {group.stored_whole}."
    if group.opened < group.files:
        yield f"{group.opened} of them were opened, and the others are taken to be alike."
    by_reason: dict[str, list[str]] = {}
    exact = {array.name or "It": array.kept_exact for array in group.arrays if array.kept_exact}
    for name, reason in (group.uncoded | exact).items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        if len(names) > 1:
            reason = re.sub(r"^it\b", "each", reason)
        yield f"{', '.join(names)} will stay exact: {reason}."


def description(array: ArrayPlan) -> str:
    words = (
        f"{array.name}: " * bool(array.name) + f"{array.dtype}, {' x '.join(map(str, array.shape))}"
    )
    if array.range:
        words += f", from {array.range[0]:.6g} to {with_units(array.range[1], array)}"
        words += " in the sample" * array.is_sampled
    words += ", no units stated" * (not array.units)
    return words + (
        f", noise {with_units(float(f'{array.noise:.3g}'), array)}" if array.noise else ""
    )


def rows(group: GroupPlan, array: ArrayPlan) -> Iterator[tuple[str, ...]]:
    """The ratio is to the source for a lone array, and else to the array's own samples."""
    before = group.source_bytes if len(group.arrays) == 1 else array.raw_bytes
    for rung in array.ladder:
        mark = "suggested" if rung.tau == array.suggested else "chosen" * (rung.tau == array.chosen)
        yield (
            with_units(rung.tau, array) if rung.tau else "lossless",
            human_bytes(rung.bytes),
            f"{before / max(rung.bytes, 1):,.1f}",
            f"{rung.rmse:.3g}",
            _duration(rung.seconds),
            "chosen" if rung.tau == array.chosen != array.suggested else mark,
        )


def advice(array: ArrayPlan) -> Iterator[str]:
    if array.suggested is None:
        yield f"No bound is suggested: {array.reason}."
    else:
        bound = with_units(array.suggested, array) if array.suggested else "lossless"
        yield f"Suggested: {bound}, since {array.reason}."
    yield from (f"This will stay exact: {part}." for part in array.exact_parts)
    if array.unstable:
        saving = 1 - array.unstable.bytes / max(array.rung(array.unstable.tau).bytes, 1)
        amount = f"{saving:.0%}" if saving >= _NOTABLE_SAVING else "next to nothing"
        yield f"At {with_units(array.unstable.tau, array)}, --no-stable would save {amount}."
    if array.pointwise:
        sizes = (f"{share:g} gives {human_bytes(r.bytes)}" for share, r in array.pointwise.items())
        yield (
            "Its values span many powers of ten, so a bound relative to each value suits better: "
            f"--pointwise {' and '.join(sizes)}."
        )


def total(source_bytes: int, size: int, target: int | None, effort: int) -> str:
    bounds = "the suggested bounds, and the rest exact" if target is None else "the chosen bounds"
    if target is not None and size > target:
        bounds = f"the largest bounds, which do not reach {human_bytes(target)}"
    return (
        f"Estimate for {bounds}: {human_bytes(source_bytes)} -> {human_bytes(size)}, a ratio of "
        f"{source_bytes / max(size, 1):,.1f}. Times are of one core coding at effort {effort}."
    )


def lines(groups: Sequence[GroupPlan]) -> Iterator[str]:
    for group in sorted(groups, key=lambda group: group.name):
        found = [title(group), *(f"  {note}" for note in group_notes(group))]
        for array in (array for array in group.arrays if not array.kept_exact):
            table = [HEADINGS, *rows(group, array)]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            found.append(f"  {description(array)}")
            found += ["    " + "  ".join(map(str.rjust, row, widths)) for row in table]
            found += [f"    {line}" for line in advice(array)]
        yield from (printable(line.rstrip()) for line in (*found, ""))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 98)]


def _quoted(text: str) -> str:
    """A TOML string. What TOML cannot hold, or a glob would misread, becomes a wildcard."""
    text = "".join(c if c.isprintable() and c != "\\" else "?" for c in text)
    return json.dumps(text, ensure_ascii=False)


def _settings(array: ArrayPlan, effort: int) -> list[str]:
    found = _comment(f"{description(array)}.")
    if array.chosen is not None and array.chosen != array.suggested:
        found += _comment("This is the smallest bound that reaches the size that was asked for.")
    for line in advice(array):
        found += _comment(line)
    others = (f"{rung.tau:g} gives {human_bytes(rung.bytes)}" for rung in array.ladder)
    found += _comment(f"Estimates: tau {', '.join(others)}.")
    tau = array.chosen or 0
    found.append(f"tau = {int(tau) if tau == int(tau) and tau < 2**53 else tau!r}")
    return found + ["only_measurements = true"] * bool(tau) + [f"effort = {effort}"] * (effort != 1)


def rules(groups: Sequence[GroupPlan], effort: int, summary: str) -> str:
    """An array that stays exact by itself needs no rule, unless a later one would take it."""
    found = _comment("Bounds from `nll plan`, in physical units. Give this file to --rules.")
    found += _comment(summary)
    for group in groups:
        found += ["", *_comment(title(group))]
        found += [line for note in group_notes(group) for line in _comment(note)]
        movable = [array for array in group.arrays if not array.kept_exact]
        # A variable's name also matches those of that name in groups, so they come first.
        movable.sort(key=lambda array: (not array.name, -(array.name or "").count("/")))
        for number, files in enumerate(group.globs):
            start = ["", "[[rule]]", f"files = {_quoted(files)}"]
            for array in movable:
                name = [f"arrays = {_quoted(glob.escape(array.name))}"] if array.name else []
                settings = _settings(array, effort)
                found += [*start, *name, *(s for s in settings if not (number and s[0] == "#"))]
            if not movable or (movable[-1].name and group is not groups[-1]):
                found += [*start, "tau = 0", *[f"effort = {effort}"] * (effort != 1)]
    return "\n".join(found) + "\n"
