"""Options that several subcommands share."""

import argparse
import dataclasses

from nll_jax.format.document import Limits


def count(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="a file, a folder, or - for standard output (default: beside each input)",
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace existing outputs")
    parser.add_argument(
        "--resume", action="store_true", help="pass over inputs whose output is already made"
    )


def add_own_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", help="your own model file or workdir; a shipped model is found by itself"
    )


def add_common(parser: argparse.ArgumentParser) -> None:
    """Adds --json, --quiet and a flag for each of the limits."""
    parser.add_argument("--json", action="store_true", help="report as one JSON object")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors and warnings")
    group = parser.add_argument_group("limits", "A file past one of these is refused.")
    for field in dataclasses.fields(Limits):
        flag = "--" + field.name.replace("_", "-")
        group.add_argument(
            flag, type=count, default=field.default, metavar="N", help=f"default {field.default:,}"
        )


def limits_of(args: argparse.Namespace) -> Limits:
    return Limits(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Limits)})
