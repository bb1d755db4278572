"""Installs what this copy of nll_jax needs, without JAX, and any extras that are named.

examples:
  python -m nll_jax.install                  complete `pip install --no-deps`
  python -m nll_jax.install science netcdf   add two extras, to a light or a full install
  python -m nll_jax.install jax              add JAX, which layered models run on
"""

# This module runs before NumPy is installed, so it may import only the standard library and those
# of our modules that do the same. The requirements are setup.cfg's, as pip recorded them.
import argparse
import importlib.metadata
import importlib.util
import re
import shutil
import subprocess
import sys
from collections.abc import Collection, Iterable, Sequence

from nll_jax.cli.terminal import complain
from nll_jax.engines.native import library
from nll_jax.text import suggestion

_JAX_PACKAGES = ("flax", "jax")
_EXTRAS_WITH_JAX = {"jax", "train", "tfds", "test", "dev"}


def chosen_requirements(recorded: Iterable[str], extras: Collection[str]) -> list[str]:
    """Those that the extras need, as pip takes them. pip judges any other condition on them."""
    chosen = []
    for requirement in recorded:
        if condition := re.search(r"""(;| and) ?extra == ["'](.+)["']$""", requirement):
            chosen += [requirement[: condition.start()]] * (condition[2] in extras)
        elif re.split(r"[^\w.-]", requirement)[0] in _JAX_PACKAGES:
            chosen += [requirement] * (not _EXTRAS_WITH_JAX.isdisjoint(extras))
        else:
            chosen.append(requirement)
    return list(dict.fromkeys(chosen))


def _installer() -> list[str]:
    if not importlib.util.find_spec("pip") and (uv := shutil.which("uv")):
        return [uv, "pip", "install", "--python", sys.executable]
    # Python compiles the few modules that are used when it imports them. The only conflict that
    # pip would warn of is the absence of JAX.
    flags = ["--no-compile", "--no-warn-conflicts", "--disable-pip-version-check"]
    return [sys.executable, "-m", "pip", "install", *flags]


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    try:
        distribution = importlib.metadata.distribution("nll_jax")
    except importlib.metadata.PackageNotFoundError:
        complain("this Python has no install to add to; in the clone, run: launch/install.sh")
        return 1
    known = sorted({"jax", *distribution.metadata.get_all("Provides-Extra", [])})
    parser = argparse.ArgumentParser(
        prog="python -m nll_jax.install",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("extras", nargs="*", metavar="EXTRA", help=f"any of {', '.join(known)}")
    extras = parser.parse_args(argv).extras
    for extra in (extra for extra in extras if extra not in known):
        advice = suggestion(extra, known) or f"; choose from {', '.join(known)}"
        parser.error(f"there is no extra {extra!r}{advice}")
    requirements = chosen_requirements(distribution.requires or (), extras)
    if status := subprocess.run([*_installer(), *requirements]).returncode:
        return status
    if library.load() is None:
        complain(f"warning: the native engine is not built; {library.HOW_TO_BUILD}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
