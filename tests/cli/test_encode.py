import os
import sys

import numpy as np
import pytest
from PIL import Image

import nll_jax


def tree(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_a_photograph_comes_back_within_tau(nll, picture, photo, params, tmp_path, assert_within):
    original = picture().read_bytes()
    run = nll("encode", "a.png", "--tau", 2)
    assert (run.status, run.err) == (0, "") and "saved" in run.out
    assert_within(nll_jax.decode(params, (tmp_path / "a.nll").read_bytes()), photo, 2)
    assert nll("decode", "a.nll", "-o", "b.PNG").status == 0
    assert_within(np.asarray(Image.open("b.PNG")), photo, 2)
    assert (tmp_path / "a.png").read_bytes() == original


def test_a_folder_keeps_its_tree_and_goes_on_past_a_bad_file(nll, picture, tmp_path):
    sizes = [picture(name, format="PNG").stat().st_size for name in ("in/a.png", "in/deep/scan.01")]
    (tmp_path / "in/bad.PNG").write_bytes(b"junk")
    (tmp_path / "in/notes.txt").write_text("hello")
    (tmp_path / "in/loop").symlink_to(".")
    run = nll("encode", "in", "-o", "in/out", "--json")
    assert run.status == 1
    assert run.statuses == ["ok", "failed", "ok", "skipped", "skipped"]
    assert run.err.startswith("nll: in/bad.PNG: not an image") and run.err.count("\n") == 1
    assert tree(tmp_path / "in/out") == ["a.nll", "deep/scan.01.nll"]
    written = sum(path.stat().st_size for path in (tmp_path / "in/out").rglob("*.nll"))
    assert run.report["summary"]["saved_bytes"] == sum(sizes) - written
    assert nll("decode", "in/out", "-o", "back").status == 0
    assert tree(tmp_path / "back") == ["a.png", "deep/scan.01.png"]


def test_inputs_with_one_stem_get_their_own_outputs(nll, picture, tmp_path):
    picture("in/a.png"), picture("in/a.tif", 1), picture("in/a.bmp", 2)
    assert nll("encode", "in", "in/a.png", "-o", "coded").status == 0
    assert nll("decode", "coded/in", "-o", "back").status == 0
    assert tree(tmp_path / "back") == ["a.bmp.png", "a.png", "a.tif"]


@pytest.mark.parametrize("flag", ["--force", "--resume"])
def test_two_inputs_never_share_an_output(nll, picture, tmp_path, flag):
    picture("x/a.png"), picture("y/a.png", 1)
    for _ in range(2):
        run = nll("encode", "x/a.png", flag, "y/a.png", "-o", "out")
        assert run.status == 1 and "already the output of x/a.png" in run.err
        assert nll_jax.info((tmp_path / "out/a.png.nll").read_bytes()).shape == (48, 64, 3)
    assert "cannot share" in nll("encode", "x", "y", "-o", "one.nll").err


def test_nothing_is_replaced_without_force_and_an_input_never_is(nll, picture, tmp_path):
    original = picture().read_bytes()
    (tmp_path / "a.nll").write_bytes(b"precious")
    for flags in ((), ("--resume",)):
        run = nll("encode", "a.png", *flags)
        assert run.status == 1 and "--force" in run.err
        assert (tmp_path / "a.nll").read_bytes() == b"precious"
    assert nll("encode", "a.png", "--force").status == 0
    os.link("a.png", "twin")
    for output in ("./a.png", "twin"):
        assert "is an input" in nll("encode", "a.png", "-o", output, "--force").err
    assert (tmp_path / "a.png").read_bytes() == original


def test_an_interrupted_run_continues(nll, picture, tmp_path, monkeypatch):
    for shift, name in enumerate("abc"):
        picture(f"in/{name}.png", shift)
    syncs = []

    def interrupt_the_second(descriptor):
        syncs.append(descriptor)
        if len(syncs) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt_the_second)
    assert nll("encode", "in", "-o", "out").status == 130
    assert tree(tmp_path / "out") == ["a.nll"]
    again = ("encode", "in", "-o", "out", "--resume", "--json")
    assert nll(*again).statuses == ["resumed", "ok", "ok"]

    picture("in/a.png", 5)
    cut = tmp_path / "out/b.nll"
    cut.write_bytes(cut.read_bytes()[:-1])
    assert nll(*again).statuses == ["failed", "failed", "resumed"]
    assert nll(*again, "--force").statuses == ["ok", "ok", "resumed"]
    assert nll(*again, "--tau", 1).statuses == ["failed"] * 3


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["missing.png"], "missing.png: No such file"),
        (["a.png", "--tau", 256], "tau"),
        (["a.png", "--model", "nonesuch"], "no model"),
        (["a.png", "--max-pixels", 100], "raise --max-pixels"),
        (["a.png", "-o", "a.png/b.nll"], "a.png"),
        (["a.png", "-"], "standard input"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(nll, picture, tmp_path, arguments, cause):
    picture()
    run = nll("encode", *arguments)
    assert (run.status, run.out, run.err.count("\n")) == (1, "", 1)
    assert cause in run.err
    assert tree(tmp_path) == ["a.png"]


def test_file_names_cannot_control_the_terminal(nll, picture):
    run = nll("encode", picture("\x1b[2J\n.png").name, "\x1b[0m.png")
    assert "\\x1b[2J\\n.nll" in run.out and "\x1b" not in run.out + run.err


def test_the_progress_bar_is_only_for_a_terminal(nll, picture, monkeypatch):
    picture("in/a.png"), picture("in/b.png")
    assert nll("encode", "in").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0/2" in nll("encode", "in", "--force").err
