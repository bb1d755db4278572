"""Archives written by earlier releases must restore the same files for ever."""

import json
import runpy
from pathlib import Path

GOLDEN = Path(__file__).parents[2] / "golden"


def test_golden_archives_restore_their_files(nll):
    digest = runpy.run_path(str(GOLDEN / "archives.py"))["digest"]
    wanted = {}
    for index in (GOLDEN / "archive").glob("*.json"):
        wanted |= json.loads(index.read_text())
    assert nll("decode", GOLDEN / "archive", "-o", "back").status == 0
    restored = list(Path("back").iterdir())
    assert {f"{path.name}.nll": digest(path) for path in restored} == wanted and len(wanted) > 16
    assert {path.lstat().st_mtime for path in restored} == {1e9}
