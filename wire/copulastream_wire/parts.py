"""Cells that travel in several messages, as those of a push, an upload or a restore do."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from copulastream.v1 import aggregator_pb2 as pb
from copulastream_wire.channel import MAX_MESSAGE_BYTES, Connection

_PART_BYTES = 2**20
MAX_CELL_BYTES = MAX_MESSAGE_BYTES - 2 * _PART_BYTES
"""The largest stored cell that can travel: a message, less room for whatever shares it."""
MAX_VERSION = 2**63 - 1

Part = TypeVar("Part", pb.PushRequest, pb.UploadRequest, pb.RestoreResponse)


def in_parts(first: Part, cells: Iterable[pb.CellState]) -> Iterator[Part]:
    """`first` and as many more messages as `cells` need. In a request, the last one is marked."""
    part, size = first, 0
    for cell in cells:
        if size >= _PART_BYTES:
            yield part
            part, size = type(first)(), 0
        part.cells.append(cell)
        size += cell.ByteSize()
    if not isinstance(part, pb.RestoreResponse):
        part.last = True
    yield part


def call_in_parts(
    connection: Connection, method: Callable[..., Any], parts: Iterable[Any], timeout: float
) -> Any:
    """Make a call with many requests. An error in making them is raised here, where gRPC would hide it."""
    failures: list[Exception] = []

    def guarded() -> Iterator[Any]:
        try:
            yield from parts
        except Exception as error:
            failures.append(error)  # The call ends without its last part, so the server stores nothing.

    try:
        return connection.call(method, guarded(), timeout=timeout)
    finally:
        if failures:
            raise failures[0] from None
