"""Every command and snippet of the README and the guides works, and prints what the page shows."""

import pytest

from tests.docs.checking import check
from tests.docs.reader import C_GUIDE, PAGES, setting_of


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(PAGES) - {C_GUIDE}), ids=lambda page: page.stem)
def test_a_reader_can_follow(page, engine, tmp_path):
    check(page.read_text(encoding="utf-8"), setting_of(page), tmp_path / "reader")
