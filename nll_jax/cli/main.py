"""Runs a subcommand, and turns whatever it raises into one line and an exit status."""

import argparse
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from nll_jax.cli import compilation_cache
from nll_jax.cli.commands import parse
from nll_jax.cli.terminal import complain
from nll_jax.engines.threads import core_limit, limited_cores
from nll_jax.errors import NllError
from nll_jax.extras import has_jax
from nll_jax.text import describe_error

_CODING_COMMANDS = ("encode", "decode", "verify")
# bench is left out, because it measures the compilation of the first call.
_COMMANDS_WITH_CACHE = (*_CODING_COMMANDS, "eval")


def _advise_on_engine() -> None:
    from nll_jax.engines.native import library

    if library.chosen_kernel() is None and has_jax():
        complain(
            "warning: coding with JAX, which is several times slower than the native engine; "
            f"to get that, {library.HOW_TO_BUILD}"
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status. It changes no setting of the process."""
    return _run(sys.argv[1:] if argv is None else argv, lambda args: None)


def _run(argv: Sequence[str], prepare: Callable[[argparse.Namespace], None]) -> int:
    try:
        args = parse(argv)
        with limited_cores(getattr(args, "jobs", None)):
            prepare(args)
            if args.command in _CODING_COMMANDS:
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


def _prepare_process(args: argparse.Namespace) -> None:
    if args.command in _COMMANDS_WITH_CACHE:
        compilation_cache.enable()
    if args.command in _CODING_COMMANDS:
        # Importing JAX and tracing make objects that all stay alive, so searching them for
        # garbage is wasted. A run collects garbage between its files instead.
        gc.set_threshold(1_000_000)
    if cores := core_limit():
        # XLA sizes its pools of threads by this variable, once, when JAX starts.
        os.environ["PJRT_NPROC"] = str(cores)


def console() -> NoReturn:
    """The `nll` program: `main`, with the settings that only a process's owner may change."""
    # As an exception, termination unwinds through the code that removes unfinished output.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # What these libraries log about a bad file, the command reports in its own one line.
    for library in ("tifffile", "imagecodecs"):
        logging.getLogger(library).disabled = True
    # OpenBLAS starts a spinning thread for each core when NumPy is imported, which is before
    # --jobs is known. No command multiplies matrices that are large enough to gain from them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    status = _run(sys.argv[1:], _prepare_process)
    try:
        sys.stdout.flush()
    except OSError as error:
        # Otherwise the interpreter's own last flush fails again, with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not status and not isinstance(error, BrokenPipeError):
            complain(describe_error(error))
        status = status or 1
    # This spares the interpreter a last search for garbage as it shuts down.
    gc.freeze()
    sys.exit(status)
