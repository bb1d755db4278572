"""`nll manifest`."""

import argparse
import functools

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.manifest.rebuilding import rebuild
from nll_jax.folders.options import WritingOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("packed", metavar="PACKED", help="a folder of .nll files")
    parser.add_argument(
        "-f", "--force", action="store_true", help="replace its manifest, and forget missing files"
    )
    options.add_common(parser)


def run(args: argparse.Namespace) -> int:
    return print_run(
        args, functools.partial(rebuild, args.packed, options.options_of(WritingOptions, args))
    )
