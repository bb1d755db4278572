"""Every link and source path in a page, and every page or section that the code names, exists.

The site's build checks the links within docs/ too, but it sees nothing outside that folder.
"""

import os
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
GENERATED_FOLDERS = {"build", "dist", "node_modules", "runs", "wheelhouse", "__pycache__"}
CODE_SUFFIXES = {
    "",
    ".c",
    ".h",
    ".mk",
    ".py",
    ".ipynb",
    ".sh",
    ".ps1",
    ".js",
    ".ts",
    ".cfg",
    ".txt",
}
FENCED_CODE = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r'\]\(([^)\s]+)[^)]*\)|(?:src|href)="([^"]+)"|^\[[^]]+\]: (\S+)$', re.MULTILINE)
# Comments name a section by its title, as in: docs/spec/format.md, "Tiles".
CITATION = re.compile(r'(?<![\w/])(docs/[\w/-]+\.md(?:#[\w-]+)?)((?:(?:,| and) "[A-Z][^"]*")*)')
SOURCE_PATH = re.compile(r"`((?:nll_jax|native|web|tests|fuzz|configs|launch|\.ci)/[\w./-]*)[` ]")


def project_files(root):
    for folder, folders, names in os.walk(root):
        folders[:] = [
            name
            for name in folders
            if name == ".ci"
            or not (name in GENERATED_FOLDERS or name.startswith(".") or name.endswith(".egg-info"))
        ]
        yield from (Path(folder, name) for name in names)


def prose(page):
    return FENCED_CODE.sub("", page.read_text("utf-8"))


def anchor(title):
    """The anchor that a git host gives to a heading."""
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def exists(target, page):
    """Whether the link `target` leads somewhere from the file `page`."""
    name, _, fragment = target.partition("#")
    path = page.parent / name if name else page
    if not (fragment and path.is_file()):
        return path.exists()
    return fragment in map(anchor, re.findall(r"^#+ (.*)", prose(path), re.MULTILINE))


def broken_links(root):
    for page in project_files(root):
        if page.suffix == ".md":
            for groups in LINK.findall(re.sub(r"`[^`\n]*`", "", prose(page))):
                target = "".join(groups)
                if "://" not in target and not exists(target, page):
                    yield f"{page.relative_to(root).as_posix()}: {target}"


def broken_citations(root):
    for path in project_files(root):
        if path.suffix in CODE_SUFFIXES | {".md"} and path != Path(__file__):
            # A citation may run on to the next line of its comment.
            text = re.sub(r"\n\s*(\*|#|//)? *", " ", path.read_text("utf-8", "replace"))
            for page, titles in CITATION.findall(text):
                sections = [f"{page}#{anchor(title)}" for title in titles.split('"')[1::2]]
                for target in sections or [page]:
                    if not exists(target, root / "README.md"):
                        yield f"{path.relative_to(root).as_posix()}: {target}"


def missing_sources(root):
    for page in project_files(root):
        # A guide may name a file that its reader is about to make.
        if page.suffix == ".md" and page.parent.name != "guide":
            for path in SOURCE_PATH.findall(prose(page)):
                if not (GENERATED_FOLDERS & set(path.split("/")) or (root / path).exists()):
                    yield f"{page.relative_to(root).as_posix()}: {path}"


def test_every_source_path_in_a_page_exists():
    missing = "\n".join(missing_sources(ROOT))
    assert not missing, missing


def test_every_link_leads_somewhere():
    broken = "\n".join(broken_links(ROOT))
    assert not broken, broken


def test_every_page_and_section_that_the_code_names_exists():
    broken = "\n".join(broken_citations(ROOT))
    assert not broken, broken


@pytest.fixture
def project(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/page.md").write_text("# The `nll` page\n```sh\n# A comment\n```\n")
    return tmp_path


def test_broken_links_are_found(project):
    (project / "README.md").write_text(
        "# Top\n[good](docs/page.md#the-nll-page), [good](#top), `a[0](not-a-link)`,\n"
        '[a](docs/gone.md), [b](docs/page.md#a-comment), [c](#bottom), <img src="gone.png">'
    )
    targets = ["docs/gone.md", "docs/page.md#a-comment", "#bottom", "gone.png"]
    assert list(broken_links(project)) == [f"README.md: {target}" for target in targets]


def test_broken_citations_are_found(project):
    (project / "a.c").write_text(
        '/* See docs/gone.md. docs/page.md, "The nll\n * page" and "Lost", has the rest. */'
    )
    assert list(broken_citations(project)) == ["a.c: docs/gone.md", "a.c: docs/page.md#lost"]


def test_missing_sources_are_found(project):
    (project / "native").mkdir()
    (project / "README.md").write_text("`native/`, `native/build/nlldec` and `native/gone.c`")
    assert list(missing_sources(project)) == ["README.md: native/gone.c"]
