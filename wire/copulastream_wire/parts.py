"""Cells that travel in several messages, as those of a push, an upload or a restore do."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_wire.channel import MAX_MESSAGE_BYTES, Connection

_PART_BYTES = 2**20
MAX_CELL_BYTES = MAX_MESSAGE_BYTES - 2 * _PART_BYTES
"""The largest stored cell that fits one message, with room for whatever shares it."""
MAX_CONTINUED_BYTES = 900 * 2**20
"""The largest stored cell that can travel in several messages. SQLite stores up to a billion bytes."""
MAX_VERSION = 2**63 - 1

Part = TypeVar("Part", pb.PushRequest, pb.UploadRequest, pb.RestoreResponse, pb.CopyResponse)


def in_parts(first: Part, cells: Iterable[pb.CellState]) -> Iterator[Part]:
    """`first` and as many more messages as `cells` need. The last one is marked, except in a restore."""
    part, size = first, 0
    for cell in chain.from_iterable(map(_in_pieces, cells)):
        if size >= _PART_BYTES:
            yield part
            part, size = type(first)(), 0
        part.cells.append(cell)
        size += cell.ByteSize()
    if not isinstance(part, pb.RestoreResponse):
        part.last = True
    yield part


def whole_cells(pieces: Iterable[pb.CellState]) -> Iterator[pb.CellState]:
    """The cells that went into `in_parts`, given all that its messages hold."""
    pieces = iter(pieces)
    for cell in pieces:
        if cell.continued:
            summary, piece = bytearray(cell.summary), cell
            while piece.continued:
                if (following := next(pieces, None)) is None:
                    raise InvalidInputError("the last cell is marked as continued")
                summary += (piece := following).summary
                check_cell_bytes(len(summary))
            cell.summary, cell.continued = bytes(summary), False
        yield cell


def check_cell_bytes(size: int) -> None:
    if size > MAX_CONTINUED_BYTES:
        raise LimitExceededError(
            f"a cell has {size:,} bytes, past the limit of {MAX_CONTINUED_BYTES:,};"
            " use a larger epsilon, fewer pairs or fewer kept rows"
        )


def _in_pieces(cell: pb.CellState) -> Iterator[pb.CellState]:
    if cell.ByteSize() <= MAX_CELL_BYTES:
        yield cell
        return
    summary, step = cell.summary, MAX_CELL_BYTES // 2
    for at in range(0, len(summary) + 1, step):
        piece = pb.CellState() if at else cell
        piece.summary, piece.continued = summary[at : at + step], at + step <= len(summary)
        yield piece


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
