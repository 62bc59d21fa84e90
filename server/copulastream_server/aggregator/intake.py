"""Checking a push or an upload whole, before any of it is stored."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np

from copulastream.cells.cell import Cell
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import cell_counts, decode_key, encode_cell, parse_cell, peek_cell, read_cell
from copulastream.errors import CorruptSummaryError, InvalidInputError, LimitExceededError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.store import Counts
from copulastream_server.limits import Limits, check_name
from copulastream_server.lineage import MAX_OMISSIONS, MAX_SENTENCE, Lineage
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_wire.errors import StorageError
from copulastream_wire.parts import MAX_VERSION, check_cell_bytes, whole_cells

_WORD = r"[A-Za-z0-9_.:@+=-]{1,255}"
_PUSHING_SOURCE = rf"worker/{_WORD}/{_WORD}|kafka/{_WORD}/{_WORD}/[0-9]{{1,10}}"
_SENDER = re.compile(rf"{_PUSHING_SOURCE}|site/{_WORD}")
_SOURCE = re.compile(rf"{_PUSHING_SOURCE}|upload/{_WORD}")
_MAX_ADDRESS = 300
_MAX_PEERS = 1000
_MAX_CHECKPOINT_BYTES = 2**18
_MEMORY_BYTES = 16 * 2**20
"""How much of one push waits in memory, as bytes and again as decoded cells."""


class Arrival(NamedTuple):
    """A checked state of a cell, whose summary lies at `offset` in its push's spool."""

    key: CellKey
    version: int
    lineage: Lineage | None = None
    counts: Counts = Counts()
    offset: int = 0
    cell: Cell | None = None
    base: int = 0
    """If not 0, this is an increment on top of that version, after which the cell counts `rows`."""
    rows: int = 0
    past_limit: str | None = None
    """If set, why the state cannot be taken."""


@dataclass(frozen=True)
class Header:
    """What a push says before its cells. With `version`, they are one state: all stored, or none."""

    sender: Sender
    stream: str
    spec: Spec | None
    version: int | None = None
    checkpoint: pb.Checkpoint | None = None
    tally: pb.Tally | None = None
    completes_version: int = 0
    applies_erasures: bool = True
    rolled: Rolled | None = None
    """None from a sender that never rolls up."""

    @property
    def is_upload(self) -> bool:
        return self.sender.kind is SenderKind.UPLOAD


class Push:
    """The checked cells of one call. Their bytes wait on the disk once they are many.

    The store's write lock is thus never held while the network or a check is slow. Unless `spec`
    holds rows, those of a whole cell are folded here.
    """

    def __init__(self, header: Header, spec: Spec, folder: Path, limits: Limits) -> None:
        if header.rolled:
            header.rolled.check(spec.windows)
        self.header, self.spec = header, spec
        self.arrivals: list[Arrival] = []
        self.stored_bytes = 0
        self._folder, self._limits = folder, limits
        self._spool = SpooledTemporaryFile(_MEMORY_BYTES, dir=str(folder))  # noqa: SIM115
        self._keys: set[CellKey] = set()
        self._decoded_bytes = 0
        self._digest = hashlib.sha256()

    def add(self, state: pb.CellState) -> None:
        key = decode_key(state.key, self.spec)
        if key in self._keys or (self.header.is_upload and self.arrivals and key < self.arrivals[-1].key):
            raise InvalidInputError("a cell is repeated or out of order")
        if self.header.rolled and self.header.rolled.place(self.spec.windows, key) != key:
            raise InvalidInputError("a cell starts inside a window that its sender has rolled up")
        self._keys.add(key)
        if len(self._keys) > max(self._limits.cells, Limits.cells):
            self._limits.check("cells", len(self._keys))
        version = self.header.version or check_version(state.version)
        try:
            self.arrivals.append(self._check(key, version, state))
        except LimitExceededError as error:
            if self.header.version:
                raise
            self.arrivals.append(Arrival(key, version, past_limit=str(error)))

    def summary(self, arrival: Arrival) -> bytes:
        self._spool.seek(arrival.offset)
        return self._spool.read(arrival.counts.bytes)

    def digest(self) -> bytes:
        """Of an upload's content, whichever release encoded it."""
        return self._digest.digest()

    def close(self) -> None:
        with suppress(OSError):
            self._spool.close()

    def _check(self, key: CellKey, version: int, state: pb.CellState) -> Arrival:
        summary = state.summary
        check_cell_bytes(max(state.oversized_bytes, len(summary)))
        lineage, base = self._lineage(state), state.base_version
        if not (summary or base) and lineage is not None:
            return Arrival(key, version, lineage)
        if self.header.spec is None or (lineage is not None and not lineage.coverage):
            raise InvalidInputError("a cell with a summary needs a spec and, from a site, its coverage")
        size = cell_counts(message := parse_cell(summary), self.spec).decoded_bytes
        # Only an upload is limited as a whole. A partition's state may have grown to any size.
        self._limits.check("summary_bytes", size + self._decoded_bytes * self.header.is_upload)
        cell = read_cell(message, self.spec, limit=size)
        if cell.n and self.spec.windows and key.window == NO_TIME:
            raise CorruptSummaryError("a cell holds rows outside the stream's windows")
        if base and (self.header.is_upload or base >= version or cell.has_folded or not cell.held):
            raise InvalidInputError("an increment is a push of held rows alone, on top of a lower version")
        if self.header.is_upload:
            self._digest.update(b"".join(_content(key, cell)))
        if cell.held and not (base or self.spec.hold_rows):
            summary = encode_cell(cell := cell.folded())
            check_cell_bytes(len(summary))
            size = peek_cell(summary, self.spec).decoded_bytes
        self._decoded_bytes += size
        counts = Counts(cell.n, cell.seen, cell.held, cell.has_folded, size, len(summary))
        if base:
            counts = counts._replace(decoded_bytes=cell.nbytes)
        kept = cell if self._decoded_bytes <= _MEMORY_BYTES else None
        return Arrival(key, version, lineage, counts, self._keep(summary), kept, base, state.rows)

    def _lineage(self, state: pb.CellState) -> Lineage | None:
        message = state.lineage
        has_lineage = bool(self.header.sender.site_run) or self.header.sender.is_merge
        if state.HasField("lineage") != has_lineage:
            raise InvalidInputError("the cells of a site or of merged runs have a lineage, and no others do")
        if not has_lineage:
            return None
        self._limits.check("senders", max(len(message.coverage), len(message.path)))
        for source, version in message.coverage.items():
            check_version(version)
            if not _SOURCE.fullmatch(source):
                raise InvalidInputError(f"{source[:100]!r} is not the id of a source")
        if not message.rows.keys() <= message.coverage.keys():
            raise InvalidInputError("the lineage of a cell counts rows of a source that it does not cover")
        if not all(re.fullmatch(_WORD, aggregator) for aggregator in message.path):
            raise InvalidInputError("the path of a cell holds something that is no aggregator's id")
        if len(message.peers) > _MAX_PEERS or not all(map(_SENDER.fullmatch, message.peers)):
            raise InvalidInputError(f"the peers of a site are at most {_MAX_PEERS} ids of senders")
        check_omissions(message.omissions)
        return Lineage.decode(message)

    def _keep(self, summary: bytes) -> int:
        try:
            self._spool.write(summary)
            self._spool.flush()
        except OSError as error:
            raise StorageError(f"cannot write to the state folder {self._folder}: {error.strerror}") from None
        self.stored_bytes += len(summary)
        return self.stored_bytes - len(summary)


def first_part(parts: Iterator[Any]) -> Any:
    for part in parts:
        return part
    raise InvalidInputError("the call has no message")


def all_cells(first: Any, rest: Iterator[Any]) -> Iterator[pb.CellState]:
    """The cells of a call in parts.

    gRPC can make a broken connection look like the end of the call, so the last part must be marked.
    """
    return whole_cells(_all_pieces(first, rest))


def _all_pieces(first: Any, rest: Iterator[Any]) -> Iterator[pb.CellState]:
    part = first
    while True:
        yield from part.cells
        if part.last:
            return
        if (part := next(rest, None)) is None:
            raise InvalidInputError("the call ended before a part with `last` set, so nothing was stored")


def check_sender(message: pb.Sender) -> Sender:
    if not _SENDER.fullmatch(message.id):
        raise InvalidInputError(
            "a sender's id is worker/WORKER/RUN, kafka/CLUSTER/TOPIC/PARTITION or site/AGGREGATOR,"
            f" not {message.id[:100]!r}"
        )
    if len(message.address) > _MAX_ADDRESS or not message.address.isprintable():
        raise InvalidInputError(f"a sender's address has at most {_MAX_ADDRESS} printable characters")
    if not re.fullmatch(_WORD if SenderKind.of(message.id) is SenderKind.SITE else "", message.site_run):
        raise InvalidInputError("a site names its run, in ASCII letters and digits, and no other sender does")
    return Sender(message.id, message.address, message.stopped, message.site_run)


def check_version(version: int) -> int:
    if not 1 <= version <= MAX_VERSION:
        raise InvalidInputError(f"a version or an offset is from 1 to 2**63 - 1, not {version}")
    return version


def check_omissions(omissions: Iterable[str]) -> None:
    lengths = [len(sentence) for sentence in omissions]
    if len(lengths) > MAX_OMISSIONS or max(lengths, default=0) > MAX_SENTENCE:
        raise InvalidInputError(f"omissions are at most {MAX_OMISSIONS} texts of {MAX_SENTENCE} characters")


def check_tally(tally: pb.Tally) -> pb.Tally:
    if not tally.due_rows <= tally.rows <= MAX_VERSION or tally.version >= MAX_VERSION:
        raise InvalidInputError("a tally's numbers are below 2**63, and its due rows are among its rows")
    return tally


def check_heartbeat(request: pb.HeartbeatRequest) -> None:
    for name in (*request.reports, *request.tallies, *request.forgotten):
        check_name(name, "stream")
    for tally in request.tallies.values():
        check_tally(tally)
    for report in request.reports.values():
        check_omissions(report.omissions)
        if len(report.erasing) > 100 or any(len(name) > 600 for name in report.erasing):
            raise InvalidInputError("`erasing` has at most 100 names of 600 characters")
        if not 0 <= report.quietest_seconds < math.inf:
            raise InvalidInputError(f"quietest_seconds cannot be {report.quietest_seconds}")


def check_checkpoint(checkpoint: pb.Checkpoint) -> pb.Checkpoint:
    if max(checkpoint.skipped_records, checkpoint.lost_records) > check_version(checkpoint.offset):
        raise InvalidInputError("a checkpoint counts more records than lie before its offset")
    check_omissions(checkpoint.omissions)
    if checkpoint.ByteSize() > _MAX_CHECKPOINT_BYTES:
        raise InvalidInputError(f"a checkpoint has at most {_MAX_CHECKPOINT_BYTES:,} bytes")
    return checkpoint


def _content(key: CellKey, cell: Cell) -> Iterator[bytes]:
    yield ascii((tuple(key), cell.n, cell.skipped)).encode()
    for state in cell.summaries if cell.has_folded or not cell.held else ():
        for array in (*state.x, *state.y, *state.strips):
            yield np.asarray(array, dtype="<i8").tobytes()
    yield np.asarray(cell.folded_kept.rows, dtype="<f8").tobytes()
    if cell.held:
        yield np.asarray(cell.rows.values, dtype="<f8").tobytes()
        yield b"" if cell.rows.weights is None else np.asarray(cell.rows.weights, dtype="<i8").tobytes()
