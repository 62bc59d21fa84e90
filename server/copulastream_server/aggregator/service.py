"""AggregatorService: each method checks its request and translates."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from grpc import ServicerContext

from copulastream.cells.spec import Spec
from copulastream.codec.table import encode_key
from copulastream.errors import InvalidInputError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1 import summary_pb2
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.drops import check_not_dropped
from copulastream_server.aggregator.intake import (
    Header,
    all_cells,
    check_omissions,
    check_sender,
    check_version,
    first_part,
)
from copulastream_server.aggregator.schema import stored_key, stored_lineage
from copulastream_server.aggregator.status import describe
from copulastream_server.aggregator.store import check_site_run, parse_spec, stream_info
from copulastream_server.calls import Service
from copulastream_server.limits import MAX_NAME_LENGTH, check_name
from copulastream_server.link.outbox import Sender
from copulastream_server.security import Role
from copulastream_wire.parts import in_parts

_CELLS_IN_A_PART = 2000
_HEARTBEATS_A_SECOND = 100
"""What all senders together are asked not to exceed, at intervals of 1 to 30 seconds."""


def aggregator_service(aggregator: Aggregator) -> Service:
    writes = dict.fromkeys(("Sync", "Push", "Heartbeat", "Restore", "Upload", "ClaimJob"), Role.WRITE)
    roles = writes | {"Status": Role.READ, "Drop": Role.ADMIN}
    return Service(pb.DESCRIPTOR.services_by_name["AggregatorService"], AggregatorServicer(aggregator), roles)


class AggregatorServicer:
    def __init__(self, aggregator: Aggregator) -> None:
        self._aggregator, self._store, self._roster = aggregator, aggregator.store, aggregator.roster

    def Sync(self, request: pb.SyncRequest, _: ServicerContext) -> Iterator[pb.SyncResponse]:
        sender, run = check_sender(request.sender), self._store.run
        self._roster.hear(sender)
        if sender.site_run and (other := self._store.claim_site(sender, request.replaces_site_run)):
            yield pb.SyncResponse(aggregator_run=run, other_site_run=other)
            return
        self._roster.start_afresh(sender.id, (run, sender.site_run))
        with self._store.folder.snapshot() as db:
            holdings = db.execute(f"SELECT stream, {_CHECKPOINT} WHERE sender = ?", (sender.id,)).fetchall()
            if not holdings:
                yield pb.SyncResponse(aggregator_run=run)
            for stream, *records in holdings:
                if _is_partition(sender):
                    yield pb.SyncResponse(aggregator_run=run, stream=stream, checkpoint=_checkpoint(*records))
                    continue
                rows = db.execute(f"SELECT labels, start, version, n, lineage {_HELD}", (sender.id, stream))
                while True:
                    cells = [_held_cell(*row) for row in islice(rows, _CELLS_IN_A_PART)]
                    yield pb.SyncResponse(aggregator_run=run, stream=stream, cells=cells)
                    if len(cells) < _CELLS_IN_A_PART:
                        break

    def Push(self, requests: Iterator[pb.PushRequest], _: ServicerContext) -> pb.PushResponse:
        first = first_part(requests)
        run = first.aggregator_run
        outcome = self._aggregator.receive(_push_header(first), all_cells(first, requests), run)
        positions = defaultdict(list)
        for position, reason in outcome.refused.items():
            positions[reason].append(position)
        return pb.PushResponse(
            aggregator_run=self._store.run,
            refused=[pb.RefusedCells(reason=r, message=m, positions=p) for (r, m), p in positions.items()],
            horizon=outcome.horizon,
            offset=outcome.version if first.HasField("checkpoint") else 0,
        )

    def Heartbeat(self, request: pb.HeartbeatRequest, _: ServicerContext) -> pb.HeartbeatResponse:
        sender, streams = check_sender(request.sender), self._store.streams
        reports = {name: request.reports[name] for name in streams if name in request.reports}
        for report in reports.values():
            check_omissions(report.omissions)
            if not 0 <= report.quietest_seconds < math.inf:
                raise InvalidInputError(f"quietest_seconds cannot be {report.quietest_seconds}")
        with self._store.folder.snapshot() as db:
            if sender.site_run:
                check_site_run(db, sender)
            # Only for streams that took the sender's spec: a namesake's horizon is not its concern.
            query = "SELECT name, horizon FROM holdings JOIN streams ON name = stream WHERE sender GLOB ?"
            found = db.execute(query, (_with_other_runs(sender),))
            horizons = {name: start for name, start in found if start is not None}
        self._roster.hear(sender, reports)
        for stream in streams.keys() & request.publish:
            self._aggregator.views.publish(stream)
        pause = min(max(self._roster.beating / _HEARTBEATS_A_SECOND, 1), 30)
        return pb.HeartbeatResponse(aggregator_run=self._store.run, horizons=horizons, next_seconds=pause)

    def Restore(self, request: pb.RestoreRequest, _: ServicerContext) -> Iterator[pb.RestoreResponse]:
        sender, stream = check_sender(request.sender), check_name(request.stream, "stream")
        if not _is_partition(sender):
            raise InvalidInputError(
                f"only a Kafka partition's state can be read back, not that of {sender.id}"
            )
        first = pb.RestoreResponse(aggregator_run=self._store.run)
        self._store.check_spec(stream, _spec(request.spec))
        self._roster.hear(sender)
        with self._store.folder.snapshot() as db:
            check_not_dropped(db, stream, sender.id)
            query = f"SELECT {_CHECKPOINT} WHERE sender = ? AND stream = ?"
            if records := db.execute(query, (sender.id, stream)).fetchone():
                first.checkpoint.CopyFrom(_checkpoint(*records))
            if (info := stream_info(db, stream)) and info.horizon is not None:
                first.horizon = info.horizon
            rows = db.execute(f"SELECT labels, start, version, summary {_HELD}", (sender.id, stream))
            cells = (
                pb.CellState(key=encode_key(stored_key(labels, start)), version=version, summary=summary)
                for labels, start, version, summary in rows
            )
            yield from in_parts(first, cells)

    def Upload(self, requests: Iterator[pb.UploadRequest], _: ServicerContext) -> pb.UploadResponse:
        first = first_part(requests)
        sender = Sender(f"upload/{check_name(first.source, 'source')}", stopped=True)
        stream = check_name(first.stream, "stream")
        header = Header(sender, stream, _spec(first.spec), check_version(first.version))
        outcome = self._aggregator.receive(header, all_cells(first, requests), run=None)
        self._aggregator.views.publish(stream)
        return pb.UploadResponse(
            stored=outcome.is_news,
            rows=outcome.rows,
            expired_rows=outcome.expired_rows,
        )

    def ClaimJob(self, request: pb.ClaimJobRequest, _: ServicerContext) -> pb.ClaimJobResponse:
        if not 0 < len(request.fingerprint) <= MAX_NAME_LENGTH:
            raise InvalidInputError(f"a job's fingerprint has 1 to {MAX_NAME_LENGTH} characters")
        names = check_name(request.stream, "stream"), check_name(request.job, "job")
        return pb.ClaimJobResponse(fingerprint=self._store.claim_job(*names, request.fingerprint))

    def Status(self, request: pb.StatusRequest, _: ServicerContext) -> pb.StatusResponse:
        return describe(self._aggregator, request.stream and check_name(request.stream, "stream"))

    def Drop(self, request: pb.DropRequest, _: ServicerContext) -> pb.DropResponse:
        if not (request.sender or request.stream):
            raise InvalidInputError("name a sender or a stream to drop, or both")
        stream = request.stream and check_name(request.stream, "stream")
        if request.retire and (stream or request.undo):
            raise InvalidInputError("retire goes with a sender alone, without a stream or undo")
        name, aggregator = request.sender[:1000], self._aggregator
        senders, rows = (
            aggregator.retire(name) if request.retire else aggregator.drop(name, stream, undo=request.undo)
        )
        return pb.DropResponse(senders=senders, rows=rows)


_CHECKPOINT = "version, skipped_records, lost_records FROM holdings"
_HELD = "FROM contributions AS held JOIN cells ON cells.id = cell WHERE sender = ? AND held.stream = ?"


def _push_header(first: pb.PushRequest) -> Header:
    sender, stream = check_sender(first.sender), check_name(first.stream, "stream")
    spec = None if sender.site_run and not first.HasField("spec") else _spec(first.spec)
    if _is_partition(sender) != first.HasField("checkpoint"):
        raise InvalidInputError("the push of a Kafka partition has a checkpoint, and no other does")
    if not _is_partition(sender):
        return Header(sender, stream, spec)
    end = first.checkpoint
    if max(end.skipped_records, end.lost_records) > check_version(end.offset):
        raise InvalidInputError("a checkpoint counts more records than lie before its offset")
    return Header(sender, stream, spec, end.offset, end)


def _is_partition(sender: Sender) -> bool:
    return sender.id.startswith("kafka/")


def _with_other_runs(sender: Sender) -> str:
    """A pattern for a sender and, if it is a run of a worker, the other runs. Ids hold no wildcards."""
    return f"{sender.id.rpartition('/')[0]}/*" if sender.id.startswith("worker/") else sender.id


def _spec(message: summary_pb2.Spec) -> Spec:
    data = message.SerializeToString()
    # The cache keeps its keys, so it is not offered one that no real spec could have.
    return parse_spec(data) if len(data) < 2**14 else parse_spec.__wrapped__(data)


def _checkpoint(offset: int, skipped: int, lost: int) -> pb.Checkpoint:
    return pb.Checkpoint(offset=offset, skipped_records=skipped, lost_records=lost)


def _held_cell(labels: str, start: int, version: int, rows: int, lineage: bytes | None) -> pb.HeldCell:
    fingerprint = None if lineage is None else stored_lineage("", version, lineage).fingerprint(rows)
    return pb.HeldCell(key=encode_key(stored_key(labels, start)), version=version, fingerprint=fingerprint)
