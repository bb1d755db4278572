"""A packed folder knows what it holds."""

import hashlib
import json
import os
import shutil
import threading
from pathlib import Path

import pytest

import nll_jax
from nll_jax.folders.manifest import entries
from nll_jax.folders.manifest.locking import Lock
from nll_jax.folders.report import Watcher

ARCHIVE = ("encode", "--archive", "in", "-o", "packed")
GOLDEN = Path(__file__).parent.parent / "golden" / "packed"


@pytest.fixture
def packed(nll, scan):
    for seed, name in enumerate(("a.npy", "b.npy", "ct/c.npy", "ct/deep/d.npy")):
        scan(f"in/{name}", seed)
    Path("in/void").mkdir()
    assert nll(*ARCHIVE)[::2] == (0, "")
    return Path("packed")


def failures(*arguments, **options):
    report = nll_jax.verify(*arguments, **options)
    found = {f["input"]: f["error"] for f in report.files if f["status"] == "failed"}
    assert report.ok == bool(report) == (not found)
    return found


def test_verify_names_what_is_missing_changed_swapped_or_foreign(nll, packed, scan, picture):
    assert not failures("packed")
    os.rename("packed/a.npy.nll", "spare")
    os.rename("packed/b.npy.nll", "packed/a.npy.nll")
    os.rename("spare", "packed/b.npy.nll")
    scan("other.npy", 9), nll("encode", "--archive", "other.npy")
    shutil.copy("other.npy.nll", "packed/ct/c.npy.nll")
    shutil.copy("other.npy.nll", "packed/e.npy.nll")
    shutil.rmtree("packed/ct/deep")
    Path("packed/notes.txt").write_text("mine"), picture("packed/photo.png")
    Path("packed/.DS_Store").touch()
    found = failures("packed")
    causes = {
        "a.npy.nll": "lists these bytes as b.npy.nll",
        "b.npy.nll": "lists these bytes as a.npy.nll",
        "ct/c.npy.nll": "has changed",
        "ct/deep/.nll": "missing",
        "ct/deep/d.npy.nll": "missing",
        "e.npy.nll": "foreign",
        "notes.txt": "foreign",
        "photo.png": "foreign",
    }
    assert found.keys() == {f"packed/{name}" for name in causes}
    assert all(cause in found[f"packed/{name}"] for name, cause in causes.items())
    assert failures("packed/ct").keys() == {name for name in found if "/ct/" in name}
    run = nll("decode", "packed", "-o", "back")
    assert run.status == 1 and "d.npy.nll: it is missing" in run.err
    assert [path.name for path in Path("back").rglob("*.npy")] == ["e.npy"]


def test_a_folder_that_lost_every_archive_still_names_them(packed):
    for path in list(packed.rglob("*.nll")):
        path.unlink()
    assert len(failures("packed")) == 8


def test_a_lost_or_damaged_manifest_is_noticed_and_loses_nothing(nll, packed, contents):
    manifest = packed / ".nll-manifest"
    manifest.write_bytes(manifest.read_bytes().replace(b"a.npy", b"z.npy"))
    assert "damaged" in failures("packed")["packed/.nll-manifest"]
    assert nll("list", "packed").status == nll(*ARCHIVE, "--resume").status == 1
    assert nll("decode", "packed", "-o", "first").status == 1
    manifest.unlink()
    assert list(failures("packed")) == list(failures("packed", "in")) == ["packed/.nll-manifest"]
    assert "manifest is missing" in nll(*ARCHIVE, "--resume").err
    assert nll("list", "packed").status == 1
    run = nll("decode", "packed", "-o", "back")
    assert run.status == 0 and "manifest is missing" in run.err
    assert contents("first") == contents("back") == contents("in")
    assert nll("verify", "packed/a.npy.nll")[::2] == (0, "")
    assert nll("manifest", "packed").status == 0 and not failures("packed", "in")


def test_forgetting_a_file_takes_force_and_names_it(nll, packed):
    (packed / "a.npy.nll").unlink()
    assert "--force" in nll("manifest", "packed").err
    run = nll("manifest", "packed", "--force")
    assert run.status == 0 and "a.npy.nll: skipped, it is missing" in run.out
    assert not failures("packed")
    assert all(file["source_sha256"] for file in nll("list", "packed", "--json").report["files"])


def test_list_needs_only_the_manifest(nll, packed, scan):
    scan("more/\x1b[2Jé.npy")
    nll("encode", "--archive", "more", "-o", "packed", "--tau", 2)
    sizes = {p.relative_to(packed).as_posix(): p.stat().st_size for p in packed.rglob("*.npy.nll")}
    for name in sizes:
        (packed / name).write_bytes(b"")
    report = nll("list", "packed", "--json").report
    assert {file["archive"]: file["bytes"] for file in report["files"]} == sizes
    assert [file["tau"] for file in report["files"]] == [2, 0, 0, 0, 0]
    assert (
        report["files"][1]["source_sha256"]
        == hashlib.sha256(Path("in/a.npy").read_bytes()).hexdigest()
    )
    assert report["summary"]["bytes"] == sum(sizes.values()) and report["summary"]["files"] == 5
    shown = nll("list", "packed").out
    assert (
        "\x1b" not in shown and "ct/deep/d.npy\n" in shown and "5 files, 1 of them lossy" in shown
    )


@pytest.mark.parametrize(
    ("globs", "names"),
    [
        (["ct/**"], ["ct/c.npy", "ct/deep/d.npy"]),
        (["ct"], ["ct/c.npy", "ct/deep/d.npy"]),
        (["ct/*.npy"], ["ct/c.npy"]),
        (["[ad].npy"], ["a.npy", "ct/deep/d.npy"]),
        (["b.npy", "ct/c.npy.nll"], ["b.npy", "ct/c.npy"]),
    ],
)
def test_only_restores_a_part(nll, packed, contents, globs, names):
    if "a.npy" not in names:
        (packed / "a.npy.nll").unlink()
    assert nll("decode", "packed", "-o", "back", *(f"--only={g}" for g in globs))[::2] == (0, "")
    assert contents("back") == {name: contents("in")[name] for name in names}
    assert os.stat("back/ct").st_mtime_ns == os.stat("in/ct").st_mtime_ns
    assert not os.path.exists("back/void")


def test_only_must_match(nll, packed):
    run = nll("decode", "packed", "-o", "back", "--only", "a.npy", "--only", "*.dcm")
    assert run.status == 1 and "*.dcm matches nothing" in run.err and not os.path.exists("back")


def test_a_later_run_adds_to_the_manifest(nll, packed, scan):
    scan("june/e.npy", 5), scan("june/ct/f.npy", 6), scan("july/g.npy", 7)
    assert nll("encode", "--archive", "june", "-o", "packed")[::2] == (0, "")
    assert nll("encode", "--archive", "july/g.npy", "-o", "packed/")[::2] == (0, "")
    for source, own in (("in", 4), ("june", 2), ("july", 1)):
        summary = nll_jax.verify("packed", source).summary
        assert (summary["ok"], summary["earlier"], summary["failed"]) == (own, 7 - own, 0)
    (packed / "a.npy.nll").write_bytes(b"\x89NLL")
    (packed / "b.npy.nll").unlink()
    assert failures("packed", "june").keys() == {"packed/a.npy.nll", "packed/b.npy.nll"}


def test_verify_fails_if_the_source_matches_no_entry(nll, packed):
    Path("wrong").mkdir()
    assert "nothing in it has the name of an entry" in failures("packed", "wrong")["wrong"]
    os.unlink("in/a.npy")
    assert "no original" in failures("packed", "in")["packed/a.npy.nll"]


@pytest.mark.parametrize("is_there", [True, False])
def test_other_content_under_a_packed_name_needs_force(nll, packed, scan, is_there):
    scan("june/a.npy", 5)
    if not is_there:
        (packed / "a.npy.nll").unlink()
    again = ("encode", "--archive", "june", "-o", "packed")
    for flags in ((), ("--resume",), ("--dry-run",)):
        run = nll(*again, *flags)
        assert run.status == 1 and "the only copy may be lost" in run.err
    assert bool(failures("packed", "in")) != is_there
    run = nll(*again, "--force", "--quiet")
    assert run.status == 0 and "--force replaces packed/a.npy.nll" in run.err
    assert not failures("packed", "june")


def test_a_second_run_waits_for_the_first(nll, packed, scan):
    from nll_jax.folders.encoding.run import encode_files
    from nll_jax.folders.options import EncodeOptions

    class Waiting(Watcher):
        def waiting(self, reason):
            is_waiting.set()

    scan("june/e.npy")
    is_waiting, first = threading.Event(), Lock(packed, pytest.fail)
    arguments = ["june"], "packed", EncodeOptions(archive=True), None, Waiting()
    (second := threading.Thread(target=encode_files, args=arguments)).start()
    assert is_waiting.wait(30) and not (packed / "e.npy.nll").exists()
    first.release(is_finished=True)
    second.join()
    assert not failures("packed", "june")


@pytest.mark.parametrize("has_manifest", [False, True])
def test_a_killed_run_is_unfinished_until_it_is_resumed(nll, scan, monkeypatch, has_manifest):
    for seed, name in enumerate(("may/z.npy", "in/a.npy", "in/b.npy", "in/c.npy")):
        scan(name, seed)
    if has_manifest:
        nll("encode", "--archive", "may", "-o", "packed")

    def copy_as_a_kill_would_leave_it(self, name, outcome):
        if name == "in/b.npy":
            shutil.copytree("packed", "killed")

    with monkeypatch.context() as patch:
        patch.setattr(Watcher, "finished", copy_as_a_kill_would_leave_it)
        nll_jax.archive("in", "packed")
    assert "unfinished" in failures("killed")["killed/.nll-unfinished"]
    with pytest.raises(nll_jax.NllError, match="--resume"):
        nll_jax.archive("in", "killed")
    # Its archive is sound, and must not be forgotten.
    os.unlink("in/a.npy")
    report = nll_jax.archive("in", "killed", resume=True)
    assert [file["status"] for file in report.files] == ["resumed", "ok"]
    assert not failures("killed") and nll_jax.verify("killed").summary["ok"] == 3 + has_manifest


@pytest.mark.parametrize("how", ["command", "archiving"])
def test_a_folder_of_2_0_0_gains_a_manifest(nll, scan, pack_as_2_0_0, how):
    scan("in/a.npy"), scan("in/b.npy", 1), scan("june/c.npy", 2)
    pack_as_2_0_0("in", "packed")
    assert not failures("packed") and not failures("packed", "in")
    run = nll("list", "packed")
    assert run.status == 0 and "2 files" in run.out and "nll manifest" in run.err
    line = (
        ("manifest", "packed")
        if how == "command"
        else ("encode", "--archive", "june", "-o", "packed")
    )
    assert nll(*line).status == 0 and not failures("packed", "in")
    os.unlink("packed/a.npy.nll")
    assert list(failures("packed")) == ["packed/a.npy.nll"]


def test_packed_folders_may_lie_in_one_another(nll, scan):
    scan("in/may/a.npy"), scan("in/june/b.npy", 1)
    for month in ("may", "june"):
        nll("encode", "--archive", f"in/{month}", "-o", f"packed/{month}")
    assert (
        not failures("packed") and nll("list", "packed", "--json").report["summary"]["files"] == 2
    )
    scan("in/may/a.npy", 5)
    assert "only copy" in nll(*ARCHIVE, "--resume").err
    assert nll(*ARCHIVE, "--resume", "--force").status == 0
    assert not failures("packed", "in") and not failures("packed/may", "in/may")
    shutil.rmtree("packed/june")
    assert "packed/june/b.npy.nll" in failures("packed")


def test_the_manifest_tells_no_one_of_private_files(nll, packed, scan):
    assert (packed / ".nll-manifest").stat().st_mode & 0o777 == 0o644
    scan("june/shut/e.npy"), os.chmod("june/shut", 0o700)
    nll("encode", "--archive", "june", "-o", "packed")
    assert (packed / ".nll-manifest").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'["a.nll"]\n', "malformed"),
        (b"[1,2,3,4,5,6,7,8,9,10,11,12]\n", "malformed"),
        (None, "newer"),
    ],
)
def test_a_manifest_with_a_true_checksum_is_still_checked(packed, line, cause):
    heading = {"nll_manifest": 1 if line else 2, "columns": entries.Entry._fields}
    text = json.dumps(heading).encode() + b"\n" + (line or b"")
    text += b'{"sha256":"%s"}\n' % hashlib.sha256(text).hexdigest().encode()
    (packed / ".nll-manifest").write_bytes(text)
    assert cause in failures("packed")["packed/.nll-manifest"]


def test_the_golden_packed_folder_opens(nll, contents):
    assert not failures(GOLDEN) and nll_jax.restore(GOLDEN, "back").ok
    listed = nll("list", GOLDEN, "--json").report["files"]
    assert [(file["name"], file["run"], file["tau"]) for file in listed] == [
        ("ct/slice.npy", 1, 2),
        ("later.txt", 2, 0),
        ("mask.npy", 1, 0),
        ("notes.txt", 1, 0),
    ]
    for file in listed:
        found = hashlib.sha256(contents("back")[file["name"]]).hexdigest()
        assert (found == file["source_sha256"]) == file["same_bytes"] == (not file["tau"])
