"""`nll list`."""

import argparse
import itertools
import json
import sys
from collections.abc import Iterator

from nll_jax.cli import options
from nll_jax.cli.terminal import complain
from nll_jax.folders.manifest.entries import Entry
from nll_jax.folders.manifest.listing import Listing
from nll_jax.folders.options import Options
from nll_jax.text import counted, printable, size_change

EXAMPLES = """
# Show each file's size before and after, and its bound.
nll list packed
# Print the same for a program to read.
nll list packed --json
"""
_COLUMNS = "%15s %15s  %-20s %s\n"
_ROWS_AT_ONCE = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("packed", metavar="PACKED", help="a packed folder")
    options.add_running(parser)
    options.add_limits(parser)


def _bound(entry: Entry) -> str:
    if entry.pointwise:
        return f"pointwise {entry.pointwise:.6g}"
    if entry.tau:
        scaled = f" ({entry.physical_tau:.6g} scaled)" if entry.physical_tau else ""
        return f"tau {entry.tau:.6g}{scaled}"
    return "link" if entry.kind == "link" else "same bytes" if entry.same_bytes else "same samples"


def _row(entry: Entry) -> str:
    size = "unknown" if entry.source_bytes is None else f"{entry.source_bytes:,}"
    return _COLUMNS % (size, f"{entry.bytes:,}", _bound(entry), printable(entry.name))


def _batches(listing: Listing) -> Iterator[list[Entry]]:
    entries = iter(listing)
    return iter(lambda: list(itertools.islice(entries, _ROWS_AT_ONCE)), [])


def _table(listing: Listing) -> Iterator[str]:
    for count, batch in enumerate(_batches(listing)):
        heading = _COLUMNS % ("source bytes", "packed bytes", "comes back with", "name")
        yield heading * (not count) + "".join(map(_row, batch))
    totals = listing.summary
    line = f"{counted(totals['files'], 'file')}, {totals['lossy']:,} of them lossy; "
    is_known = not totals["unknown_source_bytes"]
    line += size_change(totals["source_bytes"], totals["bytes"], with_saving=is_known)
    yield line + f", {totals['unknown_source_bytes']:,} sources not counted" * (not is_known) + "\n"


def _json(listing: Listing) -> Iterator[str]:
    """One object, written as it is read."""
    encode = json.JSONEncoder().encode
    yield '{"files": ['
    for count, batch in enumerate(_batches(listing)):
        yield (",\n" if count else "\n") + encode([entry._asdict() for entry in batch])[1:-1]
    rest = {"summary": listing.summary, "manifest": listing.has_manifest, "errors": listing.faults}
    yield "\n], " + encode(rest)[1:] + "\n"


def run(args: argparse.Namespace) -> int:
    listing = Listing(args.packed, options.options_of(Options, args).limits)
    lines = _json(listing) if args.json else _table(listing)
    sys.stdout.writelines(line for line in lines if args.json or not args.quiet)
    sys.stdout.flush()
    for name, fault in listing.faults.items():
        complain(f"{name}: {fault}")
    if not (listing.has_manifest or listing.faults or args.json):
        complain(f"warning: {args.packed} has no manifest; `nll manifest` gives it one")
    return int(bool(listing.faults))
