"""`nll encode`."""

import argparse
import os
from pathlib import Path

from nll_jax.cli.batch import run_batch
from nll_jax.cli.encode_options import add_arguments as add_arguments
from nll_jax.errors import NllError
from nll_jax.folders.encoding.encoder import Encoder
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.sources import collect, is_anything, is_image
from nll_jax.format.model_store import DEFAULT_MODEL

_USE_ARCHIVE = "`nll encode --archive` keeps every file"


def _check_archive_folder(args: argparse.Namespace) -> None:
    """Beside their sources, a second run could not tell archives from files to be archived."""
    for name in filter(os.path.isdir, args.inputs):
        top = Path(os.path.abspath(name)).name * (len(args.inputs) > 1)
        if args.output is None or Path(args.output, top).resolve() == Path(name).resolve():
            raise NllError(f"--archive needs an output folder other than {name}; name one with -o")


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
    from nll_jax.codec.arguments import checked_effort

    if args.archive:
        _check_archive_folder(args)
    sources = collect(args.inputs, is_anything if args.archive else is_image, args.output)
    outputs = Outputs(args, sources)
    encoder = Encoder(
        args, load_params(DEFAULT_MODEL if args.model is None else args.model), outputs
    )
    checked_effort(encoder.params, args.effort)
    count = sum(bool(source.passed_over) for source in sources)
    files = "1 file was" if count == 1 else f"{count} files were"
    advice = "devices, pipes and sockets hold no data" if args.archive else _USE_ARCHIVE
    return run_batch(
        args,
        sources,
        encoder.encode,
        turn=encoder.turn,
        progress=encoder.progress,
        stdout_is_taken=outputs.is_pipe,
        with_saving=True,
        warning=f"{files} left out; {advice}" if count else None,
    )
