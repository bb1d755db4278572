"""Every command and snippet of the README and the guides works, and prints what the page shows."""

import os
import shutil

import pytest

from tests.docs.checking import check
from tests.docs.reader import C_GUIDE, PAGES, setting_of


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(PAGES) - {C_GUIDE}), ids=lambda page: page.stem)
def test_a_reader_can_follow(page, engine, tmp_path):
    setting = setting_of(page)
    if missing := [tool for tool in getattr(setting, "TOOLS", ()) if not shutil.which(tool)]:
        assert not os.environ.get("CI"), missing
        pytest.skip(f"the page uses {', '.join(missing)}")
    check(page.read_text(encoding="utf-8"), setting, tmp_path / "reader")
