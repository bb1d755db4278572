"""Says what became of one source, or what would: its sizes, its bounds, and what stays exact."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from nll_jax.files import metadata as meta
from nll_jax.files.archive.bounds import ArrayBound
from nll_jax.files.archive.packing import WHY_WHOLE_NOTE
from nll_jax.files.archive.recognition import DATASETS, recognise
from nll_jax.files.outline import outline
from nll_jax.folders.encoding.forms import Form
from nll_jax.folders.encoding.plain import PlainImage
from nll_jax.folders.manifest import recording
from nll_jax.folders.manifest.entries import Entry
from nll_jax.folders.report import Outcome, Status
from nll_jax.format.archive import Kind, description_if_archive
from nll_jax.format.container import Container
from nll_jax.text import plain_tau, size_change

_MOST_LINES = 12


class Findings(NamedTuple):
    """What the run needs of one source.

    Attributes:
        rules: The file and line of each rule that matched one of the source's arrays.
    """

    rules: frozenset[str]
    entry: Entry | None = None


def _label(bound: ArrayBound, is_alone: bool) -> str:
    if bound.name or is_alone:
        return f"{bound.name}: " if bound.name else ""
    channels = ", ".join(map(str, bound.channels))
    return f"page {bound.page}{f', channel {channels}' if channels else ''}: "


def _words(bound: ArrayBound) -> str:
    if bound.kept_exact:
        return f"kept exact, because {bound.kept_exact}"
    if bound.pointwise:
        floor = bound.physical_tau or bound.tau
        return f"within {100 * bound.pointwise:g}% of each value" + f", or {floor:.6g}" * bool(
            floor
        )
    if not bound.tau:
        return "exact" + ", because tau rounds down to 0" * bound.is_rounded_to_zero
    words = f"tau {bound.tau:.6g}"
    if bound.physical_tau:
        words += (
            f" in stored units, which is {bound.physical_tau:.6g} {bound.units or 'when scaled'}"
        )
    elif bound.units:
        words += f" {bound.units}"
    if bound.fill_value is not None:
        words += f", and its fill value, {bound.fill_value:g}, stays"
    return words + ", and its zero background stays zero" * bound.keeps_zero


def _bound_lines(bounds: Sequence[ArrayBound], is_all_said: bool) -> list[str]:
    """Arrays that only follow --tau need no line, and those alike share one."""
    by_words: dict[str, list[str]] = {}
    for bound in bounds:
        if (
            is_all_said
            or bound.kept_exact
            or bound.physical_tau
            or bound.keeps_zero
            or bound.fill_value
        ):
            by_words.setdefault(_words(bound), []).append(_label(bound, len(bounds) == 1))
    lines = []
    for words, labels in by_words.items():
        # A raster's overviews repeat the names of its bands.
        names = list(dict.fromkeys(label.removesuffix(": ") for label in labels))
        more = f" and {len(names) - _MOST_LINES} more" * (len(names) > _MOST_LINES)
        start = "; ".join(names[:_MOST_LINES]) + more
        lines.append(f"  {start}: {words}" if start else f"  {words}")
    return lines


def _warn(form: Form) -> None:
    order, asked = form.order, form.matcher
    is_lossy = any(bound.may_move for bound in form.bounds)
    if order.exact_because and is_lossy:
        meta.not_kept(f"a rule lets its samples move, although {order.exact_because}")
    elif order.checksum and asked.may_move:
        meta.not_kept(f"it is kept exact, and tau is not used, because {order.exact_because}")
    asks_share = any(request.tolerance.pointwise for request in asked.requests)
    if asks_share and not is_lossy and any("pointwise" in str(b.kept_exact) for b in form.bounds):
        meta.not_kept("a pointwise bound needs floats, so its integers stay exact; give them a tau")
    if asked.may_move and recognise(form.snapshot.content) in DATASETS:
        meta.not_kept("it stays exact, and tau is not used; `nll repack` bounds netCDF and HDF5")
    if any(bound.is_rounded_to_zero for bound in form.bounds):
        result = "those stay exact" if is_lossy else "lossless"
        meta.not_kept(
            f"tau is less than one step of its integers, so it rounds down to 0: {result}"
        )


def _fields(form: Form, output: str, replaced: str | None) -> dict[str, Any]:
    tau = form.options.tau
    if form.matcher.used and len(asked := {r.tolerance.taus for r in form.matcher.requests}) == 1:
        (taus,) = asked
        tau = plain_tau(taus if len(taus) > 1 else taus[0])
    return {
        "output": output,
        "input_bytes": form.snapshot.size,
        "tau": tau,
        "pointwise": max(
            (bound.pointwise for bound in form.bounds), default=form.options.pointwise
        ),
        "effort": form.matcher.effort,
        "model": form.params.name,
        "arrays": [dataclasses.asdict(b) | {"channels": list(b.channels)} for b in form.bounds],
        "rules": sorted(rule.place for rule in form.matcher.used),
        "replaced": replaced is not None,
    }


def _whole_words(form: Form, why: str | None) -> str:
    is_unused = form.matcher.may_move and form.source.kind == Kind.FILE
    return f"stored whole: {why or 'it is a link'}" + ", so tau is not used" * is_unused


def of_plan(form: Form, output: str, replaced: str | None) -> Outcome:
    """The outcome of a dry run."""
    findings = Findings(frozenset(rule.place for rule in form.matcher.used))
    if form.source.kind == Kind.FOLDER:
        return Outcome("planned", is_listed=False, findings=findings)
    _warn(form)
    how = "would be coded" if form.bounds else f"would be {_whole_words(form, form.why_whole)}"
    how += "; it would replace what is there" * bool(replaced)
    how += f", by {', '.join(sorted(findings.rules))}" * bool(findings.rules)
    lines = [f"{form.source.name} -> {output}: {how}", *_bound_lines(form.bounds, True)]
    fields = _fields(form, output, replaced) | {"stored_whole": form.why_whole}
    return Outcome("planned", lines, fields, findings=findings)


def of_file(
    form: Form, file: Container, output: str, status: Status, replaced: str | None
) -> Outcome:
    """The outcome of a source whose output `file` has been written, or was already there."""
    order, is_new = form.order, status == "ok"
    description = description_if_archive(file)
    rules = form.matcher.used if is_new else (rule for rule, _ in order.rules)
    findings = Findings(frozenset(rule.place for rule in rules))
    if order.place:
        entry = recording.entry_of(order.place, file, description)
        sizes: Any = {"source_bytes": form.snapshot.size, "source_sha256": form.snapshot.sha256}
        findings = findings._replace(entry=entry._replace(**sizes))
    if form.source.kind == Kind.FOLDER:
        return Outcome("ok", is_listed=False, findings=findings)
    pages = outline(file, with_metadata=False)
    bits = 8 * file.file_bytes / sum(page.samples.size for page in pages) if pages else None
    notes = description.notes if description else {}
    why = notes.get(WHY_WHOLE_NOTE, b"it is a link").decode(errors="replace")
    how = f"{bits:.3f} bits a sample" if pages else _whole_words(form, why)
    if isinstance(form, PlainImage):
        same_bytes = form.keeps_bytes(file)
    else:
        same_bytes = description is not None and description.restores_same_bytes
    _warn(form)
    if not (same_bytes or file.header.tau):
        how += "; the samples come back, but the file's bytes may differ"
    if isinstance(form, PlainImage) and file.file_bytes > form.snapshot.size:
        is_lossy_format = recognise(form.snapshot.content) in ("jpg", "webp")
        how += "; --archive would keep its own, smaller bytes" * is_lossy_format
    how += "; it replaces what was there" * bool(replaced)
    result = f"{size_change(form.snapshot.size, file.file_bytes, with_saving=True)}, {how}"
    lines = [f"{form.source.name} -> {output}: {result if is_new else 'already done'}"]
    lines += _bound_lines(form.bounds, bool(form.matcher.used))
    fields = _fields(form, output, replaced) | {
        "output_bytes": file.file_bytes,
        "bits_per_sample": bits,
        "stored_whole": None if pages else why,
        "lossless": not file.header.tau,
        "same_bytes": same_bytes,
    }
    return Outcome(status, lines, fields, findings=findings)
