"""`nll decode`."""

import argparse
import functools

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.files import writing
from nll_jax.folders.decoding.run import decode_files
from nll_jax.folders.options import DecodeOptions
from nll_jax.folders.outputs import is_pipe
from nll_jax.folders.report import Report
from nll_jax.folders.sources import PIPE

EXAMPLES = """
# Turn one file back into an image.
nll decode photo.nll -o back.png
# Restore a packed folder, or only a part of it.
nll decode packed -o restored
nll decode packed -o restored --only 'ct/**'
# Read 256 rows of 512 pixels from the top left corner, without decoding the rest.
nll decode map.nll --region 0,0,256,512 -o corner.tif
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--only",
        action="append",
        metavar="GLOB",
        help="only the files of a folder whose names match, as in 'ct/**'; may be repeated",
    )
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
    options.add_running(parser)
    options.add_limits(parser)


def _destination(output: str | None, report: Report) -> str | None:
    if not (report.summary["ok"] or report.summary["salvaged"]):
        return "nothing was written"
    if output is None:
        return "written beside the inputs"
    return f"written to {'standard output' if output == PIPE else output}"


def run(args: argparse.Namespace) -> int:
    asked = options.options_of(DecodeOptions, args)
    work = functools.partial(decode_files, args.inputs, args.output, asked, None)
    is_piped = is_pipe(args.inputs, args.output)
    destination = functools.partial(_destination, PIPE if is_piped else args.output)
    return print_run(args, work, stdout_is_taken=is_piped, destination=destination)
