"""What the options of a run mean."""

import argparse
import dataclasses

from nll_jax.format.document import Limits
from nll_jax.text import describe_tau


def limits_of(args: argparse.Namespace) -> Limits:
    return Limits(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Limits)})


def settings_of(args: argparse.Namespace) -> bytes:
    """The options that decide the samples, in one spelling."""
    words = [f"tau={describe_tau(args.tau)}"]
    words += [f"axes={args.axes}"] * (args.axes is not None)
    words += [f"nodata={args.nodata}"] * (args.nodata is not None)
    words += ["relative"] * args.relative
    words += {None: [], True: ["stable"], False: ["no-stable"]}[args.stable]
    return " ".join(words).encode()
