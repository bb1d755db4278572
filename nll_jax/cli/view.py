"""`nll view`. The page, which web/viewer builds, does the decoding."""

import argparse
import contextlib
import io
import threading
import warnings
import webbrowser
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from nll_jax.cli import loopback
from nll_jax.errors import NllError
from nll_jax.files import read_pages
from nll_jax.files.archive import judging, recognition
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.files.outline import outline
from nll_jax.folders.sources import PIPE, Source
from nll_jax.format.archive import read_description
from nll_jax.format.container import Container
from nll_jax.format.document import Limits, Page
from nll_jax.text import describe_error, printable


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a .nll file; without one, drop files on the page"
    )
    parser.add_argument(
        "original", nargs="?", metavar="ORIGINAL", help="what it was made from, for the error map"
    )
    parser.add_argument("--model", help="your own model file; a shipped model is found by itself")
    parser.add_argument("--port", type=_port, default=0, help="default: any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--save-page", metavar="HTML", help="write the viewer as one page that needs no server"
    )


def _content(name: str) -> memoryview:
    return Source(None if name == PIPE else Path(name), Path(name)).snapshot(None).content


def _viewable(data: memoryview) -> Container:
    file = Container(data, Limits())
    if file.info.preview_bytes:
        raise NllError("the viewer does not support files of a layered model; use nll decode")
    if not file.info.pages:
        raise NllError("it was archived whole, and has no samples to show")
    return file


def _original_pages(data: memoryview, file: Container) -> Sequence[Page]:
    """Read in the way that `file` was made."""
    if file.header.is_archive:
        stacks = judging.APART not in read_description(file).notes
        return recognition.survey(data, file.limits, Scratch(), stacks).pages
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotKeptWarning)
        return read_pages(data)


def _as_npy(data: memoryview, file: Container) -> list[memoryview]:
    """An original of any format as what the page reads: a .npy file for each page, joined."""
    shapes = [page.samples.shape for page in outline(file, with_metadata=False)]
    arrays = [page.samples for page in _original_pages(data, file)]
    if len(arrays) == 1 < len(shapes) and len(arrays[0]) == len(shapes):
        arrays = list(arrays[0])
    elif len(shapes) == 1 < len(arrays) and len({array.shape for array in arrays}) == 1:
        arrays = [np.stack(arrays)]
    if len(arrays) != len(shapes):
        raise NllError(f"it has {len(arrays)} pages, and the .nll file has {len(shapes)}")
    pieces = []
    for array, shape in zip(arrays, shapes, strict=True):
        if np.squeeze(array).shape != tuple(length for length in shape if length > 1):
            raise NllError(f"it has the shape {array.shape}, and the .nll file has {shape}")
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, np.lib.format.header_data_from_array_1_0(array)
        )
        samples = array.ravel("F" if np.isfortran(array) else "C")
        pieces += [header.getbuffer(), samples.view(np.uint8).data]
    return pieces


def _files(args: argparse.Namespace) -> dict[str, list[memoryview]]:
    """What the page is to open, by its role and its name."""
    files = {}
    for role in ("file", "original", "model"):
        if (name := getattr(args, role)) is None:
            continue
        try:
            pieces = [_content(name)]
            if role == "file":
                file = _viewable(pieces[0])
            elif role == "original":
                pieces = _as_npy(pieces[0], file)
        except NllError as error:
            raise type(error)(f"{name}: {describe_error(error)}") from error
        files[f"{role}/{printable(Path(name).name)}"] = pieces
    return files


def run(args: argparse.Namespace) -> int:
    page = resources.files("nll_jax.cli").joinpath("viewer.html").read_bytes()
    if args.save_page is not None:
        if args.file is not None:
            raise NllError("the saved page holds no file, so give none; drop files on it instead")
        with open(args.save_page, "xb") as stream:
            stream.write(page)
        return 0
    if args.file == args.original == PIPE:
        raise NllError("only one of the two files can come from standard input")
    files = _files(args)
    with loopback.Server(args.port, page, files) as server:
        query = urlencode({path.split("/")[0]: path for path in files}, safe="/")
        address = f"{server.address}?{query}".removesuffix("?")
        print(f"{address}\nCtrl-C stops the viewer.", flush=True)
        if not args.no_browser:
            # A browser in the terminal would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return 0
