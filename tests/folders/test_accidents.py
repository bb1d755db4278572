"""Sources that change, slips at the command line, holes, and power cuts."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest

from nll_jax.files.io.sparse import SparseWriter
from nll_jax.folders.encoding.forms import Form


def overwrite_unseen(path):
    """As through a map whose pages are already dirty: the size and the time stay."""
    before = os.stat(path)
    np.load(path, mmap_mode="r+")[3, 3] += 1
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def append(path):
    with open(path, "ab") as stream:
        stream.write(b"more")


def swap(path):
    np.save("other.npy", np.load(path)[::-1])
    os.replace("other.npy", path)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("archive", [(), ("--archive",)])
@pytest.mark.parametrize(
    "change", [overwrite_unseen, append, swap, os.unlink, lambda path: os.truncate(path, 0)]
)
def test_a_source_that_changes_fails_alone(nll, scan, monkeypatch, change, archive, is_large):
    scan("in/a.npy", shape=(64, 64)), scan("in/b.npy")
    encode = Form._encode

    def change_first(self, *arguments):
        if self.source.name == "in/a.npy":
            change("in/a.npy")
        return encode(self, *arguments)

    monkeypatch.setattr(Form, "_encode", change_first)
    monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", 1 if is_large else 2**26)
    run = nll("encode", *archive, "in", "-o", "packed", "--json")
    assert run.statuses == ["failed", "ok"] and run.err.count("\n") == 1
    assert "in/a.npy: it changed while it was being read" in run.err
    assert not list(Path("packed").glob("a*")) and nll("verify", "packed").status == 0


def test_without_room_for_a_copy_a_change_is_still_seen(nll, scan, monkeypatch):
    scan("a.npy")
    encode = Form._encode
    monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", 1)
    monkeypatch.setattr("nll_jax.files.io.snapshot._ROOM_FOR_A_COPY", 2**60)
    assert nll("encode", "a.npy", "-o", "b.nll").status == 0
    monkeypatch.setattr(Form, "_encode", lambda *all: overwrite_unseen("a.npy") or encode(*all))
    assert "it changed" in nll("encode", "--archive", "a.npy").err


def test_an_original_that_changes_is_not_verified(nll, scan, monkeypatch):
    from nll_jax.folders.verifying import verifier

    scan("a.npy"), nll("encode", "a.npy")
    judge = verifier._judge
    monkeypatch.setattr(verifier, "_judge", lambda *all: append("a.npy") or judge(*all))
    assert "it changed" in nll("verify", "a.nll", "a.npy").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("decode a.nll back.png --force", "write -o back.png"),
        ("decode a.nll b.png --force", "not a .nll file"),
        ("decode a.nll empty --force", "write -o empty"),
        ("decode missing.nll a.nll -o out", "missing.nll"),
        ("decode a.nll -o out.png --format tif", "does not agree"),
        ("encode b.png out.nll", "write -o out.nll"),
        ("encode b.png a.nll", "write -o a.nll"),
        ("encode b.png out/", "write -o out/"),
        ("encode --archive b.png empty", "write -o empty"),
        ("encode b.png -o z.png", "end it in .nll"),
        ("encode --archive b.png -o z.tar.gz", "end it in .nll"),
        ("encode b.png --exact --tau 1", "--exact"),
    ],
)
def test_a_slip_writes_nothing(nll, picture, contents, line, cause):
    picture("b.png", 1), nll("encode", picture(), "--tau", 4), os.mkdir("empty")
    before = contents("."), os.listdir()
    run = nll(*line.split())
    assert (run.status, run.err.count("\n")) == (1, 1) and cause in run.err
    assert (contents("."), os.listdir()) == before


@pytest.mark.parametrize("archive", [(), ("--archive",)])
@pytest.mark.parametrize("flags", [(0.5,), (1e-4, "--relative")])
def test_a_tau_that_rounds_to_zero_is_said(nll, scan, archive, flags):
    scan("a.npy"), scan("b.npy", dtype="f4")
    run = nll("encode", *archive, "a.npy", "b.npy", "--tau", *flags)
    assert run.status == 0 and run.err.count("\n") == 1
    assert "a.npy: warning" in run.err and "rounds down to 0" in run.err


def test_archives_inside_their_source_are_warned_of(nll, scan):
    scan("in/a.npy")
    assert "before you delete it" in nll("encode", "--archive", "in", "-o", "in/packed").err


def test_a_tau_that_is_not_used_is_said(nll, scan):
    scan("in/a.npy"), Path("in/b.txt").write_text("text")
    run = nll("encode", "--archive", "in", "-o", "packed", "--tau", 1)
    assert (run.out.count("tau is not used"), run.err) == (1, "")
    assert "tau is not used" in nll("encode", "--archive", "in/b.txt", "--tau", 1, "-q").err


@pytest.mark.parametrize("has_holes", [False, True])
def test_a_file_comes_back_as_sparse_as_it_was(nll, has_holes):
    content = b"start" + bytes(2**21) + b"middle" + bytes(2**21 + 5)
    with open("disk.img", "wb") as file:
        for part in (b"start", bytes(2**21), b"middle", bytes(2**21 + 5)):
            file.seek(len(part), 1) if has_holes and not part[0] else file.write(part)
        file.truncate()
    if has_holes and os.stat("disk.img").st_blocks > 100:
        pytest.skip("this file system has no holes")
    nll("encode", "--archive", "disk.img"), nll("decode", "disk.img.nll", "-o", "back.img")
    assert Path("back.img").read_bytes() == content
    assert abs(os.stat("back.img").st_blocks - os.stat("disk.img").st_blocks) <= 64


def test_a_sparse_writer_is_a_file_like_any_other(tmp_path):
    random, expected = np.random.default_rng(0), bytearray()
    with open(tmp_path / "a", "w+b") as file, SparseWriter(file) as writer:
        for size in random.integers(0, 9000, 60):
            part = bytes(size) if random.random() < 0.6 else random.bytes(size)
            at = int(random.integers(len(expected) + 1)) if size % 5 == 0 else len(expected)
            assert writer.seek(at) == at and writer.write(part) == size
            expected[at : at + size] = part
        writer.seek(0)
        assert writer.read(len(expected)) == expected
    assert (tmp_path / "a").read_bytes() == expected


def test_every_new_name_is_synced_after_it_is_made(nll, scan, monkeypatch):
    scan("in/x/y/a.npy"), os.symlink("y", "in/x/link"), os.mkdir("in/void")
    synced, fsync = {}, os.fsync

    def note(descriptor):
        if stat.S_ISDIR((status := os.fstat(descriptor)).st_mode):
            synced[status.st_ino] = set(os.listdir(descriptor))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note)
    for command in (
        "encode --archive in -o 1/packed",
        "decode 1/packed -o 2/back",
        "encode in -o 3/4",
    ):
        assert nll(*command.split()).status == 0
        top = Path(command.split()[-1]).parent
        for folder in (
            Path(),
            top,
            *(p for p in top.rglob("*") if not p.is_symlink() and p.is_dir()),
        ):
            assert synced.get(folder.stat().st_ino, set()) == set(os.listdir(folder)), folder
