"""The stored format of a table and of one cell, as `summary.proto` lays it out.

Everything that is read is checked, and whatever is wrong with it raises CorruptSummaryError.
"""

import zlib
from collections.abc import Iterable, Mapping
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import zstandard
from google.protobuf.message import DecodeError, Message

from copulastream.accuracy import Accuracy
from copulastream.cancellation import check_cancelled
from copulastream.cells import history
from copulastream.cells.cell import Cell
from copulastream.cells.holding import count_usable
from copulastream.cells.kept import KeptRows
from copulastream.cells.spec import MAX_CELLS, MAX_COLUMNS, CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.held import decode_held, encode_held
from copulastream.errors import CorruptSummaryError, InvalidInputError, LimitExceededError
from copulastream.merging import check_rows
from copulastream.packing.pair import decode_accuracy, decode_pair, encode_accuracy, encode_pair
from copulastream.packing.rows import decode_rows, encode_rows, unpacked_bytes
from copulastream.parallel import spread
from copulastream.state import TUPLE_BYTES
from copulastream.v1 import summary_pb2

FORMAT_VERSION = 2
"""The newest version. What holds no rows, and never will, is still written as version 1."""
MAX_STORED_BYTES = 2**31 - 1024
"""The most bytes in a file: what one protobuf message can hold."""
MAX_DECODED_BYTES = 8 * 2**30
"""The most memory that stored bytes may decode to, unless the reader sets another limit."""

_TABLE, _CELL = "copulastream", "cell"
_PAIR_OVERHEAD = 2048
"""The memory of a decoded pair apart from its tuples, so that empty pairs count toward the limit too."""
_CELL_OVERHEAD = 512
"""The same for a cell that holds rows."""

M = TypeVar("M", bound=Message)


class CellCounts(NamedTuple):
    """What the bytes of a cell say of themselves."""

    n: int
    skipped: int
    decoded_bytes: int
    held: int = 0
    """How many rows it holds as they came, whatever their weights."""


def encode_table(spec: Spec, cells: Mapping[CellKey, Cell]) -> bytes:
    """The bytes of a summary file. Unless `spec` holds rows, any that the cells hold are folded first."""
    ordered = {key: cells[key].readable if spec.hold_rows else cells[key].folded() for key in sorted(cells)}
    message = summary_pb2.Table(spec=encode_spec(history.without_history(spec)))
    if held := {key: cell.rows for key, cell in ordered.items() if cell.held}:
        message.held.CopyFrom(encode_held(spec, held))
    folded = [key for key, cell in ordered.items() if cell.has_folded or key not in held]
    parts = spread(lambda key: _folded_message(ordered[key]), folded, "packing cells")
    for key, part in zip(folded, parts, strict=True):
        message.cells.add(key=encode_key(key), cell=part)
    size = _held_bytes(message) + sum(_decoded_bytes(each.cell, len(spec.columns)) for each in message.cells)
    if size > MAX_DECODED_BYTES:
        raise LimitExceededError(
            f"the summary takes {size:,} bytes of memory, past the limit of {MAX_DECODED_BYTES:,}"
            " for one file; save selections of it"
        )
    return _seal(_TABLE, message, 2 if spec.hold_rows else max(map(_version, parts), default=1))


def decode_table(data: bytes, *, limit: int = MAX_DECODED_BYTES) -> tuple[Spec, dict[CellKey, Cell]]:
    """The spec and cells of a file that decodes to at most `limit` bytes of memory."""
    message = _open(_TABLE, data, summary_pb2.Table())
    if (count := max(len(message.cells), message.held.index.rows)) > MAX_CELLS:
        raise CorruptSummaryError(f"the summary has {count:,} cells, past the limit of {MAX_CELLS:,}")
    if not (message.spec.pairs and message.spec.HasField("accuracy")):
        raise CorruptSummaryError("the summary does not state its pairs and accuracy")
    parts = [each.cell for each in message.cells]
    if any(part.HasField("held") for part in parts) or (message.HasField("held") > message.spec.hold_rows):
        raise CorruptSummaryError("the summary holds rows where it may not")
    try:
        spec = history.without_history(decode_spec(message.spec))
        _check_size(parts, spec, limit, _held_bytes(message))
        # Zones change their rules, and a file must outlive that.
        keys = [decode_key(each.key, spec, other_rules=True) for each in message.cells]
        if any(earlier >= later for earlier, later in pairwise(keys)):
            raise CorruptSummaryError("the cells of the summary are repeated or out of order")
        cells = decode_held(message.held, spec) if message.HasField("held") else {}
        check_rows(sum(part.rows + part.skipped for part in parts) + sum(c.seen for c in cells.values()))
    except InvalidInputError as error:
        raise CorruptSummaryError(f"the summary cannot be read: {error}") from None
    for key, cell in zip(keys, spread(partial(_read_cell, spec=spec), parts, "reading cells"), strict=True):
        if held := cells.get(key):
            n, skipped = cell.n + held.n, cell.skipped + held.skipped
            cell = Cell(spec, cell.summaries, n, skipped, cell.folded_kept, held.rows)
        cells[key] = cell
    if spec.windows and any(cell.n for key, cell in cells.items() if key.window == NO_TIME):
        raise CorruptSummaryError("the summary holds rows outside its windows")
    return spec, cells


def encode_cell(cell: Cell) -> bytes:
    """The checksummed bytes of one cell, without its spec and key."""
    cell = cell.readable
    message = _folded_message(cell) if cell.has_folded or not cell.held else summary_pb2.Cell()
    if cell.held:
        message.rows, message.skipped = cell.n, cell.skipped
        message.held.CopyFrom(encode_rows(cell.rows))
    return _seal(_CELL, message, _version(message))


def _version(cell: summary_pb2.Cell) -> int:
    """The oldest version that has all that this cell uses."""
    return 2 if cell.HasField("held") or any(pair.HasField("accuracy") for pair in cell.pairs) else 1


def decode_cell(data: bytes, spec: Spec, *, limit: int = MAX_DECODED_BYTES) -> Cell:
    """The cell of `encode_cell`, if it decodes to at most `limit` bytes of memory.

    It has any held rows that were stored, whether or not `spec` holds rows. If `spec` has been altered,
    the bytes may be of any of its forms.
    """
    return read_cell(parse_cell(data), spec, limit=limit)


def parse_cell(data: bytes) -> summary_pb2.Cell:
    """The message in the bytes of a cell, whose checksum is checked. `read_cell` does the rest."""
    return _open(_CELL, data, summary_pb2.Cell())


def read_cell(message: summary_pb2.Cell, spec: Spec, *, limit: int = MAX_DECODED_BYTES) -> Cell:
    """As `decode_cell`, for bytes that have been parsed."""
    check_cancelled()
    errors = []
    for form in history.readings(spec) if spec.earlier else [spec]:
        try:
            _check_size([message], form, limit)
            cell = _read_cell(message, form)
        except CorruptSummaryError as error:
            errors.append(error)
        else:
            return cell if form is spec else history.widen_stored(cell, spec)
    raise errors[0]


def peek_cell(data: bytes, spec: Spec) -> CellCounts:
    """The counts of a cell without decoding it. Only the checksum vouches for them."""
    return cell_counts(parse_cell(data), spec)


def cell_counts(message: summary_pb2.Cell, spec: Spec) -> CellCounts:
    """As `peek_cell`, for bytes that have been parsed."""
    size = _decoded_bytes(message, len(spec.columns))
    return CellCounts(message.rows, message.skipped, size, message.held.rows)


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
        hold_rows=spec.hold_rows,
        earlier=map(encode_spec, spec.earlier),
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
    if len(message.earlier) > history.MAX_EARLIER or any(each.earlier for each in message.earlier):
        raise InvalidInputError(f"a spec's history is one list of at most {history.MAX_EARLIER} forms")
    spec = Spec(
        columns,
        tuple((columns[pair.x], columns[pair.y]) for pair in message.pairs) or tuple(pairwise(columns)),
        accuracy,
        tuple(message.by),
        message.time or ("time" if message.window else None),
        message.window or None,
        message.timezone or "UTC",
        message.keep_rows,
        message.hold_rows,
        tuple(map(decode_spec, message.earlier)),
    )
    if not all(history.grew_from(spec, each) for each in spec.earlier):
        raise InvalidInputError("a spec's history has a form that it cannot have grown from")
    return spec


def encode_key(key: CellKey) -> summary_pb2.CellKey:
    return summary_pb2.CellKey(labels=key.labels, window_start=None if key.window == NO_TIME else key.window)


def decode_key(message: summary_pb2.CellKey, spec: Spec, *, other_rules: bool = False) -> CellKey:
    """The key of a cell under `spec`, or under an earlier form of it. It raises as `Spec.check_key` does."""
    key = CellKey(
        tuple(message.labels), message.window_start if message.HasField("window_start") else NO_TIME
    )
    if any(len(each.by) == len(key.labels) for each in spec.earlier):
        key = history.with_labels(key, len(spec.by))
    spec.check_key(key, other_rules=other_rules)
    return key


def _seal(signature: str, message: Message, version: int) -> bytes:
    if (size := message.ByteSize()) > MAX_STORED_BYTES:
        raise LimitExceededError(f"the summary has {size:,} bytes, past the limit of {MAX_STORED_BYTES:,}")
    body = message.SerializeToString(deterministic=True)
    envelope = summary_pb2.Envelope(
        signature=signature, version=version, body=body, checksum=zlib.crc32(body)
    )
    return envelope.SerializeToString(deterministic=True)


def check_signature(start: bytes, signature: str = _TABLE) -> None:
    """Refuse bytes that do not begin as a summary does."""
    if not start.startswith(_first_bytes(signature)):
        other = "this is not a copulastream summary; `copulastream summarize` makes one from rows"
        raise CorruptSummaryError(other if start else "the summary is empty")


@cache
def _first_bytes(signature: str) -> bytes:
    return summary_pb2.Envelope(signature=signature).SerializeToString()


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


def _folded_message(cell: Cell) -> summary_pb2.Cell:
    """The message of a cell as it would be without its held rows."""
    n, seen, kept = cell.n, cell.seen, cell.folded_kept
    if cell.held:
        n, seen = n - count_usable(cell.spec, *cell.rows), seen - cell.rows.total
    pairs = spread(partial(encode_pair, accuracy=cell.spec.accuracy), cell.summaries, "packing pairs")
    message = summary_pb2.Cell(rows=n, skipped=seen - n, pairs=pairs)
    if len(kept.rows):
        message.kept.rows = len(kept.rows)
        message.kept.data = zstandard.compress(
            np.vstack([kept.priorities, kept.rows.T]).astype("<f8").tobytes()
        )
    return message


def _decoded_bytes(message: summary_pb2.Cell, columns: int) -> int:
    size = _CELL_OVERHEAD + unpacked_bytes(message.held) if message.HasField("held") else 0
    if message.pairs:
        size += sum(_PAIR_OVERHEAD + TUPLE_BYTES * pair.tuples for pair in message.pairs)
        size += 8 * (columns + 1) * message.kept.rows
    return size


def _held_bytes(message: summary_pb2.Table) -> int:
    index = message.held.index
    return _CELL_OVERHEAD * index.rows + unpacked_bytes(index) + unpacked_bytes(message.held.rows)


def _check_size(messages: Iterable[summary_pb2.Cell], spec: Spec, limit: int, size: int = 0) -> None:
    """Refuse cells that do not fit `spec`, or that take more than `limit` bytes on top of `size`."""
    for message in messages:
        pairs, kept = len(message.pairs), message.kept.rows
        only_held = message.held.rows and not (pairs or kept)
        if not only_held and (pairs != len(spec.pairs) or kept > spec.keep_rows):
            raise CorruptSummaryError(
                f"a cell has {pairs} pairs and {kept} kept rows,"
                f" but its spec has {len(spec.pairs)} and at most {spec.keep_rows}"
            )
        size += _decoded_bytes(message, len(spec.columns))
    if size > limit:
        raise CorruptSummaryError(f"the summary decodes to {size:,} bytes, past the limit of {limit:,}")


def _read_cell(message: summary_pb2.Cell, spec: Spec) -> Cell:
    states = None
    if message.pairs:
        states = spread(partial(decode_pair, accuracy=spec.accuracy), message.pairs[:], "reading pairs")
    kept = _read_kept(message.kept, len(spec.columns)) if message.HasField("kept") else None
    rows = decode_rows(message.held, len(spec.columns)) if message.HasField("held") else None
    cell = Cell(
        spec, states, message.rows, message.skipped, kept, rows, settled=rows is None or spec.hold_rows
    )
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
