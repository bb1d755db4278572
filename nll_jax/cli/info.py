"""`nll info`."""

import argparse
import functools

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.describing import describe
from nll_jax.folders.options import Options

EXAMPLES = """
# Show a file's shape, bound and model.
nll info photo.nll
# Describe every file of a folder, for a program to read.
nll info packed --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_running(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> int:
    return print_run(
        args, functools.partial(describe, args.inputs, options.options_of(Options, args))
    )
