"""Imports point down the table in docs/internals/architecture.md, and old pickles still load."""

import ast
import pickle
from pathlib import Path

import pytest

import nll_jax

PACKAGE = Path(nll_jax.__file__).parent
ROOMS = [
    "install",
    *("main", "cli", "plugins", "evaluation", "viewing", "api", "training", "planning", "folders"),
    *("files", "codec", "engines", "format", "models", "arithmetic", "extras", "text", "errors"),
]


def imported_rooms(source):
    """The parts of the package that `source` imports, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    # The package's own names are those of api.py.
    parts = [[*name.split("."), "api"] for name in names if name != "nll_jax.__version__"]
    return {room if room in ROOMS else "api" for top, room, *_ in parts if top == "nll_jax"}


def test_the_walk_sees_every_form_of_import():
    source = "import nll_jax.cli.main\ndef f():\n from nll_jax import training, encode"
    assert imported_rooms(source) == {"cli", "training", "api"}


def test_imports_point_down():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        rank = ROOMS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        rooms = imported_rooms(path.read_text(encoding="utf-8"))
        upward += [f"{path} imports {room}" for room in rooms if ROOMS.index(room) < rank]
    assert not upward


@pytest.mark.parametrize(
    ("module", "name"), [("params", "Params"), ("document", "Limits"), ("document", "Info")]
)
def test_a_class_pickled_by_1_0_0_is_found(module, name):
    assert pickle.loads(f"cnll_jax.codec.{module}\n{name}\n.".encode()) is getattr(nll_jax, name)
