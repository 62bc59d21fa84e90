"""One page over HTTP, for the tools that do not speak gRPC: Prometheus, and container probes."""

import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

from copulastream.errors import InvalidInputError
from copulastream_wire.channel import Address

log = logging.getLogger(__name__)


class Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


Page = Callable[[Message], Reply]
"""Makes the reply to a request with the given headers."""


@contextmanager
def serve_page(listen: str, path: str, page: Page, tls: ssl.SSLContext | None = None) -> Iterator[str]:
    """Serve `page` while the block runs, and yield its URL."""
    address = Address.parse(listen)
    try:
        server = _Server(address, path, page)
    except OSError as error:
        raise InvalidInputError(f"cannot serve {path} on {address}: {error.strerror}") from None
    with server:
        if tls is not None:
            # The handshake is left to each request's thread, where a silent client holds up nobody.
            server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.1,), name=path, daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://{address._replace(port=server.server_address[1])}{path}"
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: Address, path: str, page: Page) -> None:
        self.path = path
        self.page = page
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        super().__init__(address, _Request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request for %s from %s failed", self.path, client_address[0], exc_info=True)


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        if self.path.partition("?")[0] == self.server.path:
            reply = self.server.page(self.headers)
        else:
            reply = Reply(HTTPStatus.NOT_FOUND, f"only {self.server.path} is here\n".encode())
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are routine, and their first line may hold anything, so none is logged."""
