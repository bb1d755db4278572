"""Reads a Markdown page as the steps that its reader takes.

| Block | Is |
| --- | --- |
| Any kind, after a paragraph such as "Save this as `rules.toml`:" | Written to that file |
| `console` | Commands after `$ `, each followed by all that it prints |
| `sh` | Commands whose output the page does not show |
| `python` | Run in one interpreter, which lasts for the page |
| `text` | What the `python` block before it prints. Without one, that block must print nothing |

Any other block is an error, so that none is left untested.
"""

import re
import subprocess
from dataclasses import dataclass, replace

from markdown_it import MarkdownIt

_SAVED_AS = re.compile(r"\b[Ss]ave\b[^`]*\bas\s+`([^`]+)`[^`]*$")


class PageError(AssertionError):
    pass


@dataclass(frozen=True)
class Step:
    kind: str  # "shell", "python" or "file"
    code: str
    line: int  # counted from 1
    file_name: str | None = None
    # The lines of the page, counted from 0, that show the output. None where it is not shown.
    shown_at: range | None = None
    shown: tuple[str, ...] | None = None
    indent: str = ""


def _is_whole(command):
    if command.endswith("\\"):
        return False
    check = subprocess.run(["bash", "-n"], input=command, text=True, capture_output=True)
    return check.returncode == 0 and not check.stderr


def _command_at(lines, start, first_line):
    """The command that starts at lines[start], and the index of the line after it."""
    for end in range(start + 1, len(lines) + 1):
        command = "\n".join(lines[start:end]).removeprefix("$ ")
        if _is_whole(command):
            return command, end
    raise PageError(f"line {first_line + start + 1}: this is not a whole shell command")


def _sh_steps(lines, first_line):
    start = 0
    while start < len(lines):
        command, end = _command_at(lines, start, first_line)
        if command.strip() and not command.lstrip().startswith("#"):
            yield Step("shell", command, first_line + start + 1)
        start = end


def _console_steps(lines, first_line, indent):
    if not lines or not lines[0].startswith("$ "):
        raise PageError(f"line {first_line + 1}: a console block starts with '$ '")
    start = 0
    while start < len(lines):
        command, output = _command_at(lines, start, first_line)
        end = next((i for i in range(output, len(lines)) if lines[i].startswith("$ ")), len(lines))
        yield Step(
            "shell",
            command,
            first_line + start + 1,
            shown_at=range(first_line + output, first_line + end),
            shown=tuple(lines[output:end]),
            indent=indent,
        )
        start = end


def read_steps(text):
    page, steps = text.splitlines(), []
    tokens = MarkdownIt().parse(text)
    for index, token in enumerate(tokens):
        if token.type.startswith("html") and "<pre" in token.content or token.type == "code_block":
            raise PageError(f"line {token.map[0] + 1}: only a fenced block can be tested")
        if token.type != "fence":
            continue
        first, lines, kind = token.map[0] + 1, token.content.splitlines(), token.info.strip()
        indent = page[token.map[0]].partition(token.markup)[0]
        is_after_prose = index and tokens[index - 1].type == "paragraph_close"
        if saved := is_after_prose and _SAVED_AS.search(tokens[index - 2].content):
            steps.append(Step("file", token.content, first + 1, file_name=saved[1]))
        elif kind == "console":
            steps += _console_steps(lines, first, indent)
        elif kind == "sh":
            steps += _sh_steps(lines, first)
        elif kind == "python":
            steps.append(Step("python", token.content, first + 1, shown=()))
        elif kind == "text" and steps and steps[-1].kind == "python" and not steps[-1].shown_at:
            place = range(first, first + len(lines))
            steps[-1] = replace(steps[-1], shown_at=place, shown=tuple(lines), indent=indent)
        else:
            raise PageError(f"line {first}: no test runs a {kind!r} block here; see {__file__}")
    return steps
