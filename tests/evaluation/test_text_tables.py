import pytest

from nll_jax.evaluation.report.text_tables import Table, markdown_text, spreadsheet_text


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1.png", "'=1+1.png"),
        ("+a", "'+a"),
        ("-a", "'-a"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("a;=1", "a;'=1"),
        ("\t=1", "\\t=1"),
        ("a\r\n=1", "a\\r\\n=1"),
        ("jpeg-xl-7", "jpeg-xl-7"),
        ("café 1+1.png", "café 1+1.png"),
    ],
)
def test_no_cell_starts_a_formula(text, cell):
    assert spreadsheet_text(text) == cell


def test_markdown_shows_names_as_they_are():
    assert markdown_text("ct_head.tif") == "ct_head.tif"
    assert markdown_text("_a_|<b>[c](d)*") == r"\_a\_\|\<b\>\[c\](d)\*"
    assert markdown_text("\x1b[2J\udcff") == r"\\x1b\[2J\\udcff"


def test_a_table_aligns_names_left_and_figures_right():
    table = Table("Rates", ["Codec", "bpsp"], [["a|b", "12.500"]], "A note.")
    assert table.markdown().splitlines() == [
        "### Rates",
        "",
        "| Codec |   bpsp |",
        "| ----- | -----: |",
        r"| a\|b  | 12.500 |",
        "",
        "A note.",
    ]
