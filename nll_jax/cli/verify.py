"""`nll verify`."""

import argparse
import functools

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.options import VerifyOptions
from nll_jax.folders.verifying.run import verify_files

EXAMPLES = """
# Decode a file, and check its checksums.
nll verify photo.nll
# Also measure its largest error against the original.
nll verify photo.nll photo.png
# Check that a packed folder holds every original, before you delete them.
nll verify packed scans
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a .nll file, what repack wrote, a folder, or -"
    )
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
    options.add_running(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> int:
    asked = options.options_of(VerifyOptions, args)
    return print_run(args, functools.partial(verify_files, args.file, args.original, asked, None))
