"""AggregatorService: each method checks its request and translates."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from grpc import ServicerContext

from copulastream.cells.spec import CellKey, Spec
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
from copulastream_server.aggregator.status import describe
from copulastream_server.aggregator.store import ContributionRecord, parse_spec
from copulastream_server.calls import Service
from copulastream_server.limits import MAX_NAME_LENGTH, check_name
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender, SenderKind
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
        with self._store.read() as reads:
            if not (holdings := reads.holdings_of(sender.id)):
                yield pb.SyncResponse(aggregator_run=run)
            for holding in holdings:
                stream = holding.stream
                if sender.kind is SenderKind.PARTITION:
                    yield pb.SyncResponse(aggregator_run=run, stream=stream, checkpoint=holding.checkpoint)
                    continue
                held = reads.contributions_from(stream, sender.id)
                while True:
                    cells = [_held_cell(*each) for each in islice(held, _CELLS_IN_A_PART)]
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
            horizon=outcome.horizon.stated,
            offset=outcome.version if first.HasField("checkpoint") else 0,
        )

    def Heartbeat(self, request: pb.HeartbeatRequest, _: ServicerContext) -> pb.HeartbeatResponse:
        sender, streams = check_sender(request.sender), self._store.streams
        reports = {name: request.reports[name] for name in streams if name in request.reports}
        for report in reports.values():
            check_omissions(report.omissions)
            if not 0 <= report.quietest_seconds < math.inf:
                raise InvalidInputError(f"quietest_seconds cannot be {report.quietest_seconds}")
        with self._store.read() as reads:
            if sender.kind is SenderKind.SITE:
                reads.current_site_run(sender)
            # A stream that refused the sender's spec only shares a name with the sender's own, so its
            # horizon must not make the sender delete anything.
            fed = {name: reads.stream(name) for name in reads.streams_fed_by(sender)}
        horizons = {
            name: info.horizon.start for name, info in fed.items() if info and info.horizon > Horizon()
        }
        self._roster.hear(sender, reports)
        for stream in streams.keys() & request.publish:
            self._aggregator.views.publish(stream)
        pause = min(max(self._roster.beating / _HEARTBEATS_A_SECOND, 1), 30)
        return pb.HeartbeatResponse(aggregator_run=self._store.run, horizons=horizons, next_seconds=pause)

    def Restore(self, request: pb.RestoreRequest, _: ServicerContext) -> Iterator[pb.RestoreResponse]:
        sender, stream = check_sender(request.sender), check_name(request.stream, "stream")
        if sender.kind is not SenderKind.PARTITION:
            raise InvalidInputError(
                f"only a Kafka partition's state can be read back, not that of {sender.id}"
            )
        first = pb.RestoreResponse(aggregator_run=self._store.run)
        self._store.check_spec(stream, _spec(request.spec))
        self._roster.hear(sender)
        with self._store.read() as reads:
            check_not_dropped(reads, stream, sender.id)
            if holding := reads.holding(stream, sender.id):
                first.checkpoint.CopyFrom(holding.checkpoint)
            if (info := reads.stream(stream)) and info.horizon > Horizon():
                first.horizon = info.horizon.start
            cells = (
                pb.CellState(key=encode_key(key), version=each.version, summary=reads.summary(each.id))
                for key, each in reads.contributions_from(stream, sender.id)
            )
            yield from in_parts(first, cells)

    def Upload(self, requests: Iterator[pb.UploadRequest], _: ServicerContext) -> pb.UploadResponse:
        first = first_part(requests)
        sender = Sender.upload(check_name(first.source, "source"))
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


def _push_header(first: pb.PushRequest) -> Header:
    sender, stream = check_sender(first.sender), check_name(first.stream, "stream")
    spec = None if sender.site_run and not first.HasField("spec") else _spec(first.spec)
    if (sender.kind is SenderKind.PARTITION) != first.HasField("checkpoint"):
        raise InvalidInputError("the push of a Kafka partition has a checkpoint, and no other does")
    if sender.kind is not SenderKind.PARTITION:
        return Header(sender, stream, spec)
    end = first.checkpoint
    if max(end.skipped_records, end.lost_records) > check_version(end.offset):
        raise InvalidInputError("a checkpoint counts more records than lie before its offset")
    return Header(sender, stream, spec, end.offset, end)


def _spec(message: summary_pb2.Spec) -> Spec:
    data = message.SerializeToString()
    # The cache of parsed specs keeps their bytes, so it is not used for a message of unlikely size.
    return parse_spec(data) if len(data) < 2**14 else parse_spec.__wrapped__(data)


def _held_cell(key: CellKey, held: ContributionRecord) -> pb.HeldCell:
    fingerprint = None if held.encoded_lineage is None else held.lineage.fingerprint(held.n)
    return pb.HeldCell(key=encode_key(key), version=held.version, fingerprint=fingerprint)
