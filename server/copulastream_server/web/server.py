"""Running the HTTP side of a server, on a thread of its own."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from copulastream.errors import InvalidInputError
from copulastream_server.pages import Page
from copulastream_server.security import Security, Tokens
from copulastream_server.web.app import application
from copulastream_server.web.gateway import Backend, Gateway
from copulastream_server.web.guards import Guard
from copulastream_wire.channel import Address

_MOST_CONNECTIONS = 1000
_GRACE_SECONDS = 2


@contextmanager
def serve_http(
    listen: str,
    backend: Backend,
    security: Security,
    tokens: Tokens | None,
    stopping: threading.Event,
    *,
    metrics: Page | None = None,
) -> Iterator[str]:
    """Serve while the block runs, and yield the URL. Once `stopping` is set, calls are given up."""
    address = Address.parse(listen)
    app = application(Gateway(backend, tokens, stopping), metrics)
    config = uvicorn.Config(
        Guard(app, has_tokens=tokens is not None, on_loopback=address.is_loopback),
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        # Its warnings are about what any stranger can send, and the handlers log each kind of refusal.
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    config.load()
    config.ssl = security.ssl_context()
    server = uvicorn.Server(config)
    with _bound(address) as listener:
        url = f"{'https' if config.ssl else 'http'}://{address._replace(port=listener.getsockname()[1])}"
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            yield url
        finally:
            stopping.set()
            server.should_exit = True
            thread.join()


def _bound(address: Address) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server(address, family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InvalidInputError(f"cannot serve HTTP on {address}: {cause}") from None
    # Connections inherit this. Without it, each small response would wait 40 ms behind its own headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
