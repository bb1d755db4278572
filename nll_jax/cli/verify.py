"""`nll verify`."""

import argparse
import dataclasses
import math
import os
from pathlib import Path

from nll_jax.cli import archiving, options
from nll_jax.cli.batch import Outcome, run_batch
from nll_jax.cli.decoding import decode_all, turn_of
from nll_jax.cli.input_files import PIPE, Source, collect, is_image, is_nll
from nll_jax.cli.originals import Originals
from nll_jax.cli.progress import Progress
from nll_jax.cli.terminal import describe_tau, plain_tau
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import fidelity
from nll_jax.files import metadata as meta
from nll_jax.files.archive import judging, restoring
from nll_jax.files.comparison import Verdict
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import bounds_by_page, outline, taus_by_page
from nll_jax.format.archive import Description, Kind, read_description, read_skeleton
from nll_jax.format.container import Container
from nll_jax.format.document import Page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .nll file, a folder, or -")
    parser.add_argument(
        "original",
        nargs="?",
        metavar="ORIGINAL",
        help="the file it was made from, or the folder that was encoded",
    )
    parser.add_argument(
        "--images-only",
        action="store_true",
        help="of the originals that have no .nll file, only images are failures",
    )
    options.add_own_model(parser)
    options.add_common(parser)


def _check_restores(file: Container, description: Description, pages: list[Page]) -> None:
    skeleton = read_skeleton(file, description)
    if description.is_coded:
        judging.restored_bytes(description, skeleton, pages, file.limits, Scratch())
        return
    for _ in restoring.checked(restoring.content(description, skeleton, pages), description.check):
        pass


def _judge(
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


def _outcome(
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


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params

    if args.file == args.original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    sources, limits = collect([args.file], is_nll), options.limits_of(args)
    originals, warning = None, None
    is_link_itself = not os.path.isdir(args.file) and os.path.islink(args.original or "")
    if args.original is not None and os.path.isdir(args.original):
        originals = Originals(args.original, args.file, limits)
    if os.path.isdir(args.file) and args.original is not None:
        if originals is None:
            raise NllError(f"{args.file} is a folder, so the original must be a folder too")
        failures, warning = originals.never_encoded(sources, args.images_only)
        sources += failures
    own_model = None if args.model is None else load_params(args.model)
    progress = Progress()

    def verify_one(source: Source) -> Outcome:
        file = Container(source.map(), limits)
        file.check_length(whole=True)
        description = read_description(file) if file.header.is_archive else None
        kind = description.entry.kind if description else Kind.FILE
        advance = progress.within(outline(file, with_metadata=False))
        pages, losses = decode_all(file, own_model, Scratch(), salvage=True, progress=advance)
        if losses:
            raise DamagedFileError("; ".join(losses))
        taus = taus_by_page(file)
        tau = plain_tau(taus[0] if len(set(taus)) == 1 else file.header.tau)
        if args.original is None:
            if description:
                _check_restores(file, description, pages)
            line = f"{source.name}: sound, tau {describe_tau(tau)}"
            outcome = Outcome("ok", [line], {"tau": tau})
        else:
            if kind == Kind.LINK and is_link_itself:
                original = Source(Path(args.original), Path())
            elif originals:
                original = originals.of(source, file)
            else:
                (original,) = collect([args.original], is_image)
            try:
                outcome = _outcome(
                    source, original, tau, _judge(file, description, pages, original)
                )
            except NllError as error:
                raise type(error)(f"against {original.name}: {error}") from None
        is_quiet = kind == Kind.FOLDER and source.depth and outcome.status == "ok"
        return Outcome("ok", is_listed=False) if is_quiet else outcome

    return run_batch(
        args,
        sources,
        verify_one,
        turn=lambda source: turn_of(source, limits),
        progress=progress,
        warning=warning,
    )
