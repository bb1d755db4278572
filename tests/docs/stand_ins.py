"""Programs that the tests run in place of commands that install things or wait for a person."""

import configparser
import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[2]


def pip_install(*requirements):
    """Checks that each requirement is this project with extras that exist, or one that it uses."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    lines = "\n".join([setup["options"]["install_requires"], *extras.values()])
    used = set(re.findall(r"^[\w-]+", lines.lower(), re.MULTILINE))
    for requirement in requirements:
        if project := re.fullmatch(r"\.(?:\[(.+)\])?", requirement):
            unknown = set(project[1].split(",")) - set(extras) if project[1] else None
            assert not unknown, f"setup.cfg has no extra {unknown}"
        else:
            assert requirement.lower() in used, f"setup.cfg does not name {requirement}"


def light_install(*extras):
    """Checks that the installer is there, and that the extras exist."""
    assert os.access(ROOT / "launch/install.sh", os.X_OK)
    pip_install(*(f".[{extra}]" for extra in extras))


def view(*arguments):
    """Starts the viewer, fetches its page, and stops it as Ctrl-C would."""
    command = ["nll", "view", "--no-browser", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            address = viewer.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:"), "the viewer did not start"
            print(address, viewer.stdout.readline(), sep="\n", end="")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(address, timeout=30) as page:
                assert b"<script" in page.read()
        finally:
            viewer.send_signal(signal.SIGTERM)
    assert viewer.returncode == 0


if __name__ == "__main__":
    {each.__name__: each for each in (pip_install, light_install, view)}[sys.argv[1]](*sys.argv[2:])
