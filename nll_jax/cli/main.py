"""Parses the command line and hands it to a subcommand."""

import argparse
import gc
import importlib
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from nll_jax import __version__
from nll_jax.cli import compilation_cache
from nll_jax.cli.terminal import complain
from nll_jax.errors import NllError
from nll_jax.text import describe_error

# The subcommand's name, its module and its summary.
_COMMANDS = {
    "plan": ("plan", "estimate what each bound would give, and suggest one"),
    "encode": ("encode", "compress images, to within tau of every sample"),
    "decode": ("decode", "turn .nll files back into images"),
    "repack": ("repack", "rewrite netCDF or HDF5 files smaller, for the programs that read them"),
    "info": ("info", "show what .nll files hold, without decoding them"),
    "list": ("listing", "show what a packed folder holds, without decoding it"),
    "manifest": ("manifest", "give a packed folder a manifest of the files that it holds"),
    "verify": ("verify", "check a file's integrity, and its bound against the original"),
    "view": ("view", "try bounds on a file in the browser, or show a .nll file and its error"),
    "export": ("export", "turn a training checkpoint into a model file"),
    "eval": ("evaluate", "compare sizes with other codecs and write a report"),
    "bench": ("bench", "compare speed with other codecs"),
}
_BATCHED = ("encode", "decode", "verify")
# Not bench, which measures the first call's compilation.
_CACHED = (*_BATCHED, "eval")
_SIGNED_OPTIONS = ("--nodata", "--region", "--tau")
_NEGATIVE = re.compile(r"-([\d.]|inf|nan)", re.IGNORECASE)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from nll_jax.engines.native.library import describe_engine

        print(f"nll {__version__} ({describe_engine()})")
        parser.exit()


class _PluginPath(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from nll_jax.engines.native.hdf5_filter import plugin_folder

        print(plugin_folder())
        parser.exit()


def _advise_on_engine() -> None:
    from nll_jax.engines.native import library

    if library.chosen_kernel() is None:
        complain(
            "warning: coding with JAX, which is several times slower than the native engine; "
            f"to get that, {library.HOW_TO_BUILD}"
        )


def _with_values_attached(argv: Sequence[str]) -> list[str]:
    """argparse would take a value such as -1e30 for an option."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in _SIGNED_OPTIONS and _NEGATIVE.match(word) and "--" not in words:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="nll", description="Lossless and near-lossless image compression with learned models."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and engine")
    parser.add_argument(
        "--plugin-path", action=_PluginPath, nargs=0, help="show the folder for HDF5_PLUGIN_PATH"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module_name, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if argv and argv[0] == name:
            module = importlib.import_module(f"nll_jax.cli.{module_name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run, command=name)
            # Only a parser without subcommands lets options stand between file names.
            return command.parse_intermixed_args(_with_values_attached(argv[1:]))
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status. Changes no setting of the process."""
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        if args.command in _BATCHED:
            _advise_on_engine()
        return args.run(args)
    except BrokenPipeError:
        return 141
    except (NllError, OSError, MemoryError) as error:
        complain(describe_error(error))
        return 1
    except KeyboardInterrupt:
        complain("interrupted")
        return 130


def console() -> NoReturn:
    """The `nll` program: `main`, with the settings that only a process's owner may change."""
    # As an exception, termination unwinds through the code that removes unfinished output.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # What these libraries log about a bad file, the command reports in its own one line.
    for library in ("tifffile", "imagecodecs"):
        logging.getLogger(library).disabled = True
    if sys.argv[1:2] and sys.argv[1] in _CACHED:
        compilation_cache.enable()
    if sys.argv[1:2] and sys.argv[1] in _BATCHED:
        # Importing JAX and tracing make objects that all stay alive, so searching them for
        # garbage is wasted. A batch collects between its files.
        gc.set_threshold(1_000_000)
    status = main()
    try:
        sys.stdout.flush()
    except OSError as error:
        # Otherwise the interpreter's own last flush fails again, with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not status and not isinstance(error, BrokenPipeError):
            complain(describe_error(error))
        status = status or 1
    # Spares the interpreter's shutdown the same search.
    gc.freeze()
    sys.exit(status)
