"""Just enough of protobuf's wire format to pass large fields by reference.

The protobuf runtime copies a bytes field on its way into a message and again on its way out. This
module spares the columns of a batch those copies: `frame` at the producer, and `lift` at the worker.
Sending to one cell takes a fifth longer without `lift`, and almost twice as long without both.
"""

from collections.abc import Sequence

Pieces = list[bytes | memoryview]
"""A serialized message, not yet joined."""

_VARINT, _LENGTH = 0, 2
_MOST_FIELDS = 100


def frame(field: int, pieces: Pieces) -> Pieces:
    """`pieces` as the content of the field with this number, which is below 16."""
    head, length = [field << 3 | _LENGTH], sum(map(len, pieces))
    while length >= 0x80:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return [bytes([*head, length]), *pieces]


def lift(data: bytes, path: Sequence[int]) -> tuple[bytes, list[memoryview]]:
    """Take out each bytes field at a path of field numbers, as a view of `data`.

    In the message that is left, each holds its view's position, as one byte. A message that is
    unusual or malformed is returned whole, without views, for the runtime to parse or refuse.
    """
    views: list[memoryview] = []
    try:
        return b"".join(_without(memoryview(data), path, views)), views
    except (IndexError, ValueError):
        return data, []


def _without(message: memoryview, path: Sequence[int], views: list[memoryview]) -> Pieces:
    if not path:
        views.append(message)
        return [bytes([len(views) - 1])]
    pieces: Pieces = []
    at = 0
    for _ in range(_MOST_FIELDS):
        if at == len(message):
            return pieces
        tag, start = _varint(message, at)
        size, start = _varint(message, start)
        end = start + size if tag & 7 == _LENGTH else start
        if tag & 7 not in (_VARINT, _LENGTH) or end > len(message):
            break
        if tag == path[0] << 3 | _LENGTH:
            pieces += frame(path[0], _without(message[start:end], path[1:], views))
        else:
            pieces.append(message[at:end])
        at = end
    raise ValueError


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 35, 7):
        value |= (message[at] & 0x7F) << shift
        at += 1
        if message[at - 1] < 0x80:
            return value, at
    raise ValueError
