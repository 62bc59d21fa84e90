"""Batches as the `Rows` message, and back."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from copulastream.cells.batch import Batch
from copulastream.cells.columns import Labels
from copulastream.cells.labels import TypedLabel, tidy_label
from copulastream.cells.spec import Spec, unknown_name
from copulastream.cells.stream import batches
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.v1.rows_pb2 import LabelColumn, NumberColumn, Rows
from copulastream_wire.framing import Pieces, frame

MESSAGE_BYTES = 2 * 2**20
"""The size to which batches are split. A link of 0.6 Mbit/s carries that within the default timeout."""
LARGE_MESSAGE_BYTES = 16 * 2**20
"""The size for a stream of one cell on a fast link. A worker inserts such a message whole, without a copy."""

VALUES_PATH = (Rows.COLUMNS_FIELD_NUMBER, NumberColumn.PACKED_VALUES_FIELD_NUMBER)
"""Where most of the bytes of a `Rows` message are."""

MAX_BOOKMARK = 2**16

_KAFKA_RECORD_BYTES = 900_000
_FEW_LABELS = 256


class Remark(bytes):
    """A piece of a message that version 0.1 did not send.

    It counts neither toward a message's size nor in a job's checksum, so that version's jobs resume.
    """


def counted(pieces: Pieces) -> Pieces:
    """The pieces that hold a message's rows."""
    return [piece for piece in pieces if not isinstance(piece, Remark)]


def check_bookmark(bookmark: object) -> None:
    """Refuse a job's bookmark that a worker would not store."""
    if not isinstance(bookmark, str) or len(bookmark) > MAX_BOOKMARK:
        raise InvalidInputError(f"a bookmark is text of at most {MAX_BOOKMARK:,} characters")


def whole_message(batch: Batch, spec: Spec) -> list[tuple[int, Pieces]]:
    """As `split_rows`, for rows that must travel together since a bookmark lies after them."""
    messages = list(islice(split_rows(batch, spec, LARGE_MESSAGE_BYTES), 2))
    if len(messages) > 1:
        raise LimitExceededError(f"the rows before a bookmark take more than {LARGE_MESSAGE_BYTES >> 20} MiB")
    return messages


def encode_records(table: Any, *, weights: Any = None, **settings: Any) -> Iterator[bytes]:
    """A table as Kafka records that fit a broker's default limit, under the keywords of `TableSummary`."""
    spec = Spec.of(**settings)
    for batch in batches(spec, table, weights):
        for _, pieces in split_rows(batch, spec, _KAFKA_RECORD_BYTES):
            yield b"".join(pieces)


def rows_in_message(batch: Batch, size: int) -> int:
    """How many of the batch's rows fill `size` bytes, apart from the texts of their labels."""
    extras = (batch.times is not None) + (batch.weights is not None)
    return max(1, size // (8 * (len(batch.values) + extras) + 4 * len(batch.labels)))


def split_rows(batch: Batch, spec: Spec, size: int = MESSAGE_BYTES) -> Iterator[tuple[int, Pieces]]:
    """Consecutive `Rows` messages of about `size` bytes at most, each with its count of rows.

    Half-done jobs rest on these very bytes, so what a given size yields must never change.
    """
    step = rows_in_message(batch, size)
    for begin in range(0, len(batch), step):
        part = batch[begin : begin + step]
        pieces = _encode(part, spec)
        # Only long labels can take a message past its size. Names and framing get a little room.
        if sum(map(len, counted(pieces))) > size + 80_000 and len(part) > 1:
            for half in (part[: len(part) // 2], part[len(part) // 2 :]):
                yield from split_rows(half, spec, size)
        else:
            yield len(part), pieces


def decode_rows(rows: Rows, spec: Spec, lifted: Sequence[memoryview] = (), *, strict: bool = True) -> Batch:
    """The checked batch of a message. Unless `strict`, what the spec has no use for is ignored.

    `lifted` has the views that `framing.lift` took from `VALUES_PATH`, if it was used.
    """
    values = tuple(_values(each, lifted) for each in _by_name(rows.columns, spec.columns, "column", strict))
    typed = {column.name: bits for column, bits in zip(rows.labels, rows.typed_labels, strict=False)}
    labels = tuple(
        _labels(each, typed.get(each.name)) for each in _by_name(rows.labels, spec.by, "label", strict)
    )
    times = weights = None
    packed_times, packed_weights = rows.packed_times, rows.packed_weights
    if spec.windows is None:
        if strict and (rows.times or packed_times):
            raise InvalidInputError("the batch has times, but the stream's spec has no window")
    elif rows.times and not packed_times:
        from copulastream.cells.convert.times import times_of  # Late, since it loads Arrow.

        times = times_of([list(rows.times)], spec.windows.zone, str(spec.time))
    else:
        times = _numbers(rows.times, packed_times, "<i8", "the times")
    if rows.weights or packed_weights:
        weights = _numbers(rows.weights, packed_weights, "<i8", "the weights")
    batch = Batch(values, labels, times, weights)
    batch.check(spec)
    return batch


def _encode(batch: Batch, spec: Spec) -> Pieces:
    pieces: Pieces = []
    for name, values in zip(spec.columns, batch.values, strict=True):
        packed = _pack(NumberColumn.PACKED_VALUES_FIELD_NUMBER, values, "<f8")
        pieces += frame(Rows.COLUMNS_FIELD_NUMBER, [NumberColumn(name=name).SerializeToString(), *packed])
    typed = []
    for name, (codes, texts) in zip(spec.by, batch.labels, strict=True):
        if len(texts) > _FEW_LABELS:
            codes, texts = _without_unused(codes, texts)
        head = LabelColumn(name=name, values=texts).SerializeToString()
        packed = _pack(LabelColumn.PACKED_CODES_FIELD_NUMBER, codes, "<i4")
        pieces += frame(Rows.LABELS_FIELD_NUMBER, [head, *packed])
        typed.append([isinstance(text, TypedLabel) and tidy_label(text) != text for text in texts])
    if batch.times is not None:
        pieces += _pack(Rows.PACKED_TIMES_FIELD_NUMBER, batch.times, "<i8")
    if batch.weights is not None:
        pieces += _pack(Rows.PACKED_WEIGHTS_FIELD_NUMBER, batch.weights, "<i8")
    if any(map(any, typed)):
        bits = [np.packbits(np.array(each, bool), bitorder="little").tobytes() for each in typed]
        pieces.append(Remark(Rows(typed_labels=bits).SerializeToString()))
    return pieces


def _without_unused(codes: np.ndarray, texts: tuple[str, ...]) -> Labels:
    """The same column with only the texts that occur in it, in their order."""
    if len(texts) > 4 * len(codes):
        used, codes = np.unique(codes, return_inverse=True)
    else:
        occurs = np.zeros(len(texts), bool)
        occurs[codes] = True
        used, codes = np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1).take(codes)
    return Labels(codes.astype(np.int32, copy=False), tuple(map(texts.__getitem__, used.tolist())))


def _pack(field: int, array: np.ndarray, dtype: str) -> Pieces:
    return frame(field, [np.ascontiguousarray(array, dtype).view(np.uint8).data])


def _by_name(given: Sequence[Any], names: tuple[str, ...], kind: str, strict: bool) -> list[Any]:
    found: dict[str, Any] = {}
    for column in given:
        if column.name in found:
            raise InvalidInputError(f"the batch has the {kind} {column.name!r} twice")
        if column.name in names:
            found[column.name] = column
        elif strict:
            raise unknown_name(kind, column.name[:300], names)
    for name in names:
        if name not in found:
            raise InvalidInputError(f"the batch lacks the {kind} {name!r}")
    return [found[name] for name in names]


def _numbers(listed: Sequence[Any], packed: bytes | memoryview, dtype: str, what: str) -> np.ndarray:
    if not packed:
        return np.fromiter(listed, dtype, len(listed))
    if listed:
        raise InvalidInputError(f"{what} came both listed and packed; send one form")
    if len(packed) % (width := np.dtype(dtype).itemsize):
        raise InvalidInputError(f"{what} came as {len(packed):,} bytes, which is no multiple of {width}")
    return np.frombuffer(packed, dtype)


def _values(column: NumberColumn, lifted: Sequence[memoryview]) -> np.ndarray:
    packed = column.packed_values
    content = lifted[packed[0]] if lifted and packed else packed
    return _numbers(column.values, content, "<f8", f"the column {column.name!r}")


def _labels(column: LabelColumn, typed: bytes | None) -> Labels:
    texts = list(column.values)
    if typed:
        bits = np.unpackbits(np.frombuffer(typed, np.uint8), count=len(texts), bitorder="little")
        texts = [TypedLabel(text) if bit else text for text, bit in zip(texts, bits.tolist(), strict=True)]
    if packed := column.packed_codes:
        return Labels(_numbers((), packed, "<i4", f"the label {column.name!r}"), tuple(texts))
    return Labels.listed(texts)
