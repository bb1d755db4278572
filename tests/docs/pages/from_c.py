"""A clone in which libnll is built. tests/conformance/test_guide.py follows this page."""

from tests.docs.reader import ROOT, Reduction

REDUCTIONS = [
    Reduction(r"^sudo apt install .*", "true", "The fixture `built` has found these packages.")
]


def prepare(folder):
    (folder / "native").symlink_to(ROOT / "native")
