"""Verifies one .nll file."""

import dataclasses
import math
import os

from nll_jax.errors import NllError
from nll_jax.files import fidelity
from nll_jax.files import metadata as meta
from nll_jax.files.archive import judging, restoring
from nll_jax.files.comparison import Verdict
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import bounds_by_page
from nll_jax.folders.encoding import archiving
from nll_jax.folders.report import Outcome
from nll_jax.folders.sources import Source
from nll_jax.format.archive import Description, Kind, read_skeleton
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.text import describe_tau


def check_restores(file: Container, description: Description, pages: list[Page]) -> None:
    skeleton = read_skeleton(file, description)
    if description.is_coded:
        judging.restored_bytes(description, skeleton, pages, file.limits, Scratch())
        return
    for _ in restoring.checked(restoring.content(description, skeleton, pages), description.check):
        pass


def judge_file(
    file: Container, description: Description | None, pages: list[Page], original: Source
) -> Verdict:
    if original.error or original.passed_over:
        raise original.error or NllError(original.passed_over)
    if description is None:
        content = original.map()
        verdict = fidelity.judge(pages, bounds_by_page(file), content, file.limits)
        if archiving.is_named_by_others(original, content):
            fault = "decoding would change its name, which another file needs"
            return dataclasses.replace(verdict, faults=(*verdict.faults, fault))
        return verdict
    entry = description.entry
    if entry.kind == Kind.LINK and os.path.islink(original.name):
        original = dataclasses.replace(original, kind=Kind.LINK)
    if entry.kind != original.kind:
        return Verdict(faults=(f"it holds a {entry.kind.name.lower()}, and the original is none",))
    if original.status():
        now = archiving.entry_of(original, entry.cut, entry.ending)
        if now.mode != entry.mode:
            meta.not_kept(f"it holds the mode {entry.mode:o}, and the original has {now.mode:o}")
        if now.modified_ns != entry.modified_ns and entry.kind != Kind.FOLDER:
            meta.not_kept("it holds another modification time than the original has")
    return judging.judge(file, description, pages, original.map(), Scratch())


def outcome_of(
    source: Source, original: Source, tau: float | tuple[float, ...], verdict: Verdict
) -> Outcome:
    figures = f"largest error {verdict.max_error} (tau {describe_tau(tau)})"
    if verdict.psnr is not None:
        figures += f", PSNR {verdict.psnr:.2f} dB"
    max_error = verdict.max_error if verdict.max_error < math.inf else None
    fields = {"original": original.name, "tau": tau, "match": verdict.match}
    fields |= {"max_error": max_error, "psnr": verdict.psnr}
    if verdict.faults:
        error = ", ".join(verdict.faults) + f": {figures}" * bool(verdict.max_error)
        return Outcome("failed", fields=fields, error=error)
    return Outcome("ok", [f"{source.name}: sound, {figures}, {verdict.match}"], fields)
