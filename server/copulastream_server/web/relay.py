"""Serving the page for one stream of another server, as `explore` does."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass
from grpc import RpcError

from copulastream.errors import InvalidInputError
from copulastream.v1.aggregator_pb2 import StatusRequest
from copulastream_server.security import Security
from copulastream_server.web.gateway import Caller
from copulastream_server.web.queries import ASK, FETCH, GROUPS, STATUS
from copulastream_server.web.server import serve_http
from copulastream_wire.channel import Address, Connection
from copulastream_wire.errors import BusyError, PermissionDeniedError
from copulastream_wire.replicas import Replicas

_THREADS = 8


@contextmanager
def relay_page(listen: str, replicas: Replicas, stream: str) -> Iterator[str]:
    """Serve the page and its routes on loopback while the block runs, and yield the URL."""
    if not Address.parse(listen).is_loopback:
        raise InvalidInputError(
            f"explore has no tokens, so it serves only on loopback, not on {listen};"
            " to share the page, run an aggregator with --http"
        )
    with ThreadPoolExecutor(_THREADS, "relay") as pool:
        relay = _Relay(replicas, stream, pool)
        # A wrong address, token or name is better told at once than in the browser.
        relay.call(STATUS, StatusRequest(stream=stream))
        with serve_http(listen, relay, Security(), None, threading.Event()) as url:
            try:
                yield url
            finally:
                replicas.close()  # This ends the calls that are under way.


class _Relay:
    """Passes calls on under the user's credentials. So it passes only reads, and only of the one stream."""

    def __init__(self, replicas: Replicas, stream: str, pool: ThreadPoolExecutor) -> None:
        self._replicas, self._stream, self._pool = replicas, stream, pool

    def offers(self, method: MethodDescriptor) -> bool:
        return method in (ASK, GROUPS, FETCH, STATUS)

    def submit(self, method: MethodDescriptor, request: Any, caller: Caller) -> Future[Sequence[Any]]:
        if method is STATUS:
            request.stream = request.stream or self._stream
        targets = [request] if method is STATUS else [request.target]
        if method is ASK and request.HasField("other"):
            targets.append(request.other)
        if any(each.stream != self._stream for each in targets):
            raise PermissionDeniedError(f"this server shows only the stream {self._stream!r}")
        # A page that has moved on leaves its requests behind, and those that still wait are dropped.
        return self._pool.submit(lambda: self.call(method, request, caller))

    def call(self, method: MethodDescriptor, request: Any, caller: Caller | None = None) -> list[Any]:
        if caller is not None and not caller.is_active():
            raise BusyError("the request was given up")

        def work(connection: Connection, seconds: float) -> list[Any]:
            # A call with one response can be read as a stream of one.
            start = connection.channel.unary_stream(
                f"/{method.containing_service.full_name}/{method.name}",
                type(request).SerializeToString,
                GetMessageClass(method.output_type).FromString,
            )
            try:
                return list(start(request, timeout=seconds, metadata=connection.metadata))
            except RpcError as failure:
                raise connection.error(failure) from None

        return self._replicas.first(work, lambda responses: getattr(responses[0], "coverage", None))
