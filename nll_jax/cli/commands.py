"""The table of subcommands, and the parsers of the command line.

A subcommand is a module of this folder that has `EXAMPLES`, `add_arguments` and `run`. Only the
one that is asked for is imported, so that the command starts quickly.
"""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from nll_jax import __version__
from nll_jax.cli.parser import Parser

# Each subcommand has a module and a summary.
COMMANDS = {
    "plan": ("plan", "estimate what each bound would give, and suggest one"),
    "encode": ("encode", "compress images and arrays, to within tau of every sample"),
    "decode": ("decode", "turn .nll files back into what they were made from"),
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
EXAMPLES = """
# Compress a photograph so that no sample moves by more than 2, check it, and get it back.
nll encode photo.png --tau 2
nll verify photo.nll photo.png
nll decode photo.nll -o back.png
# Pack every file of a folder without loss.
nll encode --archive scans -o packed
# See what each bound would save on a netCDF file, and then apply one.
nll plan in.nc
nll repack in.nc out.nc --tau 0.05
"""
# Other programs use these words for our commands. They are suggested, and not accepted.
_SYNONYMS = {
    **dict.fromkeys(("compress", "pack"), "encode"),
    **dict.fromkeys(("decompress", "extract", "restore", "unpack"), "decode"),
    **dict.fromkeys(("check", "test"), "verify"),
    **{"archive": "encode --archive", "help": "--help", "version": "--version", "ls": "list"},
    "train": "python -m nll_jax.main",
}
_FLAG_SYNONYMS = {
    **dict.fromkeys(("bound", "error", "quality", "tolerance"), "--tau"),
    **dict.fromkeys(("cores", "threads", "workers"), "--jobs"),
    **{"level": "--effort", "overwrite": "--force"},
}
# Scripts may rely on these abbreviations, which were unique until more flags were added.
_KEPT_ABBREVIATIONS = {
    "encode": {"--e": "--effort", "--j": "--json"},
    "decode": {"--o": "--output", "--j": "--json"},
    "view": {"--n": "--no-browser", "--no": "--no-browser"},
    **{name: {"--j": "--json"} for name in ("info", "verify", "bench")},
}
_PATH_METAVARS = ("FILE", "FOLDER", "HTML", "MODEL", "PATH")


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


class _Completion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **_: Any) -> NoReturn:
        import shtab

        shell, (program, commands) = given[1], _parsers()
        for name, command in commands.items():
            _define(name, command)
            for action in filter(_takes_path, command._actions):
                action.complete = shtab.FILE  # type: ignore[attr-defined]
        print(shtab.complete(program, shell))
        parser.exit()


def _takes_path(action: argparse.Action) -> bool:
    is_named_so = (action.metavar or action.dest.upper()) in _PATH_METAVARS
    return is_named_so or action.type is Path or not action.option_strings


def _parsers() -> tuple[Parser, dict[str, Parser]]:
    """The program's parser, and one for each subcommand, which has no arguments yet."""
    program = Parser(
        prog="nll",
        description="Compresses images and arrays so that no sample moves by more than a bound, "
        "tau, which you choose. At tau 0 nothing is lost.",
        epilog="`nll COMMAND --help` gives a command's examples and options.",
    )
    program.examples, program.synonyms = EXAMPLES, _SYNONYMS
    program.add_argument("--version", action=_Version, nargs=0, help="show the version and engine")
    program.add_argument(
        "--plugin-path", action=_PluginPath, nargs=0, help="show the folder for HDF5_PLUGIN_PATH"
    )
    program.add_argument(
        "--completion",
        action=_Completion,
        choices=("bash", "zsh", "fish"),
        help="print a script that completes commands and flags in this shell",
    )
    commands = program.add_subparsers(dest="command", required=True, metavar="COMMAND")
    return program, {
        name: commands.add_parser(name, help=summary, description=summary)
        for name, (_, summary) in COMMANDS.items()
    }


def _define(name: str, command: Parser) -> None:
    module = importlib.import_module(f"nll_jax.cli.{COMMANDS[name][0]}")
    module.add_arguments(command)
    command.set_defaults(run=module.run, command=name)
    command.synonyms = _FLAG_SYNONYMS
    command.examples, command.abbreviations = module.EXAMPLES, _KEPT_ABBREVIATIONS.get(name, {})


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The result's `run` does the work. A command line that cannot be parsed exits with 2."""
    program, commands = _parsers()
    if not argv:
        program.error("give a command; `nll --help` lists them, with examples")
    if argv[0] not in commands:
        is_ours = any(flag.startswith(argv[0]) for flag in program._option_string_actions)
        if argv[0].startswith("-") and not is_ours and (named := commands.keys() & set(argv)):
            program.error(f"put {argv[0]} after the command, as in: nll {min(named)} {argv[0]}")
        return program.parse_args(program.prepared(argv))
    _define(argv[0], command := commands[argv[0]])
    # Only a parser without subcommands lets options stand between file names.
    return command.parse_intermixed_args(command.prepared(argv[1:]))
