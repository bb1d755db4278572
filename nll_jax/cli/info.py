"""`nll info`."""

import argparse
import functools

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.describing import describe
from nll_jax.folders.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_common(parser)


def run(args: argparse.Namespace) -> int:
    return print_run(
        args, functools.partial(describe, args.inputs, options.options_of(Options, args))
    )
