"""`nll repack`."""

import argparse
import functools
import re
import sys

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.cli.terminal import complain
from nll_jax.folders.options import RepackOptions
from nll_jax.folders.repacking.run import repack_files
from nll_jax.folders.repacking.units import MixedUnitsError

EXAMPLES = """
# Rewrite a netCDF file so that no value moves by more than 0.05 of its own unit.
nll repack in.nc out.nc --tau 0.05
# Write a Zarr store, keeping each variable to within 0.1% of its range.
nll repack in.nc out.zarr --tau 0.001 --relative
# Give each variable of a folder of files its own bound.
nll repack runs packed --rules rules.toml
"""


def _chunks(text: str) -> dict[str, int] | tuple[int, ...]:
    if re.fullmatch(r"\d+([,x]\d+)*", text):
        return tuple(map(int, re.split("[,x]", text)))
    # A slash may stand for the equals sign, as it does in netCDF's own nccopy.
    parts = [re.fullmatch(r"\s*(.+?)\s*[=/]\s*(\d+)\s*", part) for part in text.split(",")]
    if not all(parts):
        raise argparse.ArgumentTypeError(f"expected time=1,lat=180 or 1,180,360, not {text!r}")
    return {part[1]: int(part[2]) for part in parts if part}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="netCDF or HDF5 files, or folders")
    parser.add_argument(
        "output", metavar="OUT", help="a file or a folder; a name that ends in .zarr asks for Zarr"
    )
    options.add_bound(
        parser,
        tau_type=options.number,
        tau_help="the largest error allowed in any value, in physical units",
    )
    options.add_effort(parser)
    parser.add_argument(
        "--stable",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="copies and appends keep their size and bound (the default). Without it, smooth "
        "fields are smaller, but later rewrites are lossless and so larger",
    )
    parser.add_argument(
        "--chunks",
        type=_chunks,
        help="lengths by dimension, as in time=1,lat=180, or by axis, as in 1,180,360",
    )
    parser.add_argument(
        "--plain", action="store_true", help="use deflate, for readers that lack the filter"
    )
    parser.add_argument(
        "--add-error",
        action="store_true",
        help="variables that already have a bound take the new one too, and record the sum",
    )
    options.add_replacing(parser)
    options.add_running(parser)


def run(args: argparse.Namespace) -> int:
    options.check_relative(args)
    asked = options.options_of(RepackOptions, args)
    try:
        return print_run(
            args, functools.partial(repack_files, args.inputs, args.output, asked, None)
        )
    except MixedUnitsError as error:
        refusal, _, rules = str(error).partition("\n")
        complain(refusal)
        print(rules, file=sys.stderr)
        return 1
