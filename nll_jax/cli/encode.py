"""`nll encode`."""

import argparse
import dataclasses
import hashlib
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, run_batch, size_change
from nll_jax.cli.input_files import PIPE, Source, collect, is_image
from nll_jax.cli.outputs import Outputs
from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files import read_pages
from nll_jax.files.outline import check_stored_bytes, outline
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Page
from nll_jax.format.params import Params


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="image files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--tau",
        type=options.count,
        default=0,
        help="the largest error allowed in any sample, in its own units (default 0: lossless)",
    )
    parser.add_argument(
        "--effort",
        type=int,
        choices=(1, 2, 3),
        default=1,
        help="higher is smaller, and slower to encode and to decode (default 1)",
    )
    parser.add_argument(
        "--model",
        default="predictive",
        help="predictive (the default), layered, paper-small, a model file or a training workdir",
    )
    options.add_common(parser)


def fingerprint(image_file: bytes) -> bytes:
    return hashlib.blake2b(image_file, digest_size=8).digest()


def _finished_pages(
    path: Path, image_file: bytes, params: Params, args: argparse.Namespace
) -> list[Page] | None:
    """The outline of `path`, if it is sound and was made from this image with these settings."""
    try:
        file = Container(path.read_bytes(), options.limits_of(args))
        check_stored_bytes(file)
        pages = outline(file)
    except NllError:
        return None
    is_same = (
        (file.header.tau, file.header.effort) == (args.tau, args.effort)
        and params.digest.startswith(file.header.model_hash)
        and pages[0].metadata.get(meta.FINGERPRINT) == fingerprint(image_file)
    )
    return pages if is_same else None


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
    from nll_jax.codec.arguments import checked_effort

    sources = collect(args.inputs, is_image, args.output)
    outputs = Outputs(args, sources)
    limits = options.limits_of(args)
    params = load_params(args.model)
    checked_effort(params, args.effort)

    def encode_one(source: Source) -> Outcome:
        image_file = source.read()
        if image_file.startswith(MAGIC):
            raise NllError("this is already a .nll file; `nll decode` reads it")
        path = outputs.for_encoding(source)
        pages = None
        if path is not None and outputs.is_taken(path):
            pages = _finished_pages(path, image_file, params, args) if args.resume else None
            if pages is None:
                outputs.require_replaceable(path, args.resume)
            else:
                outputs.claim(path, source)
                size = path.stat().st_size
        is_new = pages is None
        if pages is None:
            first, *others = read_pages(image_file, limits=limits)
            metadata = {**first.metadata, meta.FINGERPRINT: fingerprint(image_file)}
            pages = [dataclasses.replace(first, metadata=metadata), *others]
            from nll_jax.codec.pages import encode_pages

            data = encode_pages(params, pages, args.tau, effort=args.effort, limits=limits)
            outputs.write(path, data, source)
            size = len(data)

        bits = 8 * size / sum(page.samples.size for page in pages)
        change = size_change(len(image_file), size, with_saving=True)
        result = f"{change}, {bits:.3f} bits a sample" if is_new else "already done"
        return Outcome(
            "ok" if is_new else "resumed",
            [f"{source.name} -> {path or PIPE}: {result}"],
            {
                "output": str(path or PIPE),
                "input_bytes": len(image_file),
                "output_bytes": size,
                "bits_per_sample": bits,
                "tau": args.tau,
                "effort": args.effort,
                "model": params.name,
            },
        )

    return run_batch(args, sources, encode_one, stdout_is_taken=outputs.is_pipe, with_saving=True)
