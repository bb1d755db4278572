"""Verifies one .nll file."""

import dataclasses
import decimal
import math
import os

from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import fidelity
from nll_jax.files import metadata as meta
from nll_jax.files.archive import judging, restoring
from nll_jax.files.comparison import Verdict
from nll_jax.files.io import windows
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import outline, promises_by_page, taus_by_page
from nll_jax.folders.describing import scaled_tau
from nll_jax.folders.encoding import archiving
from nll_jax.folders.manifest import checking
from nll_jax.folders.manifest.entries import Entry
from nll_jax.folders.options import VerifyOptions
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.samples import decode_all
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Task
from nll_jax.format.archive import Description, Kind, description_if_archive, read_skeleton
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.text import describe_pointwise, describe_tau, plain_tau


@dataclasses.dataclass(frozen=True)
class Check:
    """What one file is held to.

    Attributes:
        original: What it was made from, or why that cannot be found.
        listed: Its entry in a manifest.
        is_earlier: Whether an earlier run packed it from other sources than those given.
    """

    original: Source | NllError | None = None
    listed: Entry | None = None
    is_foreign: bool = False
    is_earlier: bool = False


def _check_restores(file: Container, description: Description, pages: list[Page]) -> None:
    skeleton = read_skeleton(file, description)
    runs = restoring.certain_bytes(description, skeleton, pages, file.limits)
    if description.is_coded and not runs:
        judging.restored_bytes(description, skeleton, pages, file.limits, Scratch())
        return
    for _ in runs or restoring.checked(
        restoring.content(description, skeleton, pages), description.check
    ):
        pass


def _judge(
    file: Container,
    description: Description | None,
    pages: list[Page],
    original: Source,
    content: memoryview,
) -> Verdict:
    if description is None:
        verdict = fidelity.judge(pages, promises_by_page(file), content, file.limits)
        if archiving.is_named_by_others(original, content):
            fault = "decoding would change its name, which another file needs"
            return dataclasses.replace(verdict, faults=(*verdict.faults, fault))
        return verdict
    entry = description.entry
    if entry.kind != original.kind:
        return Verdict(faults=(f"it holds a {entry.kind.name.lower()}, and the original is none",))
    if original.status():
        now = archiving.entry_of(original, entry.cut, entry.ending)
        if not windows.is_same_mode(now.mode, entry.mode):
            meta.not_kept(f"it holds the mode {entry.mode:o}, and the original has {now.mode:o}")
        if now.modified_ns != entry.modified_ns and entry.kind != Kind.FOLDER:
            meta.not_kept("it holds another modification time than the original has")
    return judging.judge(file, description, pages, content, Scratch())


def _rounded_up(error: float, tau: float) -> float:
    """To four digits, or as many more as it takes not to seem past a bound that it keeps."""
    if isinstance(error, int):
        return error
    for digits in range(4, 17):
        short = float(decimal.Context(digits, decimal.ROUND_UP).create_decimal(str(error)))
        if short <= tau or error > tau:
            return short
    return error


def _outcome(
    source: Source,
    original: Source,
    file: Container,
    description: Description | None,
    verdict: Verdict,
) -> Outcome:
    words, bound = _bound_of(file, description)
    figures = f"largest error {_rounded_up(verdict.max_error, _loosest_tau(file))} ({words})"
    if verdict.psnr is not None:
        figures += f", PSNR {verdict.psnr:.2f} dB"
    max_error = verdict.max_error if verdict.max_error < math.inf else None
    fields = {"original": original.name, **bound, "match": verdict.match}
    fields |= {"max_error": max_error, "psnr": verdict.psnr}
    if verdict.faults:
        error = ", ".join(verdict.faults) + f": {figures}" * bool(verdict.max_error)
        return Outcome("failed", fields=fields, error=error)
    return Outcome("ok", [f"{source.name}: sound, {figures}, {verdict.match}"], fields)


def _against(
    source: Source,
    file: Container,
    description: Description | None,
    pages: list[Page],
    original: Source,
) -> Outcome:
    if original.error or original.why_skipped:
        raise original.error or NllError(original.why_skipped)
    is_link = description is not None and description.entry.kind == Kind.LINK
    if is_link and os.path.islink(str(original.path)):
        original = dataclasses.replace(original, kind=Kind.LINK)
    try:
        snapshot = original.snapshot()
        try:
            verdict = _judge(file, description, pages, original, snapshot.content)
        finally:
            snapshot.require_unchanged()
    except NllError as error:
        raise type(error)(f"against {original.name}: {error}") from None
    return _outcome(source, original, file, description, verdict)


def _loosest_tau(file: Container) -> float:
    taus = taus_by_page(file)
    return max((max(tau) if isinstance(tau, tuple) else tau for tau in taus), default=0)


def _bound_of(
    file: Container, description: Description | None = None
) -> tuple[str, dict[str, object]]:
    """A file's bound in words and as fields. Where its pages differ, the loosest is given."""
    taus = taus_by_page(file)
    tau = plain_tau(taus[0] if len(set(taus)) == 1 else file.header.tau)
    words = f"tau {describe_tau(tau)}"
    if (scaled := scaled_tau(file, description)) and scaled != _loosest_tau(file):
        words += f" in stored units, at most {scaled:.6g} when scaled"
    loosest = max(promises_by_page(file), key=lambda bound: bound.pointwise, default=None)
    if not loosest or not loosest.pointwise:
        return words, {"tau": tau}
    words += f"; pointwise {describe_pointwise(loosest.pointwise, loosest.taus)}"
    return words, {"tau": tau, "pointwise": loosest.pointwise}


def verify_file(options: VerifyOptions, task: Task[Check], watcher: Watcher) -> Outcome:
    source, check = task.source, task.plan
    with source.container(options.limits) as file:
        if (check.listed or check.is_foreign) and (wrong := checking.mismatch(file, check.listed)):
            return wrong
        if check.listed and check.is_earlier:
            line = f"{source.name}: from an earlier run, and as the manifest lists it"
            is_listed = check.listed.kind != "folder"
            return Outcome("earlier", [line] * is_listed, _bound_of(file)[1], is_listed=is_listed)
        file.check_length(whole=True)
        description = description_if_archive(file)
        advance = watcher.within(outline(file, with_metadata=False))
        pages, losses = decode_all(file, options.params, Scratch(), salvage=True, progress=advance)
        if losses:
            raise DamagedFileError("; ".join(losses))
        if isinstance(check.original, NllError):
            raise check.original
        if check.original:
            outcome = _against(source, file, description, pages, check.original)
        else:
            if description:
                _check_restores(file, description, pages)
            words, bound = _bound_of(file, description)
            outcome = Outcome("ok", [f"{source.name}: sound, {words}"], bound)
    is_folder = description is not None and description.entry.kind == Kind.FOLDER
    if is_folder and source.depth and outcome.status == "ok":
        outcome = Outcome("ok", is_listed=False)
    return dataclasses.replace(outcome, findings=checking.seen_file(description))
