"""`nll encode`."""

import argparse
import contextlib
import dataclasses
import hashlib
import math
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, run_batch, size_change
from nll_jax.cli.input_files import PIPE, Source, collect, is_image
from nll_jax.cli.outputs import Outputs, scratch_file
from nll_jax.cli.progress import Progress
from nll_jax.cli.terminal import describe_tau
from nll_jax.errors import NllError
from nll_jax.files import mapping, nodata, read_pages
from nll_jax.files import metadata as meta
from nll_jax.files.outline import check_stored_bytes, outline
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.document import Page
from nll_jax.format.params import Params
from nll_jax.format.volume import MAX_AXES, axes_fault


def _number(text: str) -> float:
    """An int if it is whole, unless it is so large that it was meant as a float."""
    try:
        value = nodata.parse(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None
    return int(value) if abs(value) <= 2**53 and value == int(value) else value


def _tau(text: str) -> float | tuple[float, ...]:
    taus = tuple(map(_number, text.split(",")))
    if not all(0 <= tau < math.inf for tau in taus):
        raise argparse.ArgumentTypeError(f"expected finite numbers from 0 up, not {text!r}")
    return taus if len(taus) > 1 else taus[0]


def _axes(text: str) -> str:
    if fault := axes_fault(text.upper(), min(len(text), MAX_AXES)):
        raise argparse.ArgumentTypeError(f"cannot be {text!r}: {fault}")
    return text.upper()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="image files, folders, or - for standard input"
    )
    options.add_output(parser)
    parser.add_argument(
        "--tau",
        type=_tau,
        default=0,
        help="the largest error allowed in any sample, in its own units, or one for each channel "
        "as in 0.5,0.5,0 (default 0: lossless)",
    )
    parser.add_argument(
        "--relative", action="store_true", help="tau is a share of the range of the valid samples"
    )
    parser.add_argument(
        "--axes",
        type=_axes,
        help="a letter for each axis of a .npy array, as in ZYX: Y and X are the plane, C is "
        "channels, and others count slices (default: chosen by a short trial)",
    )
    parser.add_argument(
        "--nodata",
        type=_number,
        metavar="V",
        help="a value that stays exact, and that no other sample takes (default: a GeoTIFF's own)",
    )
    parser.add_argument(
        "--stable",
        action=argparse.BooleanOptionalAction,
        help="encoding the decoded values again changes nothing (default: only for floats)",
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


def fingerprint(image_file: bytes | memoryview) -> bytes:
    return hashlib.blake2b(image_file, digest_size=8).digest()


def _settings(args: argparse.Namespace) -> bytes:
    """The options that decide the samples, in one spelling."""
    words = [f"tau={describe_tau(args.tau)}"]
    words += [f"axes={args.axes}"] * (args.axes is not None)
    words += [f"nodata={args.nodata}"] * (args.nodata is not None)
    words += ["relative"] * args.relative
    words += {None: [], True: ["stable"], False: ["no-stable"]}[args.stable]
    return " ".join(words).encode()


def _finished_pages(
    path: Path, image_file: bytes | memoryview, params: Params, args: argparse.Namespace
) -> list[Page] | None:
    """The outline of `path`, if it is sound and was made from this image with these settings."""
    try:
        file = Container(Source(path, path).map(), options.limits_of(args))
        check_stored_bytes(file)
        pages = outline(file)
    except NllError:
        return None
    metadata = pages[0].metadata
    is_same = (
        metadata.get(meta.SETTINGS, b"tau=%d" % file.header.tau) == _settings(args)
        and file.header.effort == args.effort
        and params.digest.startswith(file.header.model_hash)
        and metadata.get(meta.FINGERPRINT) == fingerprint(image_file)
    )
    return pages if is_same else None


def _pages_to_encode(image_file: bytes | memoryview, args: argparse.Namespace) -> list[Page]:
    from nll_jax.codec import arguments

    pages = read_pages(image_file, limits=options.limits_of(args))
    if args.nodata is not None:
        pages = [nodata.declared(page, args.nodata) for page in pages]
    first, *others = pages
    if first.axes and args.axes not in (None, first.axes):
        meta.not_kept(f"--axes is for .npy arrays; this image's pages have the axes {first.axes}")
    metadata = {**first.metadata, meta.FINGERPRINT: fingerprint(image_file)}
    header_says_all = (
        first.axes
        and _settings(args).removeprefix(b"tau=").isdigit()
        and all(arguments.is_image(page.samples) for page in pages)
    )
    if not header_says_all:
        metadata[meta.SETTINGS] = _settings(args)
    return [dataclasses.replace(first, metadata=metadata, axes=first.axes or args.axes), *others]


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
    from nll_jax.codec.arguments import checked_effort
    from nll_jax.codec.pages import encode_in_pieces

    sources = collect(args.inputs, is_image, args.output)
    outputs = Outputs(args, sources)
    limits = options.limits_of(args)
    params = load_params(args.model)
    checked_effort(params, args.effort)
    progress = Progress()

    def write(pages: list[Page], path: Path | None, source: Source) -> int:
        # Other formats are read into memory whole, so spilling would save little.
        spills = pages[0].metadata[meta.ORIGIN] == b"npy" and mapping.is_large(pages)
        with scratch_file(path) if spills else contextlib.nullcontext() as spill:
            pieces = encode_in_pieces(
                params,
                pages,
                args.tau,
                spill,
                effort=args.effort,
                limits=limits,
                relative=args.relative,
                stable=args.stable,
                progress=progress.within(pages),
            )
            return outputs.write(path, pieces, source)

    def encode_one(source: Source) -> Outcome:
        image_file = source.map()
        if image_file[: len(MAGIC)] == MAGIC:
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
            pages = _pages_to_encode(image_file, args)
            size = write(pages, path, source)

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

    return run_batch(
        args,
        sources,
        encode_one,
        progress=progress,
        stdout_is_taken=outputs.is_pipe,
        with_saving=True,
    )
