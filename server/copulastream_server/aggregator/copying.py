"""Storing a peer's copy of one sender's cells.

A source's versions mean the same at every replica, so a cell of a higher version simply replaces ours.
A site numbers its cells for each replica apart, so those are compared by their lineage.
"""

from collections import defaultdict
from collections.abc import Sequence

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME
from copulastream.errors import LimitExceededError
from copulastream.state import MAX_ROWS
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.alterations import check_labels
from copulastream_server.aggregator.intake import Arrival, Push
from copulastream_server.aggregator.rollups import advance
from copulastream_server.aggregator.store import (
    ContributionRecord,
    HoldingRecord,
    NewState,
    Store,
    StreamInfo,
    Writes,
)
from copulastream_server.link.erasure import Stage
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import SenderKind
from copulastream_wire.errors import BusyError

_Ours = list[tuple[ContributionRecord, int]]
"""A sender's contributions to one window here, each with the id of its cell."""


def store_copy(
    store: Store, writes: Writes, head: pb.CopyResponse, push: Push, rolled: Rolled, horizon: Horizon
) -> int:
    """Take what is newer of a checked copy, and say how many cells that was.

    The copy was made under the watermarks `rolled`. If it makes the stream, that gets `horizon`.
    """
    stream, sender = push.header.stream, push.header.sender
    if writes.drop_of(stream, sender.id):
        return 0
    store.check_spec(stream, push.spec, sender.kind)
    if writes.stream(stream) is None:
        store.limits.check("streams", len(store.streams) + 1)
        writes.create_stream(stream, push.spec, horizon)
        advance(writes, stream, rolled)
    info = writes.stream(stream)
    if not info or (info.rolled, info.spec.hold_rows) != (rolled, push.spec.hold_rows):
        raise BusyError(f"{stream} changed while it was being copied")
    if writes.erasures_at(Stage.DELETING):
        raise BusyError("cells are being erased")
    holding = writes.holding(stream, sender.id) or HoldingRecord(stream, sender.id)
    is_one_state = sender.kind in (SenderKind.UPLOAD, SenderKind.PARTITION)
    if head.checkpoint.HasField("labels"):
        check_labels(writes, stream, sender.id, head.checkpoint.labels)
    if is_one_state and head.version < holding.version:
        return 0
    if is_one_state and head.damaged:
        raise BusyError(f"its own copy of {sender.id} is damaged")
    if not writes.holdings_of(sender.id):
        store.limits.check("senders", len(writes.holders()) + 1)
    writes.open_holding(stream, sender.id, push.spec.accuracy)
    if sender.kind is SenderKind.UPLOAD and head.version > holding.version:
        writes.empty_contributions(stream, sender.id, head.version)

    theirs, dropped = defaultdict(list), writes.sources_dropped_with(stream)
    for each in push.arrivals:
        has_dropped_rows = each.lineage is not None and not dropped.isdisjoint(each.lineage.coverage)
        if not (info.horizon.expired(each.key.window) or has_dropped_rows):
            theirs[rolled.place(info.spec.windows, each.key)].append(each)
    ours = _ours(writes, stream, sender.id, info, list(theirs))
    is_as_complete = head.complete_version >= holding.complete_version
    newer = [
        at for at in theirs if _is_newer(sender.kind, theirs[at], ours[at], is_as_complete=is_as_complete)
    ]
    arrivals = [each for place in newer for each in theirs[place]]
    if replaced := [(record.id, cell) for place in newer for record, cell in ours[place]]:
        writes.delete_from_cells(stream, replaced)
    if sender.kind is SenderKind.SITE:
        arrivals = [each._replace(version=holding.version + 1) for each in arrivals]
    occupants = writes.occupants(stream, sender.id, [each.key for each in arrivals])
    states = [
        NewState(a.key, o, a.version, a.counts, a.lineage) for a, o in zip(arrivals, occupants, strict=True)
    ]
    writes.put_states(stream, sender.id, states, map(push.summary, arrivals))
    _record_progress(writes, head, push)
    after = writes.stream(stream) or info
    if after.cells > info.cells:
        store.limits.check("cells", after.cells)
    if after.seen > MAX_ROWS:
        raise LimitExceededError(f"the stream would pass its limit of {MAX_ROWS:,} rows")
    return len(states)


def _ours(
    writes: Writes, stream: str, sender: str, info: StreamInfo, places: list[CellKey]
) -> dict[CellKey, _Ours]:
    long = [key for key in places if NO_TIME < key.window < info.rolled.end]
    ours = {
        key: [(each, cell.id) for cell in cells for each in cell.contributions if each.sender == sender]
        for key, cells in writes.cells_within(stream, info, long).items()
    }
    short = [key for key in places if key not in ours]
    cells = {key: each.cell for key, each in zip(short, writes.occupants(stream, sender, short), strict=True)}
    records = writes.contributions_to([cell for cell in cells.values() if cell])
    for key, cell in cells.items():
        ours[key] = [(each, cell) for each in records[cell] if each.sender == sender] if cell else []
    return ours


def _is_newer(kind: SenderKind, theirs: Sequence[Arrival], held: _Ours, *, is_as_complete: bool) -> bool:
    """Whether the peer's cells of one window have all that ours have, and more."""
    ours = [record for record, _ in held]
    if all(each.lost for each in ours) and (kind is SenderKind.SITE or not ours):
        return True
    gain = sum(each.counts.seen for each in theirs) - sum(each.seen for each in ours)
    if kind is SenderKind.SITE:
        if len(ours) > 1 or len(theirs) > 1 or theirs[0].lineage is None:
            return False
        # With other sources, the difference may be a drop at the site that only we have heard of.
        own, other = ours[0].lineage, theirs[0].lineage
        return gain > 0 and own.coverage.keys() == other.coverage.keys() and other.covers(own)
    version, own_version = max(each.version for each in theirs), max(each.version for each in ours)
    if kind is SenderKind.WORKER and len(ours) + len(theirs) > 2:
        # A worker's push of a rolled-up window may have reached each replica only in part.
        return is_as_complete and gain > 0 and version >= own_version
    return version > own_version or (version == own_version and gain > 0)


def _record_progress(writes: Writes, head: pb.CopyResponse, push: Push) -> None:
    sender = push.header.sender
    names = push.header.stream, sender.id
    if head.rolls_up:
        writes.record_rolls_up(*names)
    if sender.kind is SenderKind.UPLOAD:
        writes.record_upload(*names, head.version, head.digest)
    elif sender.kind is SenderKind.PARTITION:
        checkpoint = head.checkpoint if head.HasField("checkpoint") else pb.Checkpoint(offset=head.version)
        writes.record_checkpoint(*names, checkpoint)
        writes.record_lost_rows(*names, head.lost_rows)
    elif sender.kind is SenderKind.WORKER:
        writes.record_completion(*names, head.complete_version)
