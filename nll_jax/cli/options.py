"""Options that several subcommands share."""

import argparse
import dataclasses

from nll_jax.api import folders
from nll_jax.files import nodata
from nll_jax.format.document import Limits
from nll_jax.format.volume import MAX_AXES, axes_fault


def count(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def number(text: str) -> float:
    """An int if it is whole, unless it is so large that it was meant as a float."""
    try:
        value = nodata.parse(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None
    return int(value) if abs(value) <= 2**53 and value == int(value) else value


def _axes(text: str) -> str:
    if fault := axes_fault(text.upper(), min(len(text), MAX_AXES)):
        raise argparse.ArgumentTypeError(f"cannot be {text!r}: {fault}")
    return text.upper()


def add_coding(parser: argparse.ArgumentParser) -> None:
    """Adds --axes, --nodata, --effort and --model."""
    parser.add_argument(
        "--axes",
        type=_axes,
        help="a letter for each axis of a .npy array, as in ZYX: Y and X are the plane, C is "
        "channels, and others count slices (default: chosen by a short trial)",
    )
    parser.add_argument(
        "--nodata",
        type=number,
        metavar="V",
        help="a value that stays exact, and that no other sample takes (default: a GeoTIFF's own)",
    )
    parser.add_argument(
        "--effort",
        type=int,
        choices=(0, 1, 2, 3),
        default=1,
        help="higher is smaller, and slower to encode and to decode; 0 has no network (default 1)",
    )
    parser.add_argument(
        "--model",
        help="adaptive (the default), predictive, layered, paper-small, a model file or a "
        "training workdir",
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="a file, a folder, or - for standard output (default: beside each input)",
    )
    add_replacing(parser)


def add_replacing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace existing outputs")
    parser.add_argument(
        "--resume", action="store_true", help="pass over inputs whose output is already made"
    )


def add_own_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", help="your own model file or workdir; a shipped model is found by itself"
    )


def add_reporting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="report as one JSON object")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors and warnings")


def add_common(parser: argparse.ArgumentParser) -> None:
    """Adds --json, --quiet and a flag for each of the limits."""
    add_reporting(parser)
    group = parser.add_argument_group("limits", "A file past one of these is refused.")
    for field in dataclasses.fields(Limits):
        flag = "--" + field.name.replace("_", "-")
        group.add_argument(
            flag, type=count, default=field.default, metavar="N", help=f"default {field.default:,}"
        )


def region(text: str) -> tuple[int, ...] | tuple[slice, ...]:
    """An argparse type."""
    parts = [part.strip() for part in text.split(",")]
    if ":" not in text and len(parts) == 4:
        return tuple(map(count, parts))
    try:
        ends = [[int(end) if end else None for end in part.split(":")] for part in parts]
        return tuple(slice(start, stop) for start, stop in ends)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected TOP,LEFT,HEIGHT,WIDTH, or START:STOP for each axis, not {text!r}"
        ) from None


def options_of(kind: type[folders.Kind], args: argparse.Namespace) -> folders.Kind:
    return folders.options_of(kind, {n: v for n, v in vars(args).items() if n in kind.names()})
