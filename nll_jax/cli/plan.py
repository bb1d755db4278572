"""`nll plan`."""

import argparse
import json

from nll_jax.cli import options
from nll_jax.cli.terminal import complain, describe_written
from nll_jax.folders.options import PlanOptions
from nll_jax.planning.run import plan_files

EXAMPLES = """
# Show the size and the error that each bound would give.
nll plan scans
# Find the smallest bounds that make a file 10 times smaller, and save them for --rules.
nll plan in.nc --ratio 10 --write-rules rules.toml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="SOURCE", help="files and folders")
    target = parser.add_mutually_exclusive_group()
    target.add_argument(
        "--ratio", type=float, metavar="R", help="find the smallest bounds that shrink it R times"
    )
    target.add_argument(
        "--size", metavar="BYTES", help="find the smallest bounds that fit it in, say, 50GB"
    )
    parser.add_argument("--write-rules", metavar="FILE", help="save the bounds, for --rules")
    parser.add_argument(
        "--html", metavar="FILE", help="save a page with size against error, and error maps"
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace those two files")
    options.add_coding(parser)
    options.add_running(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> int:
    plan = plan_files(args.inputs, options.options_of(PlanOptions, args))
    if args.json:
        print(json.dumps(plan.as_json(), indent=2))
    elif plan.groups and not args.quiet:
        print(plan)
    for name, error in plan.errors.items():
        complain(f"{name}: {error}")
    if not plan.reaches_target:
        complain("no bounds reach that size" + ", so no rules are written" * bool(args.write_rules))
    written = list(filter(None, (args.write_rules if plan.reaches_target else None, args.html)))
    if written and plan.groups and not (args.json or args.quiet):
        print(describe_written(written))
    return int(not plan.ok)
