"""A whole plan, and the forms in which it can be shown and saved."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from nll_jax.errors import NllError
from nll_jax.files.io.atomic import write_atomically
from nll_jax.planning import wording
from nll_jax.planning.results import GroupPlan


@dataclasses.dataclass(frozen=True, repr=False)
class Plan:
    """What `nll_jax.plan` returns. `print` shows its table, and a notebook its plot too.

    Attributes:
        target_bytes: What a ratio or a size asked for.
        errors: By name, why a file could not be looked at.
    """

    groups: list[GroupPlan]
    effort: int
    target_bytes: int | None = None
    errors: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def source_bytes(self) -> int:
        return sum(group.source_bytes for group in self.groups)

    @property
    def bytes(self) -> int:
        """The estimated size with the chosen bounds."""
        return sum(group.bytes for group in self.groups)

    @property
    def reaches_target(self) -> bool:
        return self.target_bytes is None or self.bytes <= self.target_bytes

    @property
    def ok(self) -> bool:
        return self.reaches_target and not self.errors

    def as_json(self) -> dict[str, Any]:
        names = ("effort", "source_bytes", "bytes", "target_bytes", "reaches_target")
        summary = {name: getattr(self, name) for name in names} | {"is_estimate": True}
        groups = [group.as_json() for group in self.groups]
        return {"groups": groups, "summary": summary, "errors": self.errors}

    def write_rules(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Saves the chosen bounds, for `rules=` and `--rules`."""
        if not self.reaches_target:
            raise NllError("no bounds reach that size, so no rules are written")
        _save(path, wording.rules(self.groups, self.effort, self._total()), force)

    def write_html(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Saves one page, with size against error and an error map for each bound."""
        from nll_jax.planning import page

        _save(path, page.whole(self.groups, self._total()), force)

    def _total(self) -> str:
        return wording.total(self.source_bytes, self.bytes, self.target_bytes, self.effort)

    def __repr__(self) -> str:
        return "\n".join([*wording.lines(self.groups), self._total()])

    def _repr_html_(self) -> str:
        from nll_jax.planning import page

        return page.fragment(self.groups, self._total(), with_pictures=False)


def require_free(path: str | os.PathLike[str], force: bool) -> None:
    if os.path.isdir(path):
        raise NllError(f"{path} is a folder")
    if os.path.isfile(path) and not force:
        raise NllError(f"{path} exists; --force replaces it")


def _save(path: str | os.PathLike[str], text: str, force: bool) -> None:
    require_free(path, force)
    write_atomically(Path(path), text.encode(errors="replace"), overwrite=force)
