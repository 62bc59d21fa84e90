"""The calls of the query service, for one stream."""

import warnings
from functools import cached_property
from typing import Any

import grpc

from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_spec
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.v1 import query_pb2
from copulastream.v1.query_pb2_grpc import QueryServiceStub
from copulastream_wire.channel import Connection


class Stream:
    """A stream at an aggregator. Nothing is sent until something is asked."""

    def __init__(self, connection: Connection, name: str) -> None:
        if not isinstance(name, str) or not name.isascii():
            raise InvalidInputError(f"a stream name is ASCII text, unlike {name!r}")
        self.connection = connection
        self.name = name
        self._stub = QueryServiceStub(connection.channel)

    @cached_property
    def spec(self) -> Spec:
        return decode_spec(self.ask("GetSpec", stream=self.name).spec)

    def ask(self, method: str, **fields: Any) -> Any:
        """The response of the call named `method` to a request with these fields."""
        return self.connection.call(getattr(self._stub, method), _request(method, fields))

    def ask_plainly(self, method: str, **fields: Any) -> Any:
        """`ask`, for an answer such as an array that cannot say that rows were left out, so this warns."""
        return _warn_if_incomplete(self.ask(method, **fields))

    def fetch(self, target: query_pb2.Target, *, merged_pair: bool) -> bytes:
        connection = self.connection
        request = query_pb2.FetchRequest(target=target, merged_pair=merged_pair)
        try:
            pieces = list(self._stub.Fetch(request, timeout=connection.timeout, metadata=connection.metadata))
        except grpc.RpcError as failure:
            raise connection.error(failure) from None
        _warn_if_incomplete(pieces[0])
        return b"".join(piece.data for piece in pieces)

    def __str__(self) -> str:
        return f"grpc://{self.connection.address}/{self.name}"


def _request(method: str, fields: dict[str, Any]) -> Any:
    try:
        return getattr(query_pb2, f"{method}Request")(**fields)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"an argument cannot be sent in a {method} call: {error}") from None


def _warn_if_incomplete(response: Any) -> Any:
    if response.coverage.incomplete:
        reasons = " ".join(response.coverage.left_out)
        warnings.warn(f"the answer is incomplete: {reasons}", CopulaStreamWarning, stacklevel=4)
    return response
