"""Windows's rules for files, imposed on Linux. The same steps have been run under Wine."""

import contextlib
import errno
import os
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="/proc tells what is open")


def is_in_use(path):
    opened = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            opened.append(descriptor.readlink())
    return Path(path).absolute() in opened


@pytest.fixture
def windows(monkeypatch):
    """A map keeps its file open, here as there."""

    def require_removable(path):
        if os.path.isfile(path) and (is_in_use(path) or not os.stat(path).st_mode & 0o200):
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def unlink(path, real=os.unlink, **options):
        require_removable(path)
        real(path, **options)

    def replace(source, target, real=os.replace):
        if is_in_use(source):
            raise PermissionError(errno.EACCES, "The file is in use", str(source))
        require_removable(target)
        real(source, target)

    def rename(source, target):
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "The file exists", str(target))
        replace(source, target)

    for function in unlink, replace, rename:
        monkeypatch.setattr(os, function.__name__, function)
    monkeypatch.setattr("nll_jax.files.io.atomic._open_nameless", lambda *_: None)
    monkeypatch.setattr("nll_jax.files.io.windows.IS_WINDOWS", True)


def test_a_large_array_is_decoded_or_leaves_nothing(nll, scan, windows, monkeypatch):
    monkeypatch.setattr("nll_jax.files.io.mapping.LARGE_BYTES", 1)
    samples = scan("a.npy")
    assert nll("encode", "a.npy").status == 0
    for flags in (), ("--force",):
        assert nll("decode", "a.nll", "-o", "back.npy", *flags).status == 0
        np.testing.assert_array_equal(np.load("back.npy"), samples)
    data = bytearray(Path("a.nll").read_bytes())
    data[-9] ^= 1
    Path("bad.nll").write_bytes(data)
    assert "damaged" in nll("decode", "bad.nll", "-o", "bad.npy").err
    assert sorted(os.listdir()) == ["a.nll", "a.npy", "back.npy", "bad.nll"]


@pytest.mark.parametrize("archive", [(), ("--archive",)])
def test_read_only_files_are_written_and_replaced(nll, scan, windows, archive):
    scan("a.npy")
    os.chmod("a.npy", 0o444)
    for flags in (), ("--force",):
        assert nll("encode", "a.npy", "-o", "a.nll", *archive, *flags).status == 0
        assert nll("decode", "a.nll", "-o", "back.npy", *flags).status == 0
    assert "exists" in nll("decode", "a.nll", "-o", "back.npy").err
    before, after = os.stat("a.npy"), os.stat("back.npy")
    assert (after.st_mode, after.st_mtime_ns) == (before.st_mode, before.st_mtime_ns)
    assert sorted(os.listdir()) == ["a.nll", "a.npy", "back.npy"]


def test_what_windows_archived_is_not_writable_by_everyone(nll, scan, monkeypatch):
    scan("tree/inner/a.npy"), scan("tree/b.npy"), scan("tree/c.exe")
    reported = {"inner": 0o777, "inner/a.npy": 0o666, "b.npy": 0o444, "c.exe": 0o777, ".": 0o777}
    for name, mode in reported.items():
        Path("tree", name).chmod(mode)
    with monkeypatch.context() as patch:
        patch.setattr("nll_jax.files.io.windows.IS_WINDOWS", True)
        assert nll("encode", "--archive", "tree", "-o", "packed").status == 0
    assert nll("decode", "packed", "-o", "back").status == 0
    modes = [Path("back", name).stat().st_mode & 0o777 for name in reported]
    assert modes == [0o755, 0o644, 0o444, 0o755, 0o755]


def test_only_the_read_only_flag_is_compared(nll, scan, windows):
    scan("a.npy")
    os.chmod("a.npy", 0o600)
    nll("encode", "--archive", "a.npy", "-o", "a.nll")
    for mode, is_warned_of in (0o666, False), (0o444, True):
        os.chmod("a.npy", mode)
        assert ("holds the mode" in nll("verify", "a.nll", "a.npy").err) == is_warned_of
