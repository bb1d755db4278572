"""`nll info`."""

import argparse
import dataclasses
import math

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, run_batch
from nll_jax.cli.input_files import Source, collect, is_nll
from nll_jax.cli.terminal import describe_tau, plain_tau
from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.outline import outline, taus_by_page
from nll_jax.format.container import Container
from nll_jax.format.volume import axis_length

_BOOKKEEPING = {meta.ORIGIN, meta.FINGERPRINT, meta.SETTINGS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help=".nll files, folders, or - for standard input"
    )
    options.add_common(parser)


def _describe(source: Source, args: argparse.Namespace) -> Outcome:
    file = Container(source.map(), options.limits_of(args))
    header, error = file.info, None
    try:
        file.check_length(whole=True)
        pages = outline(file)
    except DamagedFileError as damage:
        pages, error = outline(file, with_metadata=False), str(damage)
    bits = 8 * header.file_bytes / sum(page.samples.size for page in pages)
    names = {name for page in pages for name in page.metadata} - _BOOKKEEPING
    first = pages[0]
    is_picture = header.axes in ("YX", "YXC")
    sides = header.shape[1::-1] if is_picture else header.shape
    tau = describe_tau(header.tau) + " (lossless)" * (not file.header.tau)
    if len(set(taus_by_page(file))) > 1:
        tau += f" on the first page, and at most {describe_tau(file.header.tau)}"
    nodata = first.nodata if first.nodata is not None and math.isfinite(first.nodata) else None
    origin = first.metadata.get(meta.ORIGIN, b"").decode("latin-1")
    rows = {
        "image" if is_picture else "array": f"{' x '.join(map(str, sides))} {header.dtype.name}",
        "axes": header.axes,
        "channels": axis_length(header.shape, header.axes, "C"),
        "pages": header.pages if header.pages > 1 else "",
        "tau": tau,
        "stable": "yes" if header.stable and header.tau else "",
        "exact channels": ", ".join(map(str, first.exact_channels)) if header.tau else "",
        "no-data": "" if nodata is None else nodata,
        "model": f"{header.model_name} ({header.model_hash}), effort {header.effort}",
        "size": f"{header.file_bytes:,} bytes, {bits:.3f} bits a sample",
        "preview": f"the first {header.preview_bytes:,} bytes" if header.preview_bytes else "",
        "made from": origin,
        "metadata": ", ".join(sorted(names)),
        "format version": header.format_version,
    }
    lines = [f"  {label:<15} {value}" for label, value in rows.items() if value != ""]
    fields = dataclasses.asdict(header) | {
        "dtype": header.dtype.name,
        "bits_per_sample": bits,
        "exact_channels": first.exact_channels,
        "tau": plain_tau(header.tau),
        "nodata": nodata,
        "origin": origin or None,
        "metadata": sorted(names),
    }
    return Outcome("failed" if error else "ok", [source.name, *lines], fields, error)


def run(args: argparse.Namespace) -> int:
    return run_batch(args, collect(args.inputs, is_nll), lambda source: _describe(source, args))
