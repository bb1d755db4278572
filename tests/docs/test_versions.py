"""The manual describes today's product, so only two places in it name an earlier release."""

import re
from pathlib import Path

import nll_jax

ROOT = Path(__file__).parents[2]
ALLOWED = ("docs/upgrading.md", "docs/spec/")
EARLIER_RELEASES = ("1.0.0", "2.0.0")
# A number that only contains one of these, such as another library's 12.0.0, is no mention.
MENTION = re.compile(rf"(?<![\d.])({'|'.join(map(re.escape, EARLIER_RELEASES))})(?!\.?\d)")


def mentions(root):
    for page in sorted([*root.glob("*.md"), *root.glob("docs/**/*.md")]):
        name = page.relative_to(root).as_posix()
        if not name.startswith(ALLOWED):
            for number, line in enumerate(page.read_text("utf-8").splitlines(), 1):
                if MENTION.search(line):
                    yield f"{name}:{number}"


def test_earlier_releases_are_named_only_in_the_upgrade_page_and_the_specification():
    found = "\n".join(mentions(ROOT))
    assert not found, found


def test_the_list_holds_every_earlier_major_release():
    major = int(nll_jax.__version__.partition(".")[0])
    assert {f"{earlier}.0.0" for earlier in range(1, major)} <= set(EARLIER_RELEASES)


def test_a_mention_is_found(tmp_path):
    (tmp_path / "docs/spec").mkdir(parents=True)
    for name in "README.md", "docs/index.md", "docs/upgrading.md", "docs/spec/format.md":
        (tmp_path / name).write_text("Pillow 12.0.0\nnll-jax-2.0.0.tgz\nSince 1.0.0.\n")
    found = ["README.md:2", "README.md:3", "docs/index.md:2", "docs/index.md:3"]
    assert list(mentions(tmp_path)) == found
