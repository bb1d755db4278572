"""Options that several subcommands share."""

import argparse
import dataclasses
import os
import re
from collections.abc import Callable

from nll_jax.api import folders
from nll_jax.cli.terminal import complain
from nll_jax.errors import NllError
from nll_jax.files import nodata
from nll_jax.format.document import Limits
from nll_jax.format.volume import MAX_AXES, axes_fault

EFFORTS = (0, 1, 2, 3)


def count(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def positive(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, not {text!r}")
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


def add_bound(
    parser: argparse.ArgumentParser, *, tau_type: Callable[[str], object], tau_help: str
) -> None:
    """Adds --tau, --relative, --pointwise, --rules and --dry-run."""
    parser.add_argument("--tau", type=tau_type, default=0, help=f"{tau_help} (default 0: lossless)")
    parser.add_argument(
        "--relative", action="store_true", help="tau is a share of the range of each array's values"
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
        "--dry-run", action="store_true", help="say which bound each array would get; write nothing"
    )


def add_effort(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--effort",
        type=int,
        choices=EFFORTS,
        default=1,
        help="higher is smaller, and slower to encode and to decode; 0 has no network (default 1)",
    )


def add_array_layout(parser: argparse.ArgumentParser) -> None:
    """Adds --axes and --nodata, which say what a source's own header does not."""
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


def add_coding(parser: argparse.ArgumentParser) -> None:
    """Adds --axes, --nodata, --effort and --model."""
    add_array_layout(parser)
    add_effort(parser)
    parser.add_argument(
        "--model",
        help="adaptive (the default), predictive, layered, paper-small, a model file or a "
        "training workdir",
    )


def add_jobs(
    parser: argparse.ArgumentParser, help: str = "use at most N cores (default: all)"
) -> None:
    parser.add_argument("-j", "--jobs", type=positive, metavar="N", help=help)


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


def add_running(parser: argparse.ArgumentParser) -> None:
    """Adds --jobs, --json and --quiet."""
    add_jobs(parser)
    parser.add_argument("--json", action="store_true", help="report as one JSON object")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors and warnings")


def add_limits(parser: argparse.ArgumentParser) -> None:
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


def check_relative(args: argparse.Namespace) -> None:
    """--relative only says how to read --tau, but is easily taken for the bound itself."""
    if not args.relative or args.tau or args.rules:
        return
    advice = "--relative takes no number of its own: write it as in --relative --tau 0.001"
    if any(re.fullmatch(r"[\d.e%-]+", name) and not os.path.lexists(name) for name in args.inputs):
        raise NllError(advice)
    complain(f"warning: there is no --tau to be relative; {advice}")


def options_of(kind: type[folders.Kind], args: argparse.Namespace) -> folders.Kind:
    """The flags that `kind` has a field for, checked as the public functions check keywords."""
    return folders.options_of(kind, {n: v for n, v in vars(args).items() if n in kind.names()})
