"""The stored format of a table and of one cell, as `summary.proto` lays it out.

Everything that is read is checked, and whatever is wrong with it raises CorruptSummaryError.
"""

import zlib
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import zstandard
from google.protobuf.message import DecodeError, Message

from copulastream.accuracy import Accuracy
from copulastream.cells.cell import TUPLE_BYTES, Cell, check_rows
from copulastream.cells.kept import KeptRows
from copulastream.cells.spec import MAX_CELLS, MAX_COLUMNS, CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.pair import decode_accuracy, decode_pair, encode_accuracy, encode_pair
from copulastream.errors import CorruptSummaryError, InvalidInputError, LimitExceededError
from copulastream.v1 import summary_pb2

FORMAT_VERSION = 1
MAX_STORED_BYTES = 2**31 - 1024
"""The most bytes in a file: what one protobuf message can hold."""
MAX_DECODED_BYTES = 8 * 2**30
"""The most memory that stored bytes may decode to, unless the reader sets another limit."""

_TABLE, _CELL = "copulastream", "cell"
_PAIR_OVERHEAD = 2048
"""The memory of a decoded pair apart from its tuples, so that empty pairs count toward the limit too."""

M = TypeVar("M", bound=Message)


class CellCounts(NamedTuple):
    """What the bytes of a cell say of themselves."""

    n: int
    skipped: int
    decoded_bytes: int


def encode_table(spec: Spec, cells: Mapping[CellKey, Cell]) -> bytes:
    message = summary_pb2.Table(spec=encode_spec(spec))
    for key in sorted(cells):
        message.cells.add(key=encode_key(key), cell=_cell_message(cells[key]))
    size = sum(_decoded_bytes(each.cell, len(spec.columns)) for each in message.cells)
    if size > MAX_DECODED_BYTES:
        raise LimitExceededError(
            f"the summary takes {size:,} bytes of memory, past the limit of {MAX_DECODED_BYTES:,}"
            " for one file; save selections of it"
        )
    return _seal(_TABLE, message)


def decode_table(data: bytes, *, limit: int = MAX_DECODED_BYTES) -> tuple[Spec, dict[CellKey, Cell]]:
    """The spec and cells of a file that decodes to at most `limit` bytes of memory."""
    message = _open(_TABLE, data, summary_pb2.Table())
    if len(message.cells) > MAX_CELLS:
        raise CorruptSummaryError(
            f"the summary has {len(message.cells):,} cells, past the limit of {MAX_CELLS:,}"
        )
    if not (message.spec.pairs and message.spec.HasField("accuracy")):
        raise CorruptSummaryError("the summary does not state its pairs and accuracy")
    try:
        spec = decode_spec(message.spec)
        _check_size((each.cell for each in message.cells), spec, limit)
        # Zones change their rules, and a file must outlive that.
        keys = [decode_key(each.key, spec, other_rules=True) for each in message.cells]
        check_rows(sum(each.cell.rows + each.cell.skipped for each in message.cells))
    except InvalidInputError as error:
        raise CorruptSummaryError(f"the summary cannot be read: {error}") from None
    if any(earlier >= later for earlier, later in pairwise(keys)):
        raise CorruptSummaryError("the cells of the summary are repeated or out of order")
    cells = {key: _read_cell(each.cell, spec) for key, each in zip(keys, message.cells, strict=True)}
    if spec.windows and any(cell.n for key, cell in cells.items() if key.window == NO_TIME):
        raise CorruptSummaryError("the summary holds rows outside its windows")
    return spec, cells


def encode_cell(cell: Cell) -> bytes:
    """The checksummed bytes of one cell, without its spec and key."""
    return _seal(_CELL, _cell_message(cell))


def decode_cell(data: bytes, spec: Spec, *, limit: int = MAX_DECODED_BYTES) -> Cell:
    """The cell of `encode_cell`, if it decodes to at most `limit` bytes of memory."""
    message = _open(_CELL, data, summary_pb2.Cell())
    _check_size([message], spec, limit)
    return _read_cell(message, spec)


def peek_cell(data: bytes, spec: Spec) -> CellCounts:
    """The counts of a cell without decoding it. Only the checksum vouches for them."""
    message = _open(_CELL, data, summary_pb2.Cell())
    return CellCounts(message.rows, message.skipped, _decoded_bytes(message, len(spec.columns)))


def encode_spec(spec: Spec) -> summary_pb2.Spec:
    return summary_pb2.Spec(
        columns=spec.columns,
        pairs=[summary_pb2.ColumnPair(x=x, y=y) for x, y in spec.pair_positions],
        accuracy=encode_accuracy(spec.accuracy),
        by=spec.by,
        time=spec.time,
        window=spec.window,
        timezone=spec.timezone if spec.window else None,
        keep_rows=spec.keep_rows,
    )


def decode_spec(message: summary_pb2.Spec) -> Spec:
    """The spec of a file or a request, with defaults for what it leaves out. Raises InvalidInputError."""
    columns = tuple(message.columns)
    if len(message.pairs) > MAX_COLUMNS**2 or any(max(p.x, p.y) >= len(columns) for p in message.pairs):
        raise InvalidInputError(f"the pairs do not fit the {len(columns)} columns, which are counted from 0")
    try:
        accuracy = decode_accuracy(message.accuracy) if message.HasField("accuracy") else Accuracy()
    except CorruptSummaryError as error:
        raise InvalidInputError(str(error)) from None
    return Spec(
        columns,
        tuple((columns[pair.x], columns[pair.y]) for pair in message.pairs) or tuple(pairwise(columns)),
        accuracy,
        tuple(message.by),
        message.time or ("time" if message.window else None),
        message.window or None,
        message.timezone or "UTC",
        message.keep_rows,
    )


def encode_key(key: CellKey) -> summary_pb2.CellKey:
    return summary_pb2.CellKey(labels=key.labels, window_start=None if key.window == NO_TIME else key.window)


def decode_key(message: summary_pb2.CellKey, spec: Spec, *, other_rules: bool = False) -> CellKey:
    """The key of a cell under `spec`. It raises as `Spec.check_key` does."""
    key = CellKey(
        tuple(message.labels), message.window_start if message.HasField("window_start") else NO_TIME
    )
    spec.check_key(key, other_rules=other_rules)
    return key


def _seal(signature: str, message: Message) -> bytes:
    if (size := message.ByteSize()) > MAX_STORED_BYTES:
        raise LimitExceededError(f"the summary has {size:,} bytes, past the limit of {MAX_STORED_BYTES:,}")
    body = message.SerializeToString(deterministic=True)
    envelope = summary_pb2.Envelope(
        signature=signature, version=FORMAT_VERSION, body=body, checksum=zlib.crc32(body)
    )
    return envelope.SerializeToString(deterministic=True)


def check_signature(start: bytes, signature: str = _TABLE) -> None:
    """Refuse bytes that do not begin as a summary does."""
    if not start.startswith(summary_pb2.Envelope(signature=signature).SerializeToString()):
        other = "this is not a copulastream summary; `copulastream summarize` makes one from rows"
        raise CorruptSummaryError(other if start else "the summary is empty")


def _open(signature: str, data: bytes, message: M) -> M:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InvalidInputError(f"a stored summary is bytes, not {type(data).__name__}")
    data = bytes(data)
    check_signature(data, signature)
    try:
        envelope = summary_pb2.Envelope.FromString(data)
        if envelope.version > FORMAT_VERSION:
            raise CorruptSummaryError(
                f"the summary has format version {envelope.version}, and this release reads up to"
                f" {FORMAT_VERSION}; upgrade copulastream"
            )
        envelope.DiscardUnknownFields()
        body = envelope.body
        whole = envelope.version and envelope.HasField("checksum") and envelope.ByteSize() == len(data)
        if not whole or zlib.crc32(body) != envelope.checksum:
            raise CorruptSummaryError("the summary is cut short or damaged: its checksum does not match")
        message.ParseFromString(body)
    except DecodeError:
        raise CorruptSummaryError("the summary is cut short or damaged: it cannot be parsed") from None
    return message


def _cell_message(cell: Cell) -> summary_pb2.Cell:
    message = summary_pb2.Cell(rows=cell.n, skipped=cell.skipped, pairs=map(encode_pair, cell.states))
    if len(cell.kept.rows):
        matrix = np.vstack([cell.kept.priorities, cell.kept.rows.T]).astype("<f8")
        message.kept.rows = len(cell.kept.rows)
        message.kept.data = zstandard.compress(matrix.tobytes())
    return message


def _decoded_bytes(message: summary_pb2.Cell, columns: int) -> int:
    pairs = sum(_PAIR_OVERHEAD + TUPLE_BYTES * pair.tuples for pair in message.pairs)
    return pairs + 8 * (columns + 1) * message.kept.rows


def _check_size(messages: Iterable[summary_pb2.Cell], spec: Spec, limit: int) -> None:
    size = 0
    for message in messages:
        if len(message.pairs) != len(spec.pairs) or message.kept.rows > spec.keep_rows:
            raise CorruptSummaryError(
                f"a cell has {len(message.pairs)} pairs and {message.kept.rows} kept rows,"
                f" but its spec has {len(spec.pairs)} and at most {spec.keep_rows}"
            )
        size += _decoded_bytes(message, len(spec.columns))
    if size > limit:
        raise CorruptSummaryError(f"the summary decodes to {size:,} bytes, past the limit of {limit:,}")


def _read_cell(message: summary_pb2.Cell, spec: Spec) -> Cell:
    states = [decode_pair(pair, spec.accuracy) for pair in message.pairs]
    kept = _read_kept(message.kept, len(spec.columns)) if message.HasField("kept") else None
    cell = Cell(spec, states, message.rows, message.skipped, kept)
    cell.check_counts()
    return cell


def _read_kept(message: summary_pb2.KeptRows, columns: int) -> KeptRows:
    try:
        # The frame's own size decides what is allocated, so it is checked first.
        if zstandard.frame_content_size(message.data) != 8 * (columns + 1) * message.rows:
            raise CorruptSummaryError("the kept rows of a cell are not of the stated size")
        data = zstandard.ZstdDecompressor().decompress(message.data, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise CorruptSummaryError(f"the kept rows of a cell are damaged: {error}") from None
    matrix = np.frombuffer(data, dtype="<f8").reshape(columns + 1, message.rows)
    return KeptRows(matrix[0].astype(np.float64), matrix[1:].T.astype(np.float64))
