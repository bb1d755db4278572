"""`nll verify`."""

import argparse
import functools
import math
import os
import tempfile
from pathlib import Path

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, run_batch
from nll_jax.cli.input_files import PIPE, Source, collect, is_image, is_nll
from nll_jax.cli.progress import Progress
from nll_jax.cli.terminal import describe_tau, plain_tau
from nll_jax.errors import DamagedFileError, NllError
from nll_jax.files import mapping, read_pages
from nll_jax.files.comparison import compare
from nll_jax.files.outline import outline, taus_by_page
from nll_jax.format.container import Container
from nll_jax.format.document import Limits, Page
from nll_jax.format.params import Params


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .nll file, a folder, or -")
    parser.add_argument(
        "original",
        nargs="?",
        metavar="ORIGINAL",
        help="the image it was made from, or the folder that was encoded",
    )
    options.add_own_model(parser)
    options.add_common(parser)


class _Originals:
    """Finds the image of each .nll file in the folder that was encoded, by `nll encode`'s names."""

    def __init__(self, folder: str) -> None:
        self._images = [s for s in collect([folder], is_image) if not s.passed_over]
        self._by_name: dict[Path, list[Source]] = {}
        for image in self._images:
            for name in {image.relative, image.relative.with_suffix("")}:
                self._by_name.setdefault(name, []).append(image)

    def of(self, source: Source) -> Source:
        matches = self._by_name.get(source.relative.with_suffix(""), [])
        exact = [image for image in matches if image.relative == source.relative.with_suffix("")]
        if len(exact or matches) != 1:
            raise NllError(f"{len(matches) or 'no'} originals have its name; verify it by itself")
        return (exact or matches)[0]

    def never_encoded(self, sources: list[Source]) -> list[Source]:
        """A failure for each image that none of `sources` stands for."""
        names = (source.relative.with_suffix("") for source in sources if not source.passed_over)
        covered = {image.path for name in names for image in self._by_name.get(name, [])}
        missing = FileNotFoundError("it has no .nll file")
        return [
            Source(image.path, image.relative, error=missing)
            for image in self._images
            if image.path not in covered
        ]


def _decoded(
    params: Params, data: bytes | memoryview, limits: Limits, progress: Progress
) -> list[Page]:
    """Every page; large ones lie in a temporary file. A refusal names all the damage."""
    from nll_jax.codec.decoder import Decoder

    like = outline(Container(data, limits), with_metadata=False)
    decoder = Decoder(params, data, limits, "auto", salvage=True, progress=progress.within(like))
    if mapping.is_large(like):
        with tempfile.TemporaryFile() as stream:
            arrays = iter(mapping.append_arrays(stream, like))
        pages = decoder.read_pages(lambda shape, dtype: next(arrays))
    else:
        pages = decoder.read_pages()
    if decoder.losses:
        raise DamagedFileError("; ".join(decoder.losses))
    return pages


def run(args: argparse.Namespace) -> int:
    from nll_jax.api import load_params
    from nll_jax.format.model_store import params_for

    if args.file == args.original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    sources = collect([args.file], is_nll)
    originals = None
    if args.original is not None and os.path.isdir(args.original):
        originals = _Originals(args.original)
    if os.path.isdir(args.file) and args.original is not None:
        if originals is None:
            raise NllError(f"{args.file} is a folder, so the original must be a folder too")
        sources += originals.never_encoded(sources)
    limits = options.limits_of(args)
    own_model = None if args.model is None else load_params(args.model)
    progress = Progress()

    def verify_one(source: Source) -> Outcome:
        data = source.map()
        file = Container(data, limits)
        file.check_length(whole=True)
        params = own_model or params_for(file.header.to_bytes(), limits=limits)
        pages, taus = _decoded(params, data, limits, progress), taus_by_page(file)
        tau = plain_tau(taus[0] if len(set(taus)) == 1 else file.header.tau)
        if args.original is None:
            return Outcome("ok", [f"{source.name}: sound, tau {describe_tau(tau)}"], {"tau": tau})

        original = originals.of(source) if originals else collect([args.original], is_image)[0]
        bounds = [each if isinstance(each, tuple) else (each,) for each in taus]
        try:
            found = compare(pages, read_pages(original.map(), limits=limits), bounds)
        except NllError as error:
            raise type(error)(f"against {original.name}: {error}") from None
        faults = found.broken_promises
        figures = f"largest error {found.max_error} (tau {describe_tau(tau)})"
        if found.psnr is not None:
            figures += f", PSNR {found.psnr:.2f} dB"
        elif not (found.max_error or faults):
            figures += ", identical"
        max_error = found.max_error if found.max_error < math.inf else None
        fields = {"original": original.name, "tau": tau, "max_error": max_error}
        outcome = functools.partial(Outcome, fields=fields | {"psnr": found.psnr})
        if faults:
            return outcome("failed", error=f"{', '.join(faults)}: {figures}")
        changed = [f"the metadata {name!r} differs" for name in found.changed_metadata]
        return outcome("ok", [f"{source.name}: sound, {figures}"], warnings=changed)

    return run_batch(args, sources, verify_one, progress=progress)
