"""What is asked of one source: the run's options, its rules, and what keeps it exact."""

import dataclasses
from pathlib import Path

from nll_jax.files.archive.bounds import Request
from nll_jax.folders.manifest.entries import Entry
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.rules import NO_RULE, Rule
from nll_jax.format.document import Tolerance


@dataclasses.dataclass(frozen=True)
class WorkOrder:
    """All that encoding one source needs to know of the rest of its run.

    Attributes:
        path: The path of its output; None for standard output.
        cut: With `ending`, how the source's name follows from the output's, as in `archive.Entry`.
        rules: The rules that match the file, in order, each with whether it may override a guess.
        link_names: The names of the run's links that lead to the source.
        checksum: Where a checksum of its bytes is kept, if anywhere.
        referrer: A file that refers to it by a UID that would change with its samples.
        place: Its output's path below the packed folder, if that folder has a manifest.
        listed: What the manifest has at that place.
    """

    path: Path | None
    cut: int = 0
    ending: bytes = b""
    rules: tuple[tuple[Rule, bool], ...] = ()
    link_names: tuple[str, ...] = ()
    checksum: str | None = None
    referrer: str | None = None
    place: Path | None = None
    listed: Entry | None = None

    @property
    def exact_because(self) -> str | None:
        if self.checksum:
            return f"{self.checksum} has a checksum of its bytes"
        return self.referrer and f"{self.referrer} refers to it"


class RuleMatcher:
    """Gives the request for each array of one source, by its first rule or the run's options.

    Attributes:
        used: The rules that have matched an array.
        requests: Every request given so far.
    """

    def __init__(self, options: EncodeOptions, order: WorkOrder) -> None:
        self._options, self._order = options, order
        self.used: set[Rule] = set()
        self.requests: list[Request] = []
        self._efforts: list[int] = []

    def __call__(self, name: str | None) -> Request:
        options = self._options
        taking = ((rule, flag) for rule, flag in self._order.rules if rule.takes_array(name))
        rule, is_specific = next(taking, (NO_RULE, False))
        self.used |= {rule} - {NO_RULE}
        self._efforts.append(options.effort if rule.effort is None else rule.effort)
        tolerance = options.tolerance
        if rule.has_bound:
            tolerance = Tolerance(
                rule.tau or (0,), bool(rule.relative), options.stable, rule.pointwise or 0
            )
        if rule.stable is not None:
            tolerance = dataclasses.replace(tolerance, stable=rule.stable)
        nodata = options.nodata if rule.nodata is None else rule.nodata
        request = Request(tolerance, nodata, rule.has_bound, is_specific and rule.has_bound)
        self.requests.append(request)
        return request

    @property
    def effort(self) -> int:
        """A file has one effort: the highest that any of its arrays is to have."""
        return max(self._efforts, default=self._options.effort)

    @property
    def may_move(self) -> bool:
        """Whether anything that was asked lets a sample change."""
        return any(any(r.tolerance.taus) or r.tolerance.pointwise for r in self.requests)

    @property
    def settings(self) -> bytes:
        """What decides the samples, so that --resume can tell whether it would do the same."""
        rules = ((rule.meaning, is_specific) for rule, is_specific in self._order.rules)
        return self._options.settings + b"".join(b" %a" % (each,) for each in rules)
