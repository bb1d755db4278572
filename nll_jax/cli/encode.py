"""`nll encode`."""

import argparse
import functools
import math

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.encoding.run import encode_files
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.outputs import is_pipe


def _tau(text: str) -> float | tuple[float, ...]:
    taus = tuple(map(options.number, text.split(",")))
    if not all(0 <= tau < math.inf for tau in taus):
        raise argparse.ArgumentTypeError(f"expected finite numbers from 0 up, not {text!r}")
    return taus if len(taus) > 1 else taus[0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="image files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--archive",
        action="store_true",
        help="take every file, link and folder, and keep names, headers, times and permissions",
    )
    parser.add_argument(
        "--tau",
        type=_tau,
        default=0,
        help="the largest error allowed in any sample, in its own units, or one for each channel "
        "as in 0.5,0.5,0 (default 0: lossless)",
    )
    parser.add_argument(
        "--relative", action="store_true", help="tau is a share of the range of the valid samples"
    )
    parser.add_argument(
        "--pointwise",
        type=float,
        default=0,
        metavar="SHARE",
        help="no float moves by more than this share of its own size, as in 0.01 for 1%%; with "
        "--tau, the looser of the two holds",
    )
    parser.add_argument(
        "--rules", metavar="FILE", help="a TOML file of bounds by file and array, in physical units"
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="every file comes back with the same bytes, and is stored whole if need be",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="say what would happen to each file, and write nothing",
    )
    parser.add_argument(
        "--stable",
        action=argparse.BooleanOptionalAction,
        help="encoding the decoded values again changes nothing (default: only for floats)",
    )
    options.add_coding(parser)
    options.add_common(parser)


def run(args: argparse.Namespace) -> int:
    asked = options.options_of(EncodeOptions, args)
    work = functools.partial(encode_files, args.inputs, args.output, asked, None)
    return print_run(args, work, stdout_is_taken=is_pipe(args.inputs, args.output))
