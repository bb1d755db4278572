"""`nll decode`."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from nll_jax.cli import options, selection
from nll_jax.cli.batch import Outcome, Status, run_batch, size_change
from nll_jax.cli.input_files import PIPE, Source, collect, is_nll
from nll_jax.cli.outputs import Outputs
from nll_jax.cli.progress import Progress
from nll_jax.errors import NllError
from nll_jax.files import mapping, npy, read_pages, writing
from nll_jax.files import metadata as meta
from nll_jax.files.atomic import is_stream
from nll_jax.format.container import Container
from nll_jax.format.document import Page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--format",
        type=lambda name: writing.format_named(name) or name,
        choices=writing.FORMATS,
        help="default: that of the output's name, or else one that holds everything",
    )
    options.add_own_model(parser)
    parser.add_argument("--page", type=options.count, metavar="N", help="only this page, from 0")
    part = parser.add_mutually_exclusive_group()
    part.add_argument(
        "--region",
        type=selection.region,
        help="only TOP,LEFT,HEIGHT,WIDTH, or a slice for each axis, as in 3:4,0:64,:",
    )
    part.add_argument(
        "--preview", action="store_true", help="only a layered file's lossy layer, with no bound"
    )
    part.add_argument(
        "--salvage", action="store_true", help="recover the sound tiles of a damaged file"
    )
    options.add_common(parser)


def _is_finished(
    path: Path, source: Source, pages: list[Page], format: str, args: argparse.Namespace
) -> bool:
    """Whether `path` is a sound image of the right size that is no older than its input."""
    if source.path is None or path.stat().st_mtime_ns < source.path.stat().st_mtime_ns:
        return False
    try:
        if format == "npy":
            return np.lib.format.open_memmap(path, "r").shape == npy.shape_of(pages)
        found = read_pages(path, limits=options.limits_of(args))
    except (ValueError, EOFError):
        return False
    sizes = [page.samples.shape[:2] for page in writing.pictures(pages)]
    return [page.samples.shape[:2] for page in found] == sizes


def _is_decoded_in_place(pages: list[Page], format: str) -> bool:
    """Whether the tiles go straight into a map of the output."""
    is_verbatim = format == "npy" and not any(meta.MAXIMUM in page.metadata for page in pages)
    return is_verbatim and mapping.is_large(pages)


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
    from nll_jax.codec.decoder import Decoder, Window, allocate
    from nll_jax.format.model_store import params_for

    sources = collect(args.inputs, is_nll, args.output)
    outputs = Outputs(args, sources)
    limits = options.limits_of(args)
    chosen = args.format
    if outputs.file and not is_stream(outputs.file):
        named = writing.format_named(outputs.file.suffix)
        if chosen and named and chosen != named:
            raise NllError(f"--format {chosen} does not agree with the name {outputs.file}")
        chosen = chosen or writing.format_of_path(outputs.file)
    own_model = None if args.model is None else load_params(args.model)
    progress = Progress()

    def decode_one(source: Source) -> Outcome:
        data = source.map()
        file = Container(data, limits)
        if not args.salvage:
            file.check_length(whole=selection.is_whole(args))
        if args.preview and not file.info.preview_bytes:
            raise NllError("the file has no preview; decode it, or encode with the model 'layered'")
        parts = selection.select(file, args)
        format = chosen or writing.default_format([part.page for part in parts])
        if format != "npy":
            parts = selection.as_pictures(file, parts)
        pages = [part.page for part in parts]
        writing.require_holds(pages, format)
        path = outputs.for_decoding(source, format)

        def outcome(status: Status, size: int) -> Outcome:
            change = size_change(len(data), size, with_saving=False)
            result = "already done" if status == "resumed" else change
            fields = {"output": str(path or PIPE), "format": format}
            sizes = {"input_bytes": len(data), "output_bytes": size}
            return Outcome(
                status, [f"{source.name} -> {path or PIPE}: {result}"], {**fields, **sizes}
            )

        if path is not None and outputs.is_taken(path):
            if args.resume and _is_finished(path, source, pages, format, args):
                outputs.claim(path, source)
                return outcome("resumed", path.stat().st_size)
            outputs.require_replaceable(path, args.resume)
        params = own_model or params_for(file.header.to_bytes(), limits=limits)
        decoder = Decoder(params, data, limits, "auto", args.salvage, progress.within(pages))
        if args.salvage or selection.is_whole(args):
            decoder.read_sections()

        def fill(arrays: list[np.ndarray]) -> None:
            pairs = zip(parts, arrays, strict=True)
            decoder.fill([Window(part.number, part.span, out) for part, out in pairs], args.preview)

        if _is_decoded_in_place(pages, format):
            writing.prepare(pages, format)
            with outputs.draft(path, source) as stream:
                npy.write_header(stream, pages)
                size = stream.tell() + sum(page.samples.nbytes for page in pages)
                fill(mapping.append_arrays(stream, pages))
        else:
            pages = [
                dataclasses.replace(page, samples=allocate(page.samples.shape, page.samples.dtype))
                for page in pages
            ]
            fill([page.samples for page in pages])
            size = outputs.write(path, [writing.write_pages(pages, format)], source)
        done = outcome("salvaged" if decoder.losses else "ok", size)
        return dataclasses.replace(done, warnings=decoder.losses)

    return run_batch(args, sources, decode_one, progress=progress, stdout_is_taken=outputs.is_pipe)
