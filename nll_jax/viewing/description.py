"""What the page is told of an array. web/viewer/meaning.ts and trials.ts have the same fields."""

import dataclasses
import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nll_jax.format.document import Page
from nll_jax.format.volume import Span

# A last axis this short holds channels.
MOST_CHANNELS = 4


@dataclasses.dataclass(frozen=True)
class Axis:
    """`labels` has a coordinate or a name for each index, or is empty."""

    name: str
    units: str = ""
    labels: Sequence[str] = ()


@dataclasses.dataclass(frozen=True)
class Scale:
    """A physical value is `sample * slope + offset`."""

    units: str = ""
    slope: float = 1
    offset: float = 0


@dataclasses.dataclass(frozen=True)
class Meaning:
    """How to show an array.

    Attributes:
        axes: One for each axis, or none if they have only their letters.
        scales: One for all channels, or one for each.
        missing: Stored values that stand for no measurement, as those outside `valid` do.
        palette: Red, green, blue and alpha of 8 bits, for each stored value from 0 up.
        colours: The channels that are red, green and blue, if there are three or more.
        is_upwards: Whether the first row belongs at the bottom.
        is_grey: Whether its users expect grey, and not a colour map.
        window: The physical values at the two ends of the colour map, if the file states them.
    """

    axes: Sequence[Axis] = ()
    scales: Sequence[Scale] = (Scale(),)
    missing: Sequence[float] = ()
    valid: tuple[float | None, float | None] = (None, None)
    palette: Sequence[Sequence[int]] = ()
    colours: Sequence[int] = (0, 1, 2)
    is_upwards: bool = False
    is_inverted: bool = False
    is_grey: bool = False
    window: tuple[float, float] | None = None
    attributes: Sequence[tuple[str, str]] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Array:
    """An array that is not yet encoded.

    Attributes:
        page: Its shape, dtype, axes, no-data, kept values and exact channels. It has no samples.
        block: The shape of the pieces that the web page encodes separately.
        stored_tau: Turns a physical bound into the stored one that the offered command will use.
        step: The physical units in one stored unit.
        has_own_axes: False if the encoder will choose the axes, so `page.axes` are only for show.
    """

    name: str
    page: Page
    block: tuple[int, ...]
    read: Callable[[Span], np.ndarray]
    meaning: Callable[[], Meaning]
    stored_tau: Callable[[float], float]
    step: float
    kept_exact: str | None
    title: str = ""
    has_own_axes: bool = True
    stable: bool | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Opened:
    """A source, and the command that would write it.

    Attributes:
        command: Its words, without the bound and the effort.
        is_physical: Whether that command's `--tau` is in physical units.
        has_names: Whether a rule can name each array.
        warning: What is left out of the view, if anything.
    """

    arrays: Sequence[Array]
    size: int
    command: Sequence[str]
    is_physical: bool = False
    has_names: bool = False
    warning: str | None = None


def axes_for(shape: Sequence[int]) -> str:
    """Letters that make a plane of the last two axes that are long enough to be its sides."""
    long = [axis for axis, length in enumerate(shape) if length > MOST_CHANNELS]
    if len(long) < 2:
        long = [axis for axis, length in enumerate(shape) if length > 1] or [len(shape) - 1]
    plane, others = dict(zip(reversed(long), "XY", strict=False)), iter("TUVWSRQP")
    return "".join(plane.get(axis) or next(others) for axis in range(len(shape)))


def _fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {re.sub("_(.)", lambda found: found[1].upper(), name): value for name, value in pairs}


def as_json(value: Any) -> bytes:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value, dict_factory=_fields)
    return json.dumps(value, allow_nan=False).encode()
