"""`nll manifest`."""

import argparse
import functools
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.cli.terminal import describe_written
from nll_jax.folders.manifest.entries import MANIFEST
from nll_jax.folders.manifest.rebuilding import rebuild
from nll_jax.folders.options import WritingOptions

EXAMPLES = """
# Record which files the folder holds, so that `nll verify` notices if one goes missing.
nll manifest packed
# Record them again, after you have deleted some on purpose.
nll manifest packed --force
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("packed", metavar="PACKED", help="a folder of .nll files")
    parser.add_argument(
        "-f", "--force", action="store_true", help="replace its manifest, and forget missing files"
    )
    options.add_running(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> int:
    work = functools.partial(rebuild, args.packed, options.options_of(WritingOptions, args))
    manifest = Path(args.packed, MANIFEST)
    return print_run(args, work, destination=lambda report: describe_written([manifest]))
