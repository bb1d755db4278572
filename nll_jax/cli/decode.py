"""`nll decode`."""

import argparse
import dataclasses
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, Status, run_batch, size_change
from nll_jax.cli.input_files import PIPE, Source, collect, is_nll
from nll_jax.cli.outputs import Outputs
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import read_pages, writing
from nll_jax.files.atomic import is_stream
from nll_jax.files.excerpt import excerpt
from nll_jax.files.outline import outline
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from nll_jax.format.params import Params


def _region(text: str) -> tuple[int, ...]:
    parts = text.split(",")
    if len(parts) != 4:
        raise argparse.ArgumentTypeError(f"expected TOP,LEFT,HEIGHT,WIDTH, not {text!r}")
    return tuple(options.count(part.strip()) for part in parts)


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
        "--region", type=_region, metavar="TOP,LEFT,HEIGHT,WIDTH", help="only these pixels"
    )
    part.add_argument(
        "--preview", action="store_true", help="only a layered file's lossy layer, with no bound"
    )
    part.add_argument(
        "--salvage", action="store_true", help="recover the sound tiles of a damaged file"
    )
    options.add_common(parser)


def _selection(file: Container, args: argparse.Namespace) -> list[Page]:
    """The outline of the pages that are asked for, each at its full size."""
    from nll_jax.codec.arguments import checked_page_number

    if args.preview:
        # The preview comes before the metadata, so the first part of a file may lack it.
        pages = outline(file, with_metadata=file.missing_bytes <= 0)
    else:
        try:
            pages = outline(file)
        except DamagedFileError:
            if not args.salvage:
                raise
            pages = outline(file, with_metadata=False)
    if args.page is not None:
        return [pages[checked_page_number(args.page, len(pages))]]
    if (args.region or args.preview) and writing.refusal(pages, "npy"):
        raise NllError(f"the file's {len(pages)} pages differ in shape; choose one with --page")
    return pages


def _decode(
    params: Params, data: Buffer, selection: list[Page], args: argparse.Namespace
) -> tuple[list[Page], list[str]]:
    """The pages that are asked for, and a line for each part that is lost."""
    from nll_jax import api
    from nll_jax.codec.pages import decode_pages, salvage_pages

    limits = options.limits_of(args)
    if args.salvage:
        pages, lost = salvage_pages(params, data, limits=limits)
        if args.page is not None:
            pages = [excerpt(pages[args.page], pages[args.page].samples)]
        return pages, lost
    if args.preview:
        samples = api.preview(params, data, page=args.page, limits=limits)
    elif args.region or args.page is not None:
        samples = api.decode(params, data, region=args.region, page=args.page, limits=limits)
    else:
        return decode_pages(params, data, limits=limits), []
    planes = samples if len(selection) > 1 else [samples]
    corner = (args.region or (0, 0))[:2]
    return [excerpt(*pair, *corner) for pair in zip(selection, planes, strict=True)], []


def _is_finished(
    path: Path, source: Source, selection: list[Page], format: str, args: argparse.Namespace
) -> bool:
    """Whether `path` is a sound image of the right size that is no older than its input."""
    if source.path is None or path.stat().st_mtime_ns < source.path.stat().st_mtime_ns:
        return False
    sizes = [args.region[2:] if args.region else page.samples.shape[:2] for page in selection]
    try:
        if format == "npy" and len(selection) > 1:
            import numpy as np

            return np.load(path, mmap_mode="r").shape[:3] == (len(sizes), *sizes[0])
        pages = read_pages(path, limits=options.limits_of(args))
    except (ValueError, EOFError):
        return False
    return [page.samples.shape[:2] for page in pages] == sizes


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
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

    def decode_one(source: Source) -> Outcome:
        data = source.map()
        file = Container(data, limits)
        if not (args.salvage or args.preview or args.region or args.page is not None):
            file.check_length(whole=True)
        selection = _selection(file, args)
        format = chosen or writing.default_format(selection)
        writing.require_holds(selection, format)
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
            if args.resume and _is_finished(path, source, selection, format, args):
                outputs.claim(path, source)
                return outcome("resumed", path.stat().st_size)
            outputs.require_replaceable(path, args.resume)
        pages, lost = _decode(
            own_model or params_for(file.header.to_bytes(), limits=limits), data, selection, args
        )
        image_file = writing.write_pages(pages, format)
        outputs.write(path, image_file, source)
        done = outcome("salvaged" if lost else "ok", len(image_file))
        return dataclasses.replace(done, warnings=lost)

    return run_batch(args, sources, decode_one, stdout_is_taken=outputs.is_pipe)
