"""`nll view`. The page, which web/viewer builds, does the encoding and the decoding."""

import argparse
import contextlib
import threading
import webbrowser
from importlib import resources
from urllib.parse import urlencode

from nll_jax.cli import options
from nll_jax.cli.terminal import complain, describe_written
from nll_jax.errors import NllError
from nll_jax.folders.sources import PIPE
from nll_jax.viewing import contents, loopback

EXAMPLES = """
# Try bounds on a file, and see the error that each leaves.
nll view photo.png
# Compare a compressed file with its original.
nll view photo.nll photo.png
# Save the viewer as one page, on which anyone can drop files.
nll view --save-page viewer.html
"""


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a .nll file, or a file or folder to try bounds on; or drop files on the page",
    )
    parser.add_argument(
        "original", nargs="?", metavar="ORIGINAL", help="what a .nll file was made from"
    )
    parser.add_argument("--variable", metavar="NAME", help="the array of a source to show first")
    options.add_array_layout(parser)
    parser.add_argument("--model", help="your own model file; a shipped model is found by itself")
    parser.add_argument("--port", type=_port, default=0, help="default: any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--save-page", metavar="HTML", help="write the viewer as one page that needs no server"
    )


def _contents(args: argparse.Namespace, files: contextlib.ExitStack) -> contents.Contents:
    for_source = {name: getattr(args, name) for name in ("variable", "axes", "nodata")}
    if args.file is not None and not contents.is_encoded(args.file):
        if args.original is not None or args.model is not None:
            raise NllError(f"{args.file}: it is not a .nll file, so it takes no original or model")
        return contents.of_source(args.file, files, **for_source)
    if args.file == args.original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    found = contents.of_encoded(args.file, args.original, args.model, files)
    if any(value is not None for value in for_source.values()):
        raise NllError("--variable, --axes and --nodata are for a file that is not yet encoded")
    return found


def run(args: argparse.Namespace) -> int:
    page = resources.files("nll_jax.cli").joinpath("viewer.html").read_bytes()
    if args.save_page is not None:
        if args.file is not None:
            raise NllError("the saved page holds no file, so give none; drop files on it instead")
        with open(args.save_page, "xb") as stream:
            stream.write(page)
        print(describe_written([args.save_page]))
        return 0
    with contextlib.ExitStack() as files:
        found = _contents(args, files)
        if found.warning:
            complain(found.warning)
        server = files.enter_context(loopback.Server(args.port, page, found.served))
        address = f"{server.address}?{urlencode(found.query, safe='/')}".removesuffix("?")
        print(f"{address}\nCtrl-C stops the viewer.", flush=True)
        if not args.no_browser:
            # A browser in the terminal would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return 0
