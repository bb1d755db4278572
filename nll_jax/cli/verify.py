"""`nll verify`."""

import argparse
import os
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.batch import run_batch
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import outline, taus_by_page
from nll_jax.folders.options import limits_of
from nll_jax.folders.progress import Progress
from nll_jax.folders.report import Outcome
from nll_jax.folders.samples import decode_all, turn_of
from nll_jax.folders.sources import PIPE, Source, collect, is_image, is_nll
from nll_jax.folders.verifying.originals import Originals
from nll_jax.folders.verifying.verifier import check_restores, judge_file, outcome_of
from nll_jax.format.archive import Kind, read_description
from nll_jax.format.container import Container
from nll_jax.text import describe_tau, plain_tau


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


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params

    if args.file == args.original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    sources, limits = collect([args.file], is_nll), limits_of(args)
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
                check_restores(file, description, pages)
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
                outcome = outcome_of(
                    source, original, tau, judge_file(file, description, pages, original)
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
