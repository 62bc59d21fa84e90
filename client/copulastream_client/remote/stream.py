"""The calls of the query service, for one stream."""

from functools import cached_property
from typing import Any

import grpc

from copulastream.cells.spec import Spec
from copulastream.codec.table import FORMAT_VERSION, decode_spec
from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage
from copulastream.v1 import query_pb2
from copulastream.v1.query_pb2_grpc import QueryServiceStub
from copulastream_wire.answers import decode_coverage
from copulastream_wire.channel import Connection
from copulastream_wire.errors import error_names
from copulastream_wire.replicas import Replicas


class Stream:
    """A stream at an aggregator. Nothing is sent until something is asked."""

    def __init__(self, replicas: Replicas, name: str) -> None:
        if not isinstance(name, str) or not name.isascii():
            raise InvalidInputError(f"a stream name is ASCII text, unlike {name!r}")
        self.replicas = replicas
        self.name = name

    @cached_property
    def spec(self) -> Spec:
        return decode_spec(self._described.spec)

    @cached_property
    def _described(self) -> query_pb2.GetSpecResponse:
        return self.call("GetSpec", stream=self.name)

    def need_derived_tables(self, what: str) -> None:
        """Refuse a server that would ignore the request, and answer about the plain table."""
        if not self._described.derives_tables:
            raise InvalidInputError(f"{self} is too old for `{what}`; upgrade it, or fetch the table first")

    def call(self, method: str, **fields: Any) -> Any:
        """The response of the call named `method` to a request with these fields."""
        return self.send(method, request_of(method, **fields))

    def send(self, method: str, request: Any) -> Any:
        def call(connection: Connection, timeout: float) -> Any:
            return connection.call(_method(connection, method), request, timeout=timeout)

        return self.replicas.first(call, _coverage)

    def ask(self, request: query_pb2.AskRequest) -> query_pb2.AskResponse | None:
        """The response of `Ask`, or None if the server is too old to have that call.

        Nothing is remembered, since the server may be upgraded, and such a refusal costs little.
        """

        def call(connection: Connection, timeout: float) -> query_pb2.AskResponse | None:
            try:
                return _method(connection, "Ask")(request, timeout=timeout, metadata=connection.metadata)
            except grpc.RpcError as failure:
                if failure.code() is grpc.StatusCode.UNIMPLEMENTED and not error_names(failure):
                    return None
                raise connection.error(failure) from None

        return self.replicas.first(call, _coverage)

    def fetch(self, target: query_pb2.Target, *, merged_pair: bool) -> tuple[bytes, Coverage]:
        request = query_pb2.FetchRequest(
            target=target, merged_pair=merged_pair, format_version=FORMAT_VERSION
        )

        def call(connection: Connection, timeout: float) -> list[Any]:
            try:
                return list(
                    _method(connection, "Fetch")(request, timeout=timeout, metadata=connection.metadata)
                )
            except grpc.RpcError as failure:
                raise connection.error(failure) from None

        pieces = self.replicas.first(call, lambda pieces: pieces[0].coverage)
        return b"".join(piece.data for piece in pieces), decode_coverage(pieces[0].coverage)

    def __str__(self) -> str:
        return f"grpc://{self.replicas.address}/{self.name}"


def _method(connection: Connection, name: str) -> Any:
    return getattr(connection.stub(QueryServiceStub), name)


def _coverage(response: Any) -> Any:
    return getattr(response, "coverage", None)


def request_of(method: str, **fields: Any) -> Any:
    try:
        return getattr(query_pb2, f"{method}Request")(**fields)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"an argument cannot be sent in a {method} call: {error}") from None
