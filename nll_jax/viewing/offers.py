"""The bounds that the slider offers for an array, and the command that would write them."""

import dataclasses
import glob
import json
import math
import os
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from nll_jax.format.volume import axis_length
from nll_jax.viewing.description import Array, Opened

_ROUND = ("1", "1.5", "2", "3", "5", "7")
# The slider's ends and its start are these shares of the range.
_TIGHTEST, _FIRST, _LOOSEST = 1e-5, 2e-3, 0.2


@dataclasses.dataclass(frozen=True)
class Ladder:
    """Round physical bounds from 0 up, and the one to start from."""

    rungs: Sequence[float]
    first: float


@dataclasses.dataclass(frozen=True)
class Offer:
    """`taus` has each channel's bound in stored units, and `command` is for a POSIX shell."""

    taus: Sequence[float]
    command: str


def _width(array: Array) -> float:
    """The physical range of the first of a few blocks that has one."""
    meaning, shape = array.meaning(), array.page.samples.shape
    low, high = meaning.valid
    for share in (0.5, 0, 0.25, 0.75):
        starts = (int(share * n) // side * side for n, side in zip(shape, array.block, strict=True))
        box = zip(starts, array.block, shape, strict=True)
        samples = array.read(tuple(slice(at, min(at + side, end)) for at, side, end in box))
        values = samples[np.isfinite(samples)].astype(np.float64)
        is_valid = ~np.isin(values, meaning.missing) & (values != array.page.nodata)
        is_valid &= (low is None or values >= low) & (high is None or values <= high)
        values = values[is_valid]
        if values.size and values.min() < values.max():
            return min((float(values.max()) - float(values.min())) * array.step, 1e300)
    return array.step


def ladder(array: Array) -> Ladder:
    if array.kept_exact:
        return Ladder([0], 0)
    dtype, width = array.page.samples.dtype, max(_width(array), 1e-300)
    least = width * _TIGHTEST if dtype.kind == "f" else max(width * _TIGHTEST, array.step)
    most = max(width * _LOOSEST, 4 * least)
    powers = range(math.floor(math.log10(least)), math.ceil(math.log10(most)) + 1)
    rungs = [float(f"{digits}e{power}") for power in powers for digits in _ROUND]
    rungs = [tau for tau in rungs if least <= tau <= most]
    if dtype.kind != "f":
        # Of the bounds that allow the same number of steps, only the least is offered.
        by_steps = {math.floor(tau / array.step + 1e-9): tau for tau in reversed(rungs)}
        rungs = sorted(by_steps.values())
    wanted = max(width * _FIRST, 2 * array.step * (dtype.kind != "f"))
    return Ladder([0, *rungs], min(rungs, key=lambda tau: abs(math.log(tau / wanted))))


def quoted(word: str) -> str:
    """What cannot be seen or copied, such as a byte that is not UTF-8, is written in octal."""
    if word.isprintable():
        return shlex.quote(word)
    octal = "".join(
        letter
        if letter.isalnum() or letter in " ./_"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(letter))
        for letter in word
    )
    return f"\"$(printf '{octal}')\""


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _rule(array: Array, tau: float, source: Opened) -> list[str]:
    # A bare name would also take the variables of that name in other groups.
    is_shared = any(other.name.endswith(f"/{array.name}") for other in source.arrays)
    name = glob.escape("/" * (is_shared and source.is_physical) + array.name)
    name = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "?", name)
    return ["[[rule]]", f"arrays = {json.dumps(name, ensure_ascii=False)}", f"tau = {_number(tau)}"]


def _stored_tau(array: Array, tau: float) -> float:
    return 0 if array.kept_exact or not tau else array.stored_tau(tau)


def has_own_bounds(source: Opened) -> bool:
    """Whether each array has its own bound. Otherwise one tau serves the whole source."""
    return source.has_names and sum(not array.kept_exact for array in source.arrays) > 1


def offer(source: Opened, number: int, bounds: Mapping[int, float], effort: int) -> Offer:
    """`bounds` are physical, by the number of their array. The array `number` is in view."""
    array, words, rules = source.arrays[number], list(source.command), []
    stored = _stored_tau(array, bounds[number])
    if has_own_bounds(source):
        for other, tau in sorted(bounds.items()):
            each = source.arrays[other]
            if steps := _stored_tau(each, tau):
                # `nll encode` divides in binary, where 0.3 is less than three steps of 0.1.
                is_short = each.page.samples.dtype.kind != "f" and not source.is_physical
                if is_short and each.step != 1:
                    tau = max(tau, float(f"{(steps + 1e-3) * each.step:.9g}"))
                rules += _rule(each, tau, source)
        words += ["--rules", "/dev/stdin"] * bool(rules)
    elif stored:
        words += ["--tau", _number(bounds[number] if source.is_physical else stored)]
    words += ["--effort", str(effort)] * (effort != 1)
    command = " ".join(map(quoted, words))
    if rules:
        command = f"printf '%s\\n' {' '.join(map(quoted, rules))} | {command}"
    channels = range(axis_length(array.page.samples.shape, array.page.axes or "", "C"))
    return Offer([stored * (c not in array.page.exact_channels) for c in channels], command)
