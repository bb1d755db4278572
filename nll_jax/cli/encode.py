"""`nll encode`."""

import argparse
import functools
import math

from nll_jax.cli import options
from nll_jax.cli.printing import print_run
from nll_jax.folders.encoding.run import encode_files
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.outputs import is_pipe

EXAMPLES = """
# Compress a photograph to photo.nll, so that no sample moves by more than 2.
nll encode photo.png --tau 2
# Pack every file of a folder without loss, keeping names, headers and times.
nll encode --archive scans -o packed
# Compress an array of floats to within 0.1% of its range, on at most 4 cores.
nll encode wind.npy --tau 0.001 --relative --jobs 4
# See what a file of bounds would do to each file, before anything is written.
nll encode --archive scans -o packed --rules rules.toml --dry-run
"""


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
    options.add_bound(
        parser,
        tau_type=_tau,
        tau_help="the largest error allowed in any sample, in its own units, or one for each "
        "channel as in 0.5,0.5,0",
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="every file comes back with the same bytes, and is stored whole if need be",
    )
    parser.add_argument(
        "--stable",
        action=argparse.BooleanOptionalAction,
        help="encoding the decoded values again changes nothing (default: only for floats)",
    )
    options.add_coding(parser)
    options.add_running(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> int:
    options.check_relative(args)
    asked = options.options_of(EncodeOptions, args)
    work = functools.partial(encode_files, args.inputs, args.output, asked, None)
    return print_run(args, work, stdout_is_taken=is_pipe(args.inputs, args.output))
