"""`nll decode`."""

import argparse

from nll_jax.cli import options
from nll_jax.cli.batch import run_batch
from nll_jax.files import writing
from nll_jax.folders.decoding.decoder import FileDecoder
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.samples import turn_of
from nll_jax.folders.sources import collect, is_nll


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--format",
        type=lambda name: writing.format_named(name) or name,
        choices=writing.FORMATS,
        help="default: that of the output's name, or else one that holds everything",
    )
    options.add_own_model(parser)
    parser.add_argument("--page", type=options.count, metavar="N", help="only this page, from 0")
    part = parser.add_mutually_exclusive_group()
    part.add_argument(
        "--region",
        type=options.region,
        help="only TOP,LEFT,HEIGHT,WIDTH, or a slice for each axis, as in 3:4,0:64,:",
    )
    part.add_argument(
        "--preview", action="store_true", help="only a layered file's lossy layer, with no bound"
    )
    part.add_argument(
        "--salvage", action="store_true", help="recover the sound tiles of a damaged file"
    )
    options.add_common(parser)


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params

    sources = collect(args.inputs, is_nll, args.output)
    outputs = Outputs(args, sources)
    decoder = FileDecoder(args, outputs, None if args.model is None else load_params(args.model))
    return run_batch(
        args,
        sources,
        decoder.decode,
        turn=lambda source: turn_of(source, decoder.limits),
        progress=decoder.progress,
        stdout_is_taken=outputs.is_pipe,
    )
