"""Giving a sender back its own cells: all those of a Kafka partition, or one of a worker."""

from collections.abc import Iterator
from contextlib import suppress

from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import encode_cell, encode_key
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.drops import check_not_dropped
from copulastream_server.aggregator.pieces import DamagedCellError, Pieces
from copulastream_server.aggregator.store import ContributionRecord, Reads, Store, StreamInfo
from copulastream_server.link.erasure import Stage
from copulastream_wire.errors import BusyError
from copulastream_wire.parts import in_parts


def restore_partition(
    store: Store, pieces: Pieces, first: pb.RestoreResponse, stream: str, sender: str, spec: Spec
) -> Iterator[pb.RestoreResponse]:
    """One committed state of a partition, beginning with `first`. A damaged cell raises part way."""
    with store.read() as reads:
        holding = reads.holding(stream, sender)
    if holding and holding.damaged:
        # The new owner goes on without those cells, and nobody else has them: their rows are lost.
        with store.write(freeing=True) as writes:
            writes.give_up_damaged(stream, sender, remember=True)
    with store.read() as reads:
        check_not_dropped(reads, stream, sender)
        if any(each.stream == stream for each in reads.erasures_at(Stage.DELETING)):
            raise BusyError(f"cells of {stream} are being erased; restore {sender} again in a moment")
        first.erasures.ids.extend(each.id for each in reads.erasures_of(stream))
        if holding := reads.holding(stream, sender):
            if holding.damaged:
                raise BusyError(f"a cell of {sender} has just been found damaged; restore it again")
            first.checkpoint.CopyFrom(holding.read_checkpoint())
        if (info := reads.stream(stream)) is None:
            yield first
            return
        _check_not_altered(info, spec)
        first.rolled = str(info.rolled)
        if info.horizon.stated is not None:
            first.horizon = info.horizon.start
        cells = (
            _whole(reads, pieces, stream, spec, key, record)
            for key, record in reads.contributions_from(stream, sender)
            if record.seen and not info.horizon.expired(key.window)
        )
        yield from in_parts(first, cells)


def restore_cell(
    store: Store,
    pieces: Pieces,
    first: pb.RestoreResponse,
    stream: str,
    sender: str,
    spec: Spec,
    key: CellKey,
) -> Iterator[pb.RestoreResponse]:
    """One cell of a worker, or none if there is no sound copy of it here."""
    cells = []
    with store.read() as reads, suppress(DamagedCellError):
        (occupant,) = reads.occupants(stream, sender, [key])
        if info := reads.stream(stream):
            _check_not_altered(info, spec)
        if info and NO_TIME < key.window < info.rolled.end:
            # Until its short cells have been merged here, the one at the window's start is only a part of it.
            first.rolled, place = str(info.rolled), info.rolled.place(spec.windows, key)
            members = reads.cells_within(stream, info, [place])[place]
            holding = reads.holding(stream, sender)
            own = [
                (c.key, each.version) for c in members for each in c.contributions if each.sender == sender
            ]
            if not holding or [k for k, _ in own] != [key] or own[0][1] > holding.complete_version:
                return in_parts(first, [])
        if occupant.cell and occupant.seen and info:
            records = reads.contributions_to([occupant.cell])[occupant.cell]
            cells = [
                _whole(reads, pieces, stream, spec, key, each) for each in records if each.sender == sender
            ]
    return in_parts(first, cells)


def _check_not_altered(info: StreamInfo, spec: Spec) -> None:
    if len(info.spec.earlier) != len(spec.earlier):
        raise BusyError("the stream has just been altered; ask again")


def _whole(
    reads: Reads, pieces: Pieces, stream: str, spec: Spec, key: CellKey, record: ContributionRecord
) -> pb.CellState:
    """A contribution as one cell. Its rows are folded unless the caller's `spec` holds rows."""
    stored = reads.pieces_of([record.id])[record.id]
    own = spec.holding(True)
    if record.held and not spec.hold_rows:
        summary = encode_cell(Cell.merge(pieces.decode(reads, stream, own, stored), own).folded())
    elif spec.earlier:
        summary = encode_cell(Cell.merge(pieces.decode(reads, stream, own, stored), own))
    else:
        summary = pieces.joined(reads, stream, own, stored)
    return pb.CellState(key=encode_key(key), version=record.version, summary=summary, rows=record.n)
