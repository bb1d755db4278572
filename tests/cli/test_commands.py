"""The help, the suggestions, the abbreviations and the completion of the command line."""

import shlex
import shutil
import subprocess

import pytest

from nll_jax.cli import commands
from nll_jax.cli.commands import COMMANDS, parse

LIMITS = "max-pixels max-samples max-channels max-pages max-metadata-bytes "
FLAGS_OF_2_0_0 = {
    "encode": LIMITS
    + "output force resume archive tau relative axes nodata stable no-stable effort "
    "model json quiet",
    "decode": LIMITS + "output force resume format model page region preview salvage json quiet",
    "info": LIMITS + "json quiet",
    "verify": LIMITS + "images-only model json quiet",
    "view": "model port no-browser save-page",
    "export": "output name step force",
    "eval": "output models efforts taus relative peers experiments limit set-aside grey "
    "jobs redo per-image quote",
    "bench": "models efforts taus relative peers experiments engines limit repeats sizes "
    "megapixels json plot force",
}


def output_of(capsys, line, status):
    with pytest.raises(SystemExit) as stop:
        parse(shlex.split(line))
    assert stop.value.code == status
    return "".join(capsys.readouterr())


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_starts_with_examples_that_parse(capsys, command):
    heading, *lines = output_of(capsys, f"{command} --help", 0).split("usage:")[0].splitlines()
    examples = [words for line in lines if (words := shlex.split(line, comments=True))]
    assert heading == "examples:" and examples[0][:2] == ["nll", command or "encode"]
    for program, *words in examples:
        assert program == "nll" and parse(words).command == words[0]


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("encod a.png --tau 2", "encode"),
        ("decompress a.nll", "decode"),
        ("--versoin", "--version"),
        ("encode a.png --tua 2", "--tau"),
        ("encode a.png --efort=2", "--effort"),
        ("encode -tau 2 a.png", "--tau"),
        ("repack --dryrun in.nc", "--dry-run"),
        ("encode a.png --quality 90", "--tau"),
        ("repack a.nc b.nc --threads 2", "--jobs"),
        ("train", "python -m nll_jax.main"),
        ("decode a.nll --format pgn", "png"),
        ("eval photos --experiments tabels", "tables"),
    ],
)
def test_a_slip_gets_a_suggestion(capsys, line, meant):
    assert output_of(capsys, line, 2).endswith(f"; did you mean {meant!r}?\n")


@pytest.mark.parametrize("line", ["", "zzz", "encode a --zzz", "encode --ta 1", "list a -- --tua"])
def test_what_is_no_slip_gets_none(capsys, line):
    assert "did you mean" not in output_of(capsys, line, 2)


@pytest.mark.parametrize(
    ("line", "advice"),
    [("repack a.nc -o b.nc", "the last name"), ("-j 1 encode a.png", "after the command")],
)
def test_a_misplaced_flag_is_told_its_place(capsys, line, advice):
    assert advice in output_of(capsys, line, 2)


def test_a_mistyped_model_gets_a_suggestion(nll, picture):
    assert "did you mean 'adaptive'?" in nll("encode", picture(), "--model", "adaptiv").err


@pytest.mark.parametrize("command", FLAGS_OF_2_0_0)
def test_every_abbreviation_that_2_0_0_took_keeps_its_meaning(command):
    parser = commands._parsers()[1][command]
    commands._define(command, parser)
    old = [f"--{name}" for name in ("help", *FLAGS_OF_2_0_0[command].split())]
    now = list(parser._option_string_actions)
    for flag in old:
        for start in (flag[:length] for length in range(3, len(flag) + 1)):
            if start == flag or sum(other.startswith(start) for other in old) == 1:
                (word,) = parser.prepared([start])
                assert flag in now and (word == flag or sum(f.startswith(word) for f in now) == 1)


def test_words_keep_their_meaning_on_either_side_of_two_dashes():
    args = parse(["encode", "a", "--e=2", "--j", "--nodata", "-1e30", "b"])
    assert (args.inputs, args.effort, args.json, args.nodata) == (["a", "b"], 2, True, -1e30)
    assert parse(["info", "a", "--", "--j"]).inputs[1] == "--j"


BASH = """source ./_nll; read -ra COMP_WORDS <<<"$1"; COMP_LINE=$1; COMP_POINT=${#1}
COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _shtab_nll 2>/dev/null; printf '%s\\n' "${COMPREPLY[@]}"
"""
FISH = "source ./_nll; complete --do-complete $argv[1]"
# zsh completes only in its line editor, so this types the line and a tab into a terminal.
ZSH = """zmodload zsh/zpty; zpty shell zsh -f -i
zpty -w shell 'fpath+=$PWD; autoload -U compinit; compinit -u -D; nll() { print -l GOT $@ END }'
zpty -w shell "$1"$'\\t'; zpty -r shell output $'*GOT\\r\\n*END*'; print -r -- ${output##*GOT}
"""


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_the_shell_completes_commands_flags_choices_and_files(capsys, tmp_path, shell):
    (tmp_path / "_nll").write_text(script := output_of(capsys, f"--completion {shell}", 0))
    assert "add-error" in script
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    (tmp_path / "rules.toml").touch()
    # Only fish does not take a name for the script before its arguments.
    program = {"bash": [BASH, "test"], "zsh": [ZSH, "test"], "fish": [FISH]}[shell]
    for line, word in {
        "nll enc": "encode",
        "nll repack --add": "--add-error",
        "nll decode --format ti": "tif",
        "nll encode a.png --rules ru": "rules.toml",
        "nll verify ru": "rules.toml",
    }.items():
        command = [shell, "-c", *program, line]
        assert word in subprocess.check_output(command, cwd=tmp_path, text=True, timeout=60).split()
