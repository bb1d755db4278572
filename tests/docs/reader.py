"""Follows a page as its reader would, in a scratch folder, with one shell and one Python.

Each page has a module of its name in `pages/`, which holds:

- `prepare(folder)`, which makes the reader's own files;
- `REDUCTIONS`, optionally, for the steps that a test cannot run as they stand;
- `VARYING`, optionally: regular expressions for output that differs between machines;
- `TOOLS`, optionally: the outside programs without which the page is skipped, except in CI.

A command must succeed, unless the page shows its status with `echo $?` next.
"""

import contextlib
import importlib
import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.docs.blocks import PageError, read_steps

ROOT = Path(__file__).parents[2]
C_GUIDE = ROOT / "docs/guide/from-c.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs/guide").glob("*.md"))]


@dataclass(frozen=True)
class Reduction:
    """Runs a step with `re.sub(pattern, instead, code)`. What the page shows is still compared."""

    pattern: str
    instead: str
    reason: str


_STAND_IN = f"python {shlex.quote(str(Path(__file__).with_name('stand_ins.py')))}"
_COMMON_REDUCTIONS = (
    Reduction(r"^pip install\b", f"{_STAND_IN} pip_install", "The tests' environment has it all."),
    Reduction(
        r"^(launch/install\.sh|python -m nll_jax\.install)\b",
        f"{_STAND_IN} light_install",
        "The tests' environment has it all, and the installer has tests of its own.",
    ),
    Reduction(r"^source \.venv/bin/activate", "true", "The tests' environment is active."),
    Reduction(r"^nll view\b(?!.*--save-page)", f"{_STAND_IN} view", "It waits for Ctrl-C."),
)
# These would change the machine or use the network, so a page must reduce them.
_INSTALLER = re.compile(
    r"\b((pip|apt|apt-get|npm) install|nll_jax\.install|install\.sh|git clone|sudo|curl|wget)\b"
)

_FILE_TIME = 1_700_000_000
_SHELL = """set -a -o pipefail; (exit {status})
{command}
set -- $?; env -0 >{state}; exit $1"""
_PYTHON = """
import json, os, sys, traceback
names = {"__name__": "__main__"}
for request in sys.stdin:
    code, environment = json.loads(request)
    os.environ.update(environment)
    os.chdir(environment["PWD"])
    try:
        exec(code, names)
        print("\\0", 0)
    except Exception:
        traceback.print_exc()
        print("\\0", 1)
"""


class _Session:
    def __init__(self, folder, processes):
        self.processes, self.python, self.status = processes, None, 0
        self.state = folder.with_name(f"{folder.name}.environment")
        self.environment = os.environ | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": str(ROOT),
            # This keeps warnings and results in the order that a terminal shows.
            "PYTHONUNBUFFERED": "1",
            "PWD": str(folder),
            "LC_ALL": "C.UTF-8",
        }
        # Importing netCDF4 sets this, and an earlier test may have done that.
        self.environment.pop("HDF5_PLUGIN_PATH", None)

    def _start(self, *command):
        return subprocess.Popen(
            command,
            cwd=self.environment["PWD"],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run_shell(self, command):
        state = shlex.quote(str(self.state))
        script = _SHELL.format(status=self.status, command=command, state=state)
        shell = self._start("bash", "-c", script)
        printed, self.status = shell.communicate()[0], shell.returncode
        settings = self.state.read_text().split("\0")[:-1]
        self.environment = dict(setting.split("=", 1) for setting in settings)
        return printed, self.status

    def run_python(self, code):
        if self.python is None:
            self.python = self.processes.enter_context(self._start("python", "-c", _PYTHON))
        print(json.dumps([code, self.environment]), file=self.python.stdin, flush=True)
        printed = ""
        for line in self.python.stdout:
            text, ended, status = line.partition("\0")
            printed += text
            if ended:
                return printed, int(status)
        return printed, 1


def setting_of(page):
    return importlib.import_module(f"tests.docs.pages.{page.stem.lower().replace('-', '_')}")


def follow(text, setting, folder):
    """Takes each step of a page. Yields those whose output is shown, with the lines printed."""
    steps, own = read_steps(text), getattr(setting, "REDUCTIONS", ())
    for reduction in own:
        if not any(re.search(reduction.pattern, step.code) for step in steps):
            raise PageError(f"no step needs the reduction of {reduction.pattern!r}")
    folder.mkdir()
    setting.prepare(folder)
    # An archive holds its source's time, whose length would show in the size of a tiny one.
    for parent, _, names in os.walk(folder):
        for name in names:
            os.utime(Path(parent, name), (_FILE_TIME, _FILE_TIME), follow_symlinks=False)
    with contextlib.ExitStack() as processes:
        session = _Session(folder, processes)
        for step, following in zip(steps, [*steps[1:], None], strict=False):
            code = step.code
            for reduction in (*own, *_COMMON_REDUCTIONS):
                code = re.sub(reduction.pattern, reduction.instead, code)
            if step.kind == "file":
                Path(session.environment["PWD"], step.file_name).write_text(code)
                continue
            if _INSTALLER.search(code):
                raise PageError(f"line {step.line}: `{code}` needs a reduction")
            run = session.run_shell if step.kind == "shell" else session.run_python
            printed, status = run(code)
            may_fail = step.kind == "shell" and following and following.code == "echo $?"
            if status and not (may_fail and following.shown is not None):
                raise PageError(f"line {step.line} failed:\n{code}\n{printed}")
            if step.shown is not None:
                printed = printed.replace(str(folder), "/home/you").replace(str(ROOT), "/opt/nll")
                yield step, [line.rstrip() for line in printed.rstrip().splitlines()]
