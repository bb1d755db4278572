"""Serves a page, buffers and answers to this computer's browser. No request names a disk's file.

Other users of the computer, and other sites in the browser, can reach a loopback port too. So
everything lies under a path that cannot be guessed.
"""

import re
import secrets
import socketserver
import sys
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, unquote

from nll_jax.errors import NllError
from nll_jax.text import describe_error, printable

# Bytes in pieces, or what gives them for the fields of a query.
Content = Sequence[memoryview] | Callable[[Mapping[str, str]], bytes]

_HOST = "127.0.0.1"
# Any port is accepted, since a tunnel may have another. Any other host name was made to point here
# by someone else.
_OWN_NAMES = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_RANGE = re.compile(r"bytes=(\d{1,19})-(\d{0,19})")


class Server(socketserver.ThreadingTCPServer):
    """Serves `page` at `address`, and each of `files` by its path from there."""

    daemon_threads = True
    # On Windows this would let another program take the port over.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 64

    def __init__(self, port: int, page: bytes, files: Mapping[str, Content]) -> None:
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise NllError(f"port {port} cannot be used: {error.strerror}") from error
        self.root = f"/{secrets.token_urlsafe(16)}/"
        self.address = f"http://{_HOST}:{self.server_address[1]}{self.root}"
        self.contents: dict[str, Content] = {"": [memoryview(page)], **files}

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_GET(self) -> None:
        root, (path, _, query) = self.server.root, self.path.partition("?")
        name = unquote(path[len(root) :])
        if not (
            _OWN_NAMES.fullmatch(self.headers.get("Host", ""))
            and secrets.compare_digest(path[: len(root)].encode(), root.encode())
            and name in self.server.contents
        ):
            return self.send_error(HTTPStatus.NOT_FOUND)
        pieces, status = self.server.contents[name], HTTPStatus.OK
        if callable(pieces):
            try:
                answer = pieces(dict(parse_qsl(query)))
            except (NllError, OSError, MemoryError) as error:
                answer, status = printable(describe_error(error)).encode(), HTTPStatus.BAD_REQUEST
            pieces = [memoryview(answer)]
        size = sum(map(len, pieces))
        start, stop = 0, size
        if wanted := _RANGE.fullmatch(self.headers.get("Range", "")):
            start, stop = int(wanted[1]), min(int(wanted[2] or size) + 1, size)
            if start >= stop:
                return self.send_error(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
        self.send_response(HTTPStatus.PARTIAL_CONTENT if wanted and status == 200 else status)
        if wanted:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        self.send_header("Content-Type", "application/octet-stream" if name else "text/html")
        self.send_header("Content-Length", str(stop - start))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        for piece in pieces:
            if stop > 0 and start < len(piece):
                self.wfile.write(piece[max(start, 0) : stop])
            start, stop = start - len(piece), stop - len(piece)
