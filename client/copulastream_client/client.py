"""`Client`: questions, uploads and housekeeping at an aggregator."""

from typing import Self

from copulastream.v1 import query_pb2
from copulastream_client.operations import Operations
from copulastream_client.remote.pair import RemoteCopula
from copulastream_client.remote.stream import Stream
from copulastream_client.remote.table import RemoteTable
from copulastream_wire.channel import DEFAULT_TIMEOUT, Credentials
from copulastream_wire.replicas import Replicas


class Client(Operations):
    """A connection to the aggregator at HOST:PORT, or to its replicas at `A,B`. Threads may share it.

    It connects at the first call, and again after a failure. Each call has `timeout` seconds.
    It goes to one replica that works.
    """

    def __init__(
        self, address: str, *, credentials: Credentials | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> None:
        self._replicas = Replicas(address, credentials, timeout=timeout)

    def copula(self, stream: str) -> RemoteCopula:
        """All the rows of a stream that has one pair. For any other, use `table(stream).pair(a, b)`."""
        return RemoteCopula(Stream(self._replicas, stream), query_pb2.Target(stream=stream))

    def table(self, stream: str) -> RemoteTable:
        """All the cells of a stream."""
        return RemoteTable(Stream(self._replicas, stream))

    def close(self) -> None:
        """Close the connection. A `with` block does this at its end."""
        self._replicas.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._replicas.address}>"
