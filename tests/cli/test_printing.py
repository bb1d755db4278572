"""A run ends with what it saved, or with what it wrote where."""

import os

import pytest

from nll_jax.text import human_bytes, size_change


def last_line(run):
    return run.out.splitlines()[-1]


@pytest.mark.parametrize("names", [["a.png"], ["a.png", "b.png"], ["a.png", "absent.png"]])
def test_encoding_ends_with_the_saving(nll, picture, names):
    before = sum(picture(name).stat().st_size for name in names if name != "absent.png")
    line = ["encode", *names, "-o", "out/", "--tau", 2]
    planned = last_line(nll(*line, "--dry-run"))
    assert f"{human_bytes(before)} to compress" in planned and planned.endswith(
        "nothing was written"
    )
    for run in (nll(*line), nll(*line, "--resume")):
        after = sum(entry.stat().st_size for entry in os.scandir("out"))
        assert size_change(before, after, with_saving=True) in last_line(run)
    assert nll(*line, "--resume", "--quiet").out == ""
    assert nll(*line, "--resume", "--json").report["summary"]["saved_bytes"] == before - after


def test_one_line_that_has_the_saving_is_not_repeated(nll, picture):
    assert nll("encode", picture(), "--tau", 2).out.count("saved") == 1


def test_repacking_one_file_ends_with_the_saving(nll, photo):
    with pytest.importorskip("h5py").File("in.h5", "w") as file:
        file["field"] = photo[..., 0] / 7
    line = ["repack", "in.h5", "out.h5", "--tau", 0.5]
    assert "to compress" in last_line(nll(*line, "--dry-run"))
    for run in (nll(*line), nll(*line, "--resume")):
        sizes = map(os.path.getsize, ("in.h5", "out.h5"))
        assert last_line(run).endswith(size_change(*sizes, with_saving=True))


def test_other_commands_end_with_what_they_wrote(nll, picture):
    picture("in/a.png"), picture("in/b.png")
    nll("encode", "--archive", "in", "-o", "packed")
    assert last_line(nll("decode", "packed", "-o", "back")).endswith("written to back")
    assert last_line(nll("decode", "packed", "-o", "back", "--resume")).endswith(
        "nothing was written"
    )
    for *line, path in [
        ("manifest", "packed", "--force", os.path.join("packed", ".nll-manifest")),
        ("plan", "in/a.png", "--effort", 0, "--write-rules", "rules.toml", "rules.toml"),
        ("view", "--save-page", "viewer.html", "viewer.html"),
    ]:
        assert last_line(nll(*line)).endswith(
            f"wrote {path} ({human_bytes(os.path.getsize(path))})"
        )
