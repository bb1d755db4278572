"""`nll info`."""

import argparse
import dataclasses

from nll_jax.cli import options
from nll_jax.cli.batch import Outcome, run_batch
from nll_jax.cli.input_files import Source, collect, is_nll
from nll_jax.errors import DamagedFileError
from nll_jax.files import metadata as meta
from nll_jax.files.outline import outline
from nll_jax.format.container import Container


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
    names = {name for page in pages for name in page.metadata} - {meta.ORIGIN, meta.FINGERPRINT}
    first = pages[0]
    height, width = header.shape[:2]
    channels = meta.channel_count(first.samples)
    origin = first.metadata.get(meta.ORIGIN, b"").decode("latin-1")
    rows = {
        "image": f"{width} x {height} {header.dtype.name}",
        "channels": channels,
        "pages": header.pages if header.pages > 1 else "",
        "tau": f"{header.tau}{' (lossless)' * (header.tau == 0)}",
        "exact channels": ", ".join(map(str, first.exact_channels)) if header.tau else "",
        "no-data": "" if first.nodata is None else first.nodata,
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
        "nodata": first.nodata,
        "origin": origin or None,
        "metadata": sorted(names),
    }
    return Outcome("failed" if error else "ok", [source.name, *lines], fields, error)


def run(args: argparse.Namespace) -> int:
    return run_batch(args, collect(args.inputs, is_nll), lambda source: _describe(source, args))
