"""The guide to libnll works. Unlike the other guides, it must wait for the library's build."""

import pytest

from tests.docs.checking import check
from tests.docs.reader import C_GUIDE, setting_of


@pytest.mark.slow
def test_a_reader_can_follow(built, engine, tmp_path):
    check(C_GUIDE.read_text(encoding="utf-8"), setting_of(C_GUIDE), tmp_path / "reader")
