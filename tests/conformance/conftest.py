"""Builds libnll and the npm package, or skips the tests that need them. CI skips nothing."""

import os
import shutil
import subprocess

import pytest

from tests.conformance import libnll
from tests.conformance.readers import ROOT

HEADERS = "lzma.h", "zstd.h", "webp/decode.h"


def need(is_there, reason):
    if not is_there:
        assert not os.environ.get("CI"), reason
        pytest.skip(reason)


def make(target):
    fcntl = pytest.importorskip("fcntl")
    with (ROOT / "native/Makefile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["make", "--silent", "-C", ROOT / "native", target], check=True)


@pytest.fixture(scope="session")
def built():
    need(shutil.which("make") and shutil.which("cc"), "libnll needs make and a C compiler")
    source = "".join(f"#include <{name}>\n" for name in HEADERS)
    found = subprocess.run(["cc", "-E", "-"], input=source, text=True, capture_output=True)
    need(found.returncode == 0, f"libnll needs {', '.join(HEADERS)}; see docs/reference/libnll.md")
    make("all")
    return ROOT / "native/build"


@pytest.fixture(scope="session")
def context(built):
    return libnll.Context(built / "libnll.so", threads=3)


@pytest.fixture(scope="session")
def web():
    need(shutil.which("node") and shutil.which("emcc"), "the npm package needs Node and emscripten")
    # The first build downloads, which a test should not.
    need((ROOT / "web/dist").exists(), "the npm package is not built; run make -C native web")
    make("web")
    return ROOT / "web"


@pytest.fixture(scope="session")
def chromium(web):
    path = shutil.which(os.environ.get("NLL_CHROMIUM", "chromium"))
    need(path, "the viewer's tests need chromium on PATH, or NLL_CHROMIUM")
    return path
