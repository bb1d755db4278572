"""One run of planning, from the names that the user gave to a plan."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.extras import MissingExtraError
from nll_jax.files.archive.meaning import names
from nll_jax.files.datasets.opening import format_of, open_dataset
from nll_jax.folders.encoding import relations
from nll_jax.folders.options import PlanOptions
from nll_jax.folders.sources import Source, collect, is_anything
from nll_jax.format.archive import Kind
from nll_jax.planning import choosing, grouping, sampling
from nll_jax.planning.arrays import Array, Contents, archive_contents
from nll_jax.planning.datasets import dataset_contents
from nll_jax.planning.measuring import ArraySet, scale_of
from nll_jax.planning.plans import Plan, require_free
from nll_jax.planning.results import ArrayPlan, GroupPlan, Rung
from nll_jax.text import describe_error

# How many files are opened in all, and how many bytes of them, beyond one of each group.
_MOST_FILES, _MOST_FILE_BYTES = 96, 2**27
# So many samples are coded for each bound. Of a huge input only a small share is coded, so that
# planning it stays cheap.
_RUN_SAMPLES, _ARRAY_SET_SAMPLES, _HUGE_BYTES, _HUGE_SHARE = 2**23, 2**22, 2**29, 1 / 900
_MOST_SCALE_RATIO = 3
_POINTWISE_SHARES = (0.01, 0.05)


@dataclasses.dataclass
class _Group:
    """Like files, of which those in `opened` stand for all."""

    pattern: str
    members: list[Source]
    opened: list[Contents]
    weight: float
    array_sets: list[ArraySet] = dataclasses.field(default_factory=list)

    @property
    def other_bytes(self) -> float:
        return self.weight * sum(contents.other_bytes for contents in self.opened)

    def arrays(self) -> list[list[Array]]:
        """The group's arrays, in lists that one rule each will bound."""
        by_name: dict[str | None, list[Array]] = {}
        for array in (array for contents in self.opened for array in contents.arrays):
            by_name.setdefault(array.name, []).append(array)
        return list(by_name.values())


def _size(source: Source) -> int:
    status = source.status()
    return status.st_size if status else 0


def _signature(contents: Contents) -> object:
    """Files with one pattern of name may still hold unlike things."""
    return contents.command, frozenset(
        (a.name, a.page.samples.dtype.str[1:], a.page.samples.ndim, a.units, bool(a.kept_exact))
        for a in contents.arrays
    )


def _by_scale(sources: list[Source], opened: dict[Source, Contents]) -> Iterator[list[Source]]:
    """Splits like files where one bound would not suit them all, as with a scene's quiet band."""
    if len(sources) == 1:
        yield sources
        return
    scales = {source: scale_of(opened[source].arrays) for source in sources}
    run: list[Source] = []
    for source in sorted(sources, key=scales.__getitem__):
        if run and scales[source] > _MOST_SCALE_RATIO * scales[run[0]]:
            yield run
            run = []
        run.append(source)
    yield run


class _Planner:
    def __init__(
        self, inputs: Sequence[str], options: PlanOptions, files: contextlib.ExitStack
    ) -> None:
        self._options, self._files = options, files
        self.errors: dict[str, str] = {}
        sources = collect(inputs, is_anything)
        links = relations.links_to(sources)
        self._link_names = {path: [link.name for link in found] for path, found in links.items()}
        checksummed = relations.checksummed(sources, links)
        referred = relations.referred_to(sources, None)
        self._why_exact = {path: "another file refers to it" for path in referred}
        self._why_exact |= {path: "a checksum of its bytes is kept" for path in checksummed}
        self._sizes: dict[Source, int] = {}
        for source in sources:
            try:
                if source.error:
                    raise source.error
                if source.kind == Kind.FILE and not source.why_skipped:
                    self._sizes[source] = _size(source)
            except OSError as error:
                self.errors[source.name] = describe_error(error).removesuffix(f": {source.name}")

    def _open(self, source: Source) -> Contents | None:
        path = source.path or Path()
        try:
            if format_of(path) in ("netCDF-3", "HDF5"):
                return dataset_contents(
                    self._files.enter_context(open_dataset(path)), self._options
                )
            known_as = [source.name, *self._link_names.get(path, ())]
            return archive_contents(source, known_as, self._options, self._why_exact.get(path))
        except MissingExtraError:
            raise
        except (NllError, OSError, MemoryError) as error:
            self.errors[source.name] = describe_error(error)
            return None

    def _kind(self, source: Source) -> object:
        """What marks out an unopened file as one to stay exact, and so of another size."""
        is_named = names.of_file(source.name, "", np.dtype(np.uint8), is_colour=False) is not None
        return self._why_exact.get(source.path or Path()), is_named

    def groups(self) -> Iterator[_Group]:
        patterns = list(grouping.by_pattern(list(self._sizes), self._kind))
        for pattern, members in patterns:
            total = sum(self._sizes[source] for source in members)
            room = _MOST_FILE_BYTES / len(patterns) / max(1, total / len(members))
            wanted = max(1, min(_MOST_FILES // len(patterns), int(room)))
            by_size = sorted(members, key=self._sizes.__getitem__)
            chosen = [by_size[at] for at in sampling.spread(len(members), wanted)]
            opened = {source: found for source in chosen if (found := self._open(source))}
            if len(chosen) < len(members) and opened:
                weight = (total or len(members)) / (
                    sum(self._sizes[s] for s in opened) or len(opened)
                )
                yield _Group(pattern, members, list(opened.values()), weight)
                continue
            alike: dict[object, list[Source]] = {}
            for source, contents in opened.items():
                alike.setdefault(_signature(contents), []).append(source)
            for own in (run for like in alike.values() for run in _by_scale(like, opened)):
                yield _Group(pattern, own, [opened[source] for source in own], 1)

    def _add_array_sets(self, groups: Sequence[_Group]) -> None:
        """Shares the samples out, so that what small arrays leave over goes to the large ones."""
        sets = [(group, arrays) for group in groups for arrays in group.arrays()]
        sizes = [sum(array.size for array in arrays) for _, arrays in sets]
        left: float = _RUN_SAMPLES
        if sum(self._sizes.values()) >= _HUGE_BYTES:
            total = sum(size * group.weight for size, (group, _) in zip(sizes, sets, strict=True))
            left = min(left, total * _HUGE_SHARE)
        budgets = {}
        for done, number in enumerate(sorted(range(len(sets)), key=sizes.__getitem__)):
            # Coding a little more than the budget is worth an answer that needs no sample.
            most = (
                sizes[number] if sizes[number] <= 1.5 * _ARRAY_SET_SAMPLES else _ARRAY_SET_SAMPLES
            )
            budgets[number] = max(1, int(min(most, left / (len(sets) - done))))
            left -= budgets[number]
        for number, (group, arrays) in enumerate(sets):
            group.array_sets.append(ArraySet(arrays, group.weight, budgets[number], self._options))

    def plan(self) -> Plan:
        options, groups = self._options, list(self.groups())
        self._add_array_sets(groups)
        array_sets = [array_set for group in groups for array_set in group.array_sets]
        suggestions = {s: choosing.suggest(s) for s in array_sets if not s.first.kept_exact}
        ladders = {s: choosing.ladder(s, found.tau) for s, found in suggestions.items()}
        chosen = {array_set: found.tau for array_set, found in suggestions.items()}
        sizes = [sum(self._sizes[source] for source in group.members) for group in groups]
        target = options.size or (options.ratio and math.floor(sum(sizes) / options.ratio))
        if target is not None:
            fixed = sum(group.other_bytes for group in groups)
            fixed += sum(
                array_set.rung(0).bytes for array_set in array_sets if array_set not in ladders
            )
            chosen |= choosing.smallest_bounds(ladders, fixed, target)
        found = []
        for number, globs in grouping.globs_in_order([(g.pattern, g.members) for g in groups]):
            group, first = groups[number], groups[number].opened[0]
            extra = round(group.other_bytes) * (len(group.array_sets) == 1)
            arrays = [
                _array_plan(s, ladders.get(s), suggestions.get(s), chosen.get(s), extra)
                for s in group.array_sets
            ]
            count, rest = len(group.members), round(group.other_bytes) - extra
            name = group.pattern.removeprefix("./") if count > 1 else group.members[0].name
            why = None if arrays else first.why_whole
            found.append(
                GroupPlan(
                    name,
                    globs,
                    count,
                    len(group.opened),
                    first.command,
                    sizes[number],
                    rest,
                    arrays,
                    why,
                    first.uncoded,
                )
            )
        return Plan(found, options.effort, None if target is None else int(target), self.errors)


def _array_plan(
    array_set: ArraySet,
    taus: list[float] | None,
    suggestion: choosing.Suggestion | None,
    chosen: float | None,
    extra_bytes: int,
) -> ArrayPlan:
    def rung(tau: float, **settings: Any) -> Rung:
        found = array_set.rung(tau, **settings)
        return dataclasses.replace(found, bytes=found.bytes + extra_bytes)

    first, taus = array_set.first, sorted({0, chosen or 0, *(taus or ())})
    exact = ArrayPlan(
        first.name,
        first.page.samples.shape,
        array_set.dtype.name,
        first.units,
        round(array_set.samples * array_set.weight * array_set.dtype.itemsize),
        (float(array_set.low), float(array_set.high)) if array_set.low <= array_set.high else None,
        array_set.is_sampled,
        list(map(rung, taus)),
        first.kept_exact,
    )
    if suggestion is None:
        return exact
    is_stable = array_set.dtype.kind == "f" or first.chunk_shape
    tried = chosen or taus[max(len(taus) - 2, len(taus) // 2)]
    shares = _POINTWISE_SHARES if choosing.suits_pointwise(array_set) else ()
    return dataclasses.replace(
        exact,
        exact_parts=first.exact_parts,
        noise=array_set.noise.deviation,
        suggested=suggestion.tau,
        reason=suggestion.reason,
        chosen=chosen,
        unstable=rung(tried, stable=False) if is_stable and tried else None,
        pointwise={share: rung(0, pointwise=share) for share in shares},
    )


def plan_files(inputs: Sequence[str], options: PlanOptions) -> Plan:
    """Makes the plan, and writes the rules and the page that the options ask for."""
    for path in filter(None, (options.write_rules, options.html)):
        require_free(path, options.force)
        if any(
            os.path.exists(path) and os.path.exists(n) and os.path.samefile(path, n) for n in inputs
        ):
            raise NllError(f"{path} is an input, which is never replaced")
    with contextlib.ExitStack() as files:
        plan = _Planner(inputs, options, files).plan()
    if not plan.groups and not plan.errors:
        raise NllError(f"there are no files in {', '.join(inputs)}")
    if options.write_rules and plan.groups and plan.reaches_target:
        plan.write_rules(options.write_rules, force=options.force)
    if options.html and plan.groups:
        plan.write_html(options.html, force=options.force)
    return plan
