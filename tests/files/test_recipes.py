"""Any valid deflate stream is rebuilt bit for bit, and the usual ones cost next to nothing."""

import gzip
import hashlib
import random
import re

import pytest

from tests.conformance import recipe_reader
from tests.files import deflaters
from tests.golden import recipes
from tests.golden.recipes import CONTENT

GOLDEN = recipes.load()


def cost(source, content):
    """The recipe's size, once it has been seen to rebuild the source."""
    section, header_bytes = deflaters.record(source)
    assert deflaters.rebuild(section, content) == source[header_bytes:]
    return len(section)


@pytest.fixture(scope="module")
def long_content():
    """Many windows and blocks long, after a start that tells the levels apart by nothing."""
    choose = random.Random(0).randrange
    pieces = (CONTENT[(at := choose(3000, len(CONTENT))) : at + choose(30)] for _ in range(15_000))
    return bytes(100_000) + b"".join(pieces) + random.Random(1).randbytes(40_000) + CONTENT[2000:]


@pytest.mark.parametrize("name", deflaters.ALL)
def test_each_compressors_stream_comes_back(name):
    source = deflaters.ALL[name](CONTENT)
    size = cost(source, CONTENT)
    assert size <= (40 if name in deflaters.PREDICTED else len(source) / 5)


@pytest.mark.parametrize("name", [n for n in deflaters.ALL if n.startswith(("zlib ", "gzip "))])
def test_the_level_is_found_however_late_it_shows(name, long_content):
    assert cost(deflaters.ALL[name](long_content), long_content) <= 45


@pytest.mark.parametrize("name", ["zlib-ng 1", "zlib-ng 6", "libdeflate 6"])
def test_other_common_compressors_cost_little(name, long_content):
    source = deflaters.ALL[name](long_content)
    assert cost(source, long_content) <= len(source) / 100


def test_a_block_may_have_more_tokens_than_are_held():
    content = random.Random(0).randbytes(600_000)
    # The end of a fixed block is seven zeros, and a literal below 144 is its value plus 48.
    content = content.translate(bytes(range(128)) * 2)
    bits = "110" + "".join(f"{byte + 48:08b}" for byte in content) + "0" * 13
    stream = int(bits[::-1], 2).to_bytes(len(bits) // 8, "little")
    assert cost(deflaters.wrapped(stream, content), content) <= 20


def test_thousands_of_small_streams_cost_under_a_byte_each(long_content):
    parts = [long_content[at : at + 150] for at in range(0, len(long_content), 150)]
    source = b"".join(gzip.compress(part, 4, mtime=0) for part in parts)
    assert len(parts) > 2000 and cost(source, long_content) < len(parts) / 4


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 258, 259, 260])
def test_short_contents_come_back(size):
    for name in ("zlib 1", "zlib 9", "strategy 3", "zlib-ng 6", "libdeflate 9", "ISA-L 0"):
        assert cost(deflaters.ALL[name](bytes(size)), bytes(size)) < 250


def test_golden_recipes_rebuild_their_streams():
    assert set(GOLDEN) == set(deflaters.ALL), "run python -m tests.golden.recipes"
    for name, entry in GOLDEN.items():
        rebuilt = deflaters.rebuild(bytes.fromhex(entry["section"]), CONTENT)
        assert hashlib.sha256(rebuilt).hexdigest() == entry["rebuilt"], name


@pytest.mark.parametrize(
    "name",
    ["zlib 1", "window 9", "strategy 3", "flush 3", "zlib-ng 5", "libdeflate 8", "ISA-L 0", "odd"],
)
def test_the_specification_is_enough_to_rebuild_a_stream(name):
    rebuilt = recipe_reader.rebuild(bytes.fromhex(GOLDEN[name]["section"]), CONTENT)
    assert hashlib.sha256(rebuilt).hexdigest() == GOLDEN[name]["rebuilt"]


def test_the_specification_lists_every_profile_of_the_matcher():
    source = (recipe_reader.PAGE.parents[2] / "native/archive/deflate/matcher.c").read_text()
    rows = re.findall(r"^    \{[A-Z_]+, [A-Z]+, (.*)\},$", source, re.MULTILINE)
    blank = {"0": 2**20, "ANY": 2**20, "ALL": 2**20}
    numbers = [tuple(int(blank.get(cell, cell)) for cell in row.split(", ")) for row in rows]
    assert [profile[2:] for profile in recipe_reader.profiles()] == numbers
