"""What `nll_jax.plan` finds. Every size and time is an estimate."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Rung:
    """What one bound would give, in physical units.

    Attributes:
        seconds: The time that one core takes to encode.
        pictures: The decoded values and the errors of one plane.
    """

    tau: float
    bytes: int
    rmse: float
    seconds: float
    pictures: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(
        default=None, repr=False, compare=False
    )

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pictures"}


@dataclasses.dataclass(frozen=True)
class ArrayPlan:
    """The plan for one array, or the like arrays of a group's files, in physical units.

    Attributes:
        raw_bytes: The size of its samples, uncompressed.
        noise: The standard deviation of its noise.
        reason: How the bound was suggested, or why none is.
        chosen: The bound that a rules file would give it; None leaves it exact.
        exact_parts: Its channels that stay exact, each with the reason.
        unstable: What the bound in this rung gives with `stable` off.
        pointwise: By share, what a bound relative to each value gives, where that suits better.
    """

    name: str | None
    shape: tuple[int, ...]
    dtype: str
    units: str | None
    raw_bytes: int
    range: tuple[float, float] | None
    is_sampled: bool
    ladder: list[Rung]
    kept_exact: str | None = None
    exact_parts: tuple[str, ...] = ()
    noise: float | None = None
    suggested: float | None = None
    reason: str | None = None
    chosen: float | None = None
    unstable: Rung | None = None
    pointwise: dict[float, Rung] = dataclasses.field(default_factory=dict)

    def rung(self, tau: float | None) -> Rung:
        return next(rung for rung in self.ladder if rung.tau == (tau or 0))

    def as_json(self) -> dict[str, Any]:
        lists = {
            name: list(value) for name, value in vars(self).items() if isinstance(value, tuple)
        }
        return (
            vars(self)
            | lists
            | {
                "ladder": [rung.as_json() for rung in self.ladder],
                "unstable": self.unstable and self.unstable.as_json(),
                "pointwise": [{"pointwise": s, **r.as_json()} for s, r in self.pointwise.items()],
            }
        )


@dataclasses.dataclass(frozen=True)
class GroupPlan:
    """The plan for one file, or for like files.

    Attributes:
        name: The file's name, or a glob that fits the files.
        globs: The globs for a rules file, where they must stand in the order of `Plan.groups`.
        opened: How many of the files were looked into.
        command: The command whose output is estimated.
        other_bytes: What the output takes besides the arrays. A lone array's sizes include that.
        stored_whole: Why it has no arrays.
        uncoded: The variables that count as other bytes, each with why it stays exact.
    """

    name: str
    globs: list[str]
    files: int
    opened: int
    command: str
    source_bytes: int
    other_bytes: int
    arrays: list[ArrayPlan]
    stored_whole: str | None = None
    uncoded: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def bytes(self) -> int:
        """The estimated size with the chosen bounds."""
        return self.other_bytes + sum(array.rung(array.chosen).bytes for array in self.arrays)

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"bytes": self.bytes, "arrays": [a.as_json() for a in self.arrays]}
