"""The command and its server. tests/conformance has the page, in a browser."""

import contextlib
import http.client
import io
import signal
import subprocess
import sys
from urllib.parse import parse_qs, quote, urlsplit

import numpy as np
import pytest

from nll_jax.viewing import loopback
from tests.golden import manifest


@pytest.fixture(params=[(), ("--archive",)], ids=["plain", "archived"])
def served(nll, picture, tmp_path, request):
    """The server's process, and its address."""
    picture("a b.png")
    nll("encode", "a b.png", "--tau", 2, "-o", "a b.nll", *request.param)
    (tmp_path / "secret.txt").write_text("secret")
    line = [sys.executable, "-m", "nll_jax.cli", "view", "a b.nll", "a b.png", "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        yield server, urlsplit(server.stdout.readline().strip())
        server.kill()


def get(address, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(address.netloc)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def test_it_serves_the_page_and_the_named_files_and_nothing_else(served, tmp_path, photo):
    server, address = served
    root, data = address.path, (tmp_path / "a b.nll").read_bytes()
    file, original = (root + quote(parse_qs(address.query)[k][0]) for k in ("file", "original"))
    assert address.hostname == "127.0.0.1" and len(root) > 20
    assert get(address, root)[1].startswith(b"<!doctype html>")
    assert get(address, file) == (200, data)
    assert get(address, file, Range="bytes=5-8") == (206, data[5:9])
    assert get(address, file, Range="bytes=5-") == (206, data[5:])
    assert get(address, file, Range=f"bytes={len(data)}-")[0] == 416
    npy = get(address, original)[1]
    assert np.array_equal(np.load(io.BytesIO(npy)), photo)
    assert get(address, original, Range="bytes=100-199") == (206, npy[100:200])

    for name in "secret.txt", "file/secret.txt", "file/../secret.txt", "a%20b.nll", "file/":
        assert get(address, root + name)[0] == 404
    for path in "/", "/secret.txt", file.replace(root, "/"), "/x" + file[2:].swapcase():
        assert get(address, path)[0] == 404
    assert get(address, file, Host="elsewhere.example")[0] == 404
    assert get(address, file, "PUT")[0] == 501
    server.send_signal(signal.SIGINT)
    assert server.wait(60) == 0


def test_it_listens_on_the_loopback_address_alone(nll):
    with loopback.Server(0, b"", {}) as server:
        host, port = server.socket.getsockname()
        assert host == "127.0.0.1"
        assert f"port {port} cannot be used" in nll("view", "--port", port).err


def test_what_it_cannot_show_is_refused_at_once(nll, picture, tmp_path):
    picture("a.png"), picture("narrow.png", shift=1), nll("encode", "a.png")
    (tmp_path / "a.txt").write_text("words")
    for cause, *arguments in [
        ("No such file", "none.nll"),
        ("a.txt: not an image", "a.txt"),
        ("a.png: it is not a .nll file", "a.png", "a.nll"),
        ("no variable 't'", "a.png", "--variable", "t"),
        ("not yet encoded", "a.nll", "--nodata", "0"),
        ("layered", manifest.FOLDER / "layered-effort1-uint8.nll"),
        ("narrow.png: it has the shape (48, 63, 3)", "a.nll", "narrow.png"),
        ("archived whole", manifest.FOLDER / "archive/text.txt.nll"),
        ("File exists", "--save-page", "a.png"),
    ]:
        run = nll("view", *arguments)
        assert run.status == 1 and cause in run.err


def test_the_page_is_saved_whole(nll, tmp_path):
    assert nll("view", "--save-page", "viewer.html").status == 0
    page = (tmp_path / "viewer.html").read_text()
    assert "AGFzbQ" in page, "WebAssembly's magic number, in base64"
    assert "<script src" not in page
