"""Folders: names, links, times, permissions, resuming, and what `verify` makes of them."""

import dataclasses
import errno
import io
import os
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from nll_jax import Limits
from nll_jax.files.archive import packing
from nll_jax.files.io.mapping import Scratch
from nll_jax.format.archive import Entry, Kind

ARCHIVE = ("encode", "--archive", "in", "-o", "packed")


def put(name, content=b"", mode=0o644):
    path = Path(os.fsdecode(name))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.chmod(mode)
    return path


def state(top):
    found = {}
    for path in [Path(top), *Path(top).rglob("*")]:
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        found[path.relative_to(top)] = content, path.lstat().st_mode, path.lstat().st_mtime_ns
    return found


def forge(name, content=b"", **entry):
    entry = dataclasses.replace(Entry(Kind.FILE, 0o644, 0), **entry)
    packing.write_whole(out := io.BytesIO(), memoryview(content), entry, {}, Limits(), Scratch())
    return put(name, out.getvalue())


@pytest.fixture
def tree(nll, picture):
    picture("in/x/a.ome.tiff")
    for name in ("empty", ".nll", "._a", "b.nll-partial", "c", "c.nll/d", "n" * 255, "é" * 127):
        put(f"in/{name}")
    Path("in/x/.nll").mkdir()
    put(b"in/latin\xe9\n", np.random.default_rng(0).bytes(5000), 0o751)
    os.utime(put("in/shut/secret", b"text " * 999, 0o400), ns=(0, -123456789123))
    os.utime("in/empty", (0, 7.3e9))  # In 2201.
    Path("in/hollow/inner").mkdir(parents=True)
    for name, target in (("up", ".."), ("nowhere", "/no/such"), ("twin", "empty")):
        Path("in", name).symlink_to(target)
    Path("in/shut").chmod(0o500)


def test_a_tree_comes_back_as_it_was(nll, tree):
    run = nll(*ARCHIVE, "--json")
    assert (run.status, run.err, run.statuses) == (0, "", ["ok"] * 14)
    # The docs promise that no archive is more than 1% plus 256 bytes larger.
    assert all(f["output_bytes"] <= 1.01 * f["input_bytes"] + 256 for f in run.report["files"])
    assert Path("packed/x/a.ome.tiff.nll").is_file()
    assert nll("verify", "packed", "in")[::2] == nll("verify", "packed")[::2] == (0, "")
    assert nll("info", "packed", "--json").statuses == ["ok"] * 14
    assert nll("decode", "packed", "-o", "back")[::2] == (0, "")
    assert state("back") == state("in")
    again = ("decode", "packed", "-o", "back", "--json")
    assert nll(*again).statuses == ["failed"] * 14
    assert nll(*again, "--resume").statuses == ["resumed"] * 14
    assert nll(*again, "--force").status == 0 and state("back/x") == state("in/x")


def test_resuming_notices_every_change(nll):
    for name in "abcd":
        put(f"in/{name}", b"old")
    nll(*ARCHIVE)
    before = Path("in/a").stat().st_mtime_ns
    os.utime(put("in/a", b"new"), ns=(before, before))
    Path("in/b").chmod(0o600)
    put("packed/c.nll", Path("packed/c.nll").read_bytes()[:-1])
    put("in/e")
    assert nll(*ARCHIVE, "--resume", "--json").statuses == ["failed"] * 3 + ["resumed", "ok"]
    assert nll(*ARCHIVE, "--resume", "--force").status == nll("verify", "packed", "in").status == 0


@pytest.mark.parametrize("flags", [(), ("--archive",)])
def test_no_one_new_can_read_an_output(nll, picture, flags):
    picture("in/a.png").chmod(0o600), picture("in/b.png").chmod(0o640), picture("in/shut/c.png")
    os.utime("in/a.png", (1e9, 1e9))
    Path("in/shut").chmod(0o700)
    put(f"packed/a{'.png' * len(flags)}.nll", mode=0o666)
    assert nll("encode", "in", "-o", "packed", "--force", *flags).status == 0
    modes = [path.stat().st_mode & 0o777 for path in sorted(Path("packed").glob("[a-z]*"))]
    assert modes == [0o600, 0o640, 0o700]
    nll("decode", "packed", "-o", "back")
    assert (Path("back/a.png").stat().st_mode & 0o777, Path("back/a.png").stat().st_mtime) == (
        0o600,
        1e9,
    )
    Path("open").mkdir(0o755)
    nll("encode", "in/shut", "-o", "open", *flags)
    assert not any(path.stat().st_mode & 0o077 for path in Path("open").iterdir())


def test_nothing_is_written_through_a_link_or_outside(nll, picture, tmp_path):
    outside = put("outside/kept", b"kept").parent.resolve()
    before = state(outside)
    forge("first/way.nll", os.fsencode(outside), kind=Kind.LINK)
    forge("first/kept.nll", os.fsencode(outside / "kept"), kind=Kind.LINK)
    forge("second/way/new.nll", b"x"), forge("second/way/.nll", kind=Kind.FOLDER, mode=0o777)
    nll("encode", picture(), "-o", "second/way/plain.nll")
    (
        forge("second/kept.nll", b"other"),
        forge("second/...nll"),
        forge("second/up.nll", ending=b"/../x"),
    )
    assert nll("decode", "first", "-o", "back").status == 0
    run = nll("decode", "second", "-o", "back", "--force", "--json")
    assert sorted(run.statuses) == ["failed"] * 5 + ["ok"]
    assert Path("back/kept").read_bytes() == b"other"
    Path("first/way.nll").rename("second/way.nll")
    assert nll("decode", "second", "-o", "again", "--force").status == 1
    assert state(outside) == before and not Path("again/way").is_symlink()


def test_a_link_does_not_lead_to_a_pipe_either(nll):
    Path("outside").mkdir()
    os.mkfifo("outside/pipe")
    reader = os.open("outside/pipe", os.O_RDONLY | os.O_NONBLOCK)
    forge("first/way.nll", b"../outside", kind=Kind.LINK)
    forge("first/pipe.nll", b"../outside/pipe", kind=Kind.LINK)
    forge("second/way/pipe.nll", b"x"), forge("second/pipe.nll", b"x")
    nll("decode", "first", "-o", "back")
    assert nll("decode", "second", "-o", "back", "--json").statuses == ["failed"] * 2
    assert not os.read(reader, 9)
    os.close(reader)


def test_a_folder_that_was_there_and_a_programs_owner_are_left_alone(nll):
    put("in/run", b"#!", 0o4755), put("back/mine"), Path("in").chmod(0o700)
    nll(*ARCHIVE)
    before = Path("back").stat().st_mode
    assert "set-user-ID" in nll("decode", "packed", "-o", "back").err
    assert (Path("back").stat().st_mode, Path("back/run").stat().st_mode & 0o7777) == (
        before,
        0o755,
    )
    assert "-o" in nll("encode", "--archive", "in").err


@pytest.mark.parametrize("flags", [(), ("--archive",)])
def test_verify_fails_for_whatever_has_no_counterpart(nll, picture, flags):
    picture("in/a.png")
    nll("encode", "in", "-o", "in/packed", *flags)
    assert nll("verify", "in/packed", "in").status == 0
    put("in/a.pgw"), put("in/.hidden"), Path("in/link").symlink_to("."), os.mkfifo("in/pipe")
    run = nll("verify", "in/packed", "in")
    assert run.status == 1 and run.err.count("it has no .nll file") == 4
    assert nll("verify", "in/packed", "in", "--images-only").status == 0
    picture("in/a.png.tif")
    assert "a.png.tif" in nll("verify", "in/packed", "in", "--images-only").err
    last = nll("encode", "in", "-o", "in/packed", "--force", *flags).err.splitlines()[-1]
    assert "1 file was left out" in last if flags else "4 files" in last and "--archive" in last


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("flags", [(), ("--archive",)])
def test_verify_fails_for_other_metadata_or_samples(nll, photo, flags, compression, tau):
    def save(name, samples=photo, text="ours"):
        tifffile.imwrite(name, samples, compression=compression, description=text, metadata=None)
        return name

    nll("encode", save("a.tif"), "--tau", tau, "-o", "a.nll", *flags)
    assert nll("verify", "a.nll", "a.tif").status == 0
    assert "metadata" in nll("verify", "a.nll", save("b.tif", text="mine")).err
    assert "bound does not hold" in nll("verify", "a.nll", save("b.tif", photo ^ 8)).err
    assert nll("verify", "a.nll", put("c.tif", Path("a.tif").read_bytes() + b"more")).status == 1


def test_what_a_plain_file_loses_is_a_warning_and_a_failure(nll, photo):
    image, segment = Image.fromarray(photo), b"\xff\xe1\0\x08FLIR\0\1"
    image.save("raw.jpg", extra=segment), image.save("sound.jpg")
    image.save("pair.jpg", "MPO", save_all=True, append_images=[image])
    put("video.jpg", Path("sound.jpg").read_bytes() + b"ftyp")
    for name in ("raw", "pair", "video", "sound"):
        is_lossy = name != "sound"
        assert ("warning" in nll("encode", f"{name}.jpg").err) == is_lossy
        assert nll("verify", f"{name}.nll", f"{name}.jpg").status == is_lossy


def test_a_small_file_cannot_expand_past_the_limits(nll):
    assert forge("a.nll", bytes(2**23 + 5)).stat().st_size < 999
    for command in ("decode", "verify"):
        assert "--max-samples" in nll(command, "a.nll", "--max-samples", 2**23).err
    assert nll("decode", "a.nll").status == 0 and zlib.crc32(Path("a").read_bytes()) == zlib.crc32(
        bytes(2**23 + 5)
    )


def test_a_full_disk_is_an_error_and_leaves_nothing(nll, picture, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    picture("a.ppm")
    monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", 1)
    assert nll("encode", "--archive", "a.ppm", "-o", "a.ppm.nll").status == 0
    assert "identical bytes" in nll("verify", "a.ppm.nll", "a.ppm").out
    monkeypatch.setattr(os, "posix_fallocate", fill, raising=False)
    for command in (("encode", "--archive", "a.ppm"), ("decode", "a.ppm.nll")):
        run = nll(*command, "-o", "out/")
        assert run.status == 1 and "No space left" in run.err and not os.listdir("out")
    assert "TMPDIR" in nll("verify", "a.ppm.nll", "a.ppm").err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")
def test_workers_end_with_their_parent_and_the_run_resumes(nll, engine, waves):
    for number in range(120):
        np.save(put(f"in/{number % 3}/{number}.npy"), waves((16, 16 + number)))
    program = "import os; os.sched_getaffinity = lambda _: {0, 1, 2}\n"
    program += "from nll_jax.cli.main import console; console()"
    line = [sys.executable, "-c", program]
    with subprocess.Popen([*line, *ARCHIVE], stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        assert len(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()) == 3
        run.send_signal(signal.SIGKILL)
        # The pipe ends only when the last worker has.
        run.communicate(timeout=60)
    assert not list(Path("packed").rglob("*partial"))
    for command in ((*ARCHIVE, "--resume"), ("decode", "packed", "-o", "back")):
        assert subprocess.run([*line, *command, "-q"]).returncode == 0
    assert state("back") == state("in")


def test_without_a_manifest_verify_notices_lost_records_of_folders(nll, picture, pack_as_2_0_0):
    picture("in/x/a.png"), Path("in/void").mkdir()
    pack_as_2_0_0("in", "packed")
    Path("packed/x/.nll").unlink()
    run = nll("verify", "packed", "in")
    assert run.status == 0 and "mode and time of the folder in/x\n" in run.err
    Path("packed/.nll").unlink(), Path("packed/void/.nll").unlink()
    run = nll("verify", "packed", "in")
    assert run.status == 1 and "in/void: it has no" in run.err and "in and 1 more" in run.err
    assert nll("verify", "packed", "in", "--images-only")[::2] == (0, "")
    nll("encode", "in", "-o", "plain")
    run = nll("verify", "plain", "in")
    assert run.status == 0 and "the empty folder in/void\n" in run.err


def test_files_that_are_only_named_like_ours_count_as_left_out(nll, picture):
    nll("encode", picture("in/a.png"))
    put("in/.nll", b"text"), put("in/x.nll", b"text")
    assert "2 files were left out" in nll("encode", "in", "-o", "packed").err
