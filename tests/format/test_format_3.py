"""docs/spec/format-3.md is enough to read what the encoder writes."""

import re
from pathlib import Path

import numpy as np
import pytest

import nll_jax
from nll_jax.codec.pages import decode_pages
from tests.format.reference.format_3 import File
from tests.golden import format_3

ROOT = Path(__file__).parents[2]
EVERYTHING = {
    *(f"layout bit {bit}" for bit in range(3, 8)),
    *(f"part {first}" for first in (0, 1, 128)),
    *(f"map {kind}" for kind in range(6)),
    *(f"bit {bit}" for bit in range(3, 7)),
    *(f"codes {first}" for first in (0, 1, 2, 3, 16, 17, 18, 19, 20)),
    *("rare", "choices", "folded", "repeats that leave a line"),
}


def golden(params):
    paths = sorted(ROOT.glob("tests/golden/format3-*.nll"))
    return [path.read_bytes() for path in paths if "predictive" not in path.name]


def written_now(params):
    return [data for _, data, _ in format_3.golden_files(params)]


@pytest.mark.slow
@pytest.mark.parametrize("files", [golden, written_now])
def test_a_reader_written_from_the_page_gives_the_same_samples(engine, params, files):
    seen = set()
    for data in files(params):
        file = File(data, params)
        for samples, page in zip(file.pages, decode_pages(params, data), strict=True):
            assert samples.tobytes() == page.samples.astype(samples.dtype).tobytes()
        seen |= file.seen
    assert seen >= EVERYTHING


def test_the_example_is_a_file(engine, params):
    page = (ROOT / "docs/spec/format-3.md").read_text("utf-8")
    data = bytes.fromhex("".join(re.findall(r"^((?:[0-9A-F]{2} )+)  ", page, re.MULTILINE)))
    expected = 1 + np.arange(3)[:, None] + np.arange(4) / 2
    np.testing.assert_array_equal(nll_jax.decode(params, data), expected)
    assert (nll_jax.info(data).tau, nll_jax.info(data).effort) == (0.25, 0)
