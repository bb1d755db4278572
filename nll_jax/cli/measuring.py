"""The options that `nll eval` and `nll bench` share."""

import argparse
import math
from collections.abc import Sequence

from nll_jax.cli.options import EFFORTS
from nll_jax.extras import has_jax, require, require_jax
from nll_jax.format.model_store import DEFAULT_MODEL


def bound(text: str) -> float:
    """An argparse type. A whole number becomes an int, so that 2.0 finds the results of 2."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number from 0 up, not {text!r}")
    return int(value) if value.is_integer() and value <= 2**53 else value


def add_choices(
    parser: argparse.ArgumentParser,
    *,
    experiments: Sequence[str],
    efforts: Sequence[int],
    peers: str,
    taus: str,
) -> None:
    """Adds the flags that choose what is measured. `peers` and `taus` describe the defaults."""
    parser.add_argument(
        "--models",
        nargs="*",
        default=[DEFAULT_MODEL, "layered"],
        metavar="MODEL",
        help="shipped names, model files or workdirs (default: adaptive layered)",
    )
    parser.add_argument(
        "--efforts",
        nargs="+",
        type=int,
        choices=EFFORTS,
        default=efforts,
        metavar="EFFORT",
        help=f"each model runs at those that it has (default: {' '.join(map(str, efforts))})",
    )
    parser.add_argument("--taus", nargs="+", type=bound, metavar="TAU", help=f"(default: {taus})")
    parser.add_argument(
        "--relative",
        action="store_true",
        help="each tau is a share of an array's valid range (default taus: 0.01 0.001 0.0001)",
    )
    parser.add_argument(
        "--no-stable",
        action="store_true",
        help="measure arrays with stable=False too, which lets floats use the smooth method",
    )
    parser.add_argument(
        "--peers", nargs="*", metavar="PEER", help=f"other codecs, or none (default: {peers})"
    )
    parser.add_argument(
        "--experiments",
        nargs="+",
        choices=experiments,
        default=experiments,
        metavar="NAME",
        help=f"any of {', '.join(experiments)} (default: all)",
    )


def require_eval_extra(*, with_jax: bool) -> None:
    """Names all that is missing now, in one command, rather than after the measurements."""
    from nll_jax.files.formats import jpeg_ls

    extras = "eval jax" if with_jax and not has_jax() else "eval"
    for module in ("jinja2", "matplotlib"):
        require(module, extras)
    jpeg_ls.version(extras)
    if with_jax:
        require_jax("this measurement")
