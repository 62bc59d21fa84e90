"""AggregatorService: each method checks its request and translates."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from grpc import ServicerContext

from copulastream.cells import history
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import MAX_COLUMNS, CellKey, Spec
from copulastream.codec.table import decode_key, encode_key, encode_spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1 import summary_pb2
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.alterations import check_labels, declared
from copulastream_server.aggregator.drops import drop_with_earlier_runs
from copulastream_server.aggregator.intake import (
    Header,
    all_cells,
    check_checkpoint,
    check_heartbeat,
    check_sender,
    check_tally,
    check_version,
    first_part,
)
from copulastream_server.aggregator.inventory import copy, inventory
from copulastream_server.aggregator.peers import Peers
from copulastream_server.aggregator.restoring import restore_cell, restore_partition
from copulastream_server.aggregator.status import describe
from copulastream_server.aggregator.store import ContributionRecord, parse_spec
from copulastream_server.calls import Service
from copulastream_server.limits import MAX_NAME_LENGTH, check_name
from copulastream_server.link.erasure import PROMPT_SECONDS, Stage
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_server.link.upstream import PROTOCOL
from copulastream_server.security import Role
from copulastream_wire.errors import BusyError
from copulastream_wire.targets import decode_selection

_CELLS_IN_A_PART = 2000
_ERASING_SECONDS = PROMPT_SECONDS
_HEARTBEATS_A_SECOND = 100
"""What all senders together are asked not to exceed, at intervals of 1 to 30 seconds."""


def aggregator_service(aggregator: Aggregator, peers: Peers | None = None) -> Service:
    writes = (
        "Sync",
        "Push",
        "Heartbeat",
        "Restore",
        "Upload",
        "ClaimJob",
        "ClaimSpec",
        "GetProgress",
        "ClaimRuns",
    )
    roles = dict.fromkeys(writes, Role.WRITE) | {"Status": Role.READ}
    roles |= dict.fromkeys(("Drop", "Erase", "Alter"), Role.ADMIN)
    roles |= {"Inventory": Role.READ, "Copy": Role.READ, "Nudge": Role.WRITE}
    return Service(
        pb.DESCRIPTOR.services_by_name["AggregatorService"], AggregatorServicer(aggregator, peers), roles
    )


class AggregatorServicer:
    def __init__(self, aggregator: Aggregator, peers: Peers | None = None) -> None:
        self.peers = peers or Peers(aggregator)
        self._aggregator, self._store, self._roster = aggregator, aggregator.store, aggregator.roster

    def Sync(self, request: pb.SyncRequest, _: ServicerContext) -> Iterator[pb.SyncResponse]:
        sender, run = check_sender(request.sender), self._store.run
        self._roster.hear(sender)
        if sender.site_run and (other := self._store.claim_site(sender, request.replaces_site_run)):
            yield pb.SyncResponse(aggregator_run=run, other_site_run=other)
            return
        self._roster.start_afresh(sender.id, (run, sender.site_run))
        yield pb.SyncResponse(aggregator_run=run, terms=self._terms())
        with self._store.read() as reads:
            for erasure in (
                reads.erasures_besides(request.erasures.ids) if request.HasField("erasures") else ()
            ):
                yield pb.SyncResponse(aggregator_run=run, erasure=erasure.encode())
            for holding in reads.holdings_of(sender.id):
                stream = holding.stream
                if reads.drop_of(stream, sender.id):
                    continue  # Its cells are being deleted.
                info = reads.stream(stream)
                part = partial(
                    pb.SyncResponse,
                    aggregator_run=run,
                    stream=stream,
                    rolled=str(info.rolled) if info else "",
                    altered=encode_spec(declared(info)) if info and info.spec.earlier else None,
                )
                if sender.kind is SenderKind.PARTITION:
                    checkpoint = pb.Checkpoint() if holding.damaged else holding.read_checkpoint()
                    yield part(checkpoint=checkpoint)
                    continue
                held = reads.contributions_from(stream, sender.id)
                while True:
                    cells = [_held_cell(*each) for each in islice(held, _CELLS_IN_A_PART)]
                    yield part(
                        cells=cells, complete_version=0 if holding.damaged else holding.complete_version
                    )
                    if len(cells) < _CELLS_IN_A_PART:
                        break

    def Push(self, requests: Iterator[pb.PushRequest], _: ServicerContext) -> pb.PushResponse:
        first = first_part(requests)
        run = first.aggregator_run
        header = replace(_push_header(first), applies_erasures=first.applies_erasures)
        outcome = self._aggregator.receive(header, all_cells(first, requests), run)
        positions = defaultdict(list)
        for position, reason in outcome.refused.items():
            positions[reason].append(position)
        response = pb.PushResponse(
            needs_whole=outcome.needs_whole,
            aggregator_run=self._store.run,
            refused=[pb.RefusedCells(reason=r, message=m, positions=p) for (r, m), p in positions.items()],
            horizon=outcome.horizon.stated,
            offset=outcome.version if first.HasField("checkpoint") else 0,
            rolled=str(outcome.rolled or ""),
        )
        if (spec := self._store.spec(first.stream)) is not None:
            response.hold_rows = spec.hold_rows
        if header.spec and (news := self._aggregator.alterations.news_for(first.stream, header.spec)):
            response.altered.CopyFrom(encode_spec(news))
        return response

    def Heartbeat(self, request: pb.HeartbeatRequest, _: ServicerContext) -> pb.HeartbeatResponse:
        sender, streams = check_sender(request.sender), self._store.streams
        check_heartbeat(request)
        with self._store.read() as reads:
            if sender.kind is SenderKind.SITE:
                reads.current_site_run(sender)
            # A stream that refused the sender's spec only shares a name with the sender's own, so its
            # horizon must not make the sender delete anything.
            fed = {name: reads.stream(name) for name in reads.streams_fed_by(sender)}
        horizons = {
            name: info.horizon.start for name, info in fed.items() if info and info.horizon > Horizon()
        }
        self._roster.hear(sender, is_heartbeat=True)
        # Until a sender has heard of an erasure, its count is out of date, and it must roll nothing up.
        for stream in self._aggregator.erasures.hear(sender, request):
            request.tallies.pop(stream, None)
            fed.pop(stream, None)
        for stream, tally in request.tallies.items():
            if tally.earlier_runs:
                drop_with_earlier_runs(self._store, stream, sender.id, tally.earlier_runs)
        self._roster.note_heartbeat(sender, request)
        for stream in streams.keys() & request.publish:
            self._aggregator.views.publish(stream)
        pause = self._beat_seconds
        rolled = {name: str(info.rolled) for name, info in fed.items() if info and info.rolled}
        return pb.HeartbeatResponse(
            aggregator_run=self._store.run, horizons=horizons, next_seconds=pause, rolled=rolled
        )

    def Restore(self, request: pb.RestoreRequest, _: ServicerContext) -> Iterator[pb.RestoreResponse]:
        sender, stream = check_sender(request.sender), check_name(request.stream, "stream")
        is_for_one_cell = request.HasField("key")
        if sender.kind is not (SenderKind.WORKER if is_for_one_cell else SenderKind.PARTITION):
            raise InvalidInputError(
                f"only a Kafka partition's state, or one cell of a worker, can be read back, not {sender.id}"
            )
        first = pb.RestoreResponse(aggregator_run=self._store.run, terms=self._terms())
        spec, pieces = _spec(request.spec), self._aggregator.pieces
        agreed, labels = self._aggregator.alterations.agree(stream, spec, sender.kind), len(spec.by)
        if is_for_one_cell and history.layout(agreed) != history.layout(spec):
            raise BusyError(f"the stream {stream} has been altered; ask again with its new spec")
        if agreed == spec or is_for_one_cell or request.follows_alterations:
            spec = agreed
        if spec.earlier:
            first.altered.CopyFrom(encode_spec(spec))
        self._store.check_spec(stream, spec, sender.kind)
        if is_for_one_cell:
            key = decode_key(request.key, spec)
            yield from restore_cell(self._store, pieces, first, stream, sender.id, spec, key)
        else:
            with self._store.read() as reads:
                check_labels(reads, stream, sender.id, labels)
                # Reading the partition from its beginning would bring back the rows that were erased.
                if self._roster.behind and not reads.holding(stream, sender.id) and reads.erasures_of(stream):
                    raise BusyError(f"this replica has yet to fetch the state of {sender.id} from its peer")
            self._roster.hear(sender)
            yield from restore_partition(self._store, pieces, first, stream, sender.id, spec)

    def Upload(self, requests: Iterator[pb.UploadRequest], _: ServicerContext) -> pb.UploadResponse:
        first = first_part(requests)
        sender = Sender.upload(check_name(first.source, "source"))
        stream = check_name(first.stream, "stream")
        header = Header(sender, stream, _spec(first.spec), check_version(first.version))
        outcome = self._aggregator.receive(header, all_cells(first, requests), run=None)
        self._aggregator.views.publish(stream)
        self.peers.pass_on()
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

    def ClaimSpec(self, request: pb.ClaimSpecRequest, _: ServicerContext) -> pb.ClaimSpecResponse:
        proposed = _spec(request.proposed) if request.HasField("proposed") else None
        spec = self._aggregator.claim_spec(check_name(request.stream, "stream"), proposed)
        return pb.ClaimSpecResponse(spec=None if spec is None else encode_spec(spec))

    def GetProgress(self, request: pb.GetProgressRequest, _: ServicerContext) -> pb.GetProgressResponse:
        with self._store.read() as reads:
            stream, runs = check_name(request.stream, "stream"), f"{request.sender}/"
            if runs.startswith("worker/") and runs.count("/") == 2:
                dropped = any(d.sender.startswith(runs) and d.stream in ("", stream) for d in reads.drops())
                holds = any(holding.sender.startswith(runs) for holding in reads.holdings_in(stream))
                return pb.GetProgressResponse(dropped=dropped and not holds)
            holding = reads.holding(stream, request.sender)
        if holding is None:
            is_run = request.sender.startswith("worker/")
            version = self._aggregator.merged_runs.version_inside(stream, request.sender) if is_run else 0
            return pb.GetProgressResponse(complete_version=version, newest_version=version)
        complete = 0 if holding.damaged else holding.complete_version
        return pb.GetProgressResponse(complete_version=complete, newest_version=holding.version)

    def ClaimRuns(self, request: pb.ClaimRunsRequest, _: ServicerContext) -> pb.ClaimRunsResponse:
        stream, claimant = check_name(request.stream, "stream"), check_sender(pb.Sender(id=request.claimant))
        granted = self._aggregator.merged_runs.claim(stream, claimant.id, request.runs, self._beat_seconds)
        return pb.ClaimRunsResponse(senders=granted)

    @property
    def _beat_seconds(self) -> float:
        return min(max(self._roster.beating / _HEARTBEATS_A_SECOND, 1), 30)

    def Status(self, request: pb.StatusRequest, _: ServicerContext) -> pb.StatusResponse:
        return describe(self._aggregator, request.stream and check_name(request.stream, "stream"))

    def Drop(self, request: pb.DropRequest, _: ServicerContext) -> pb.DropResponse:
        if not (request.sender or request.stream):
            raise InvalidInputError("name a sender or a stream to drop, or both")
        stream = request.stream and check_name(request.stream, "stream")
        if request.retire and (stream or request.undo):
            raise InvalidInputError("retire goes with a sender alone, without a stream or undo")
        name, aggregator = request.sender[:1000], self._aggregator
        senders, rows, sole_rows = (
            aggregator.retire(name) if request.retire else aggregator.drop(name, stream, undo=request.undo)
        )
        self.peers.pass_on()
        return pb.DropResponse(senders=senders, rows=rows, sole_rows=sole_rows)

    def Erase(self, request: pb.EraseRequest, context: ServicerContext) -> pb.EraseResponse:
        stream, erasures = check_name(request.target.stream, "stream"), self._aggregator.erasures
        selection = decode_selection(request.target, self._store.stream(stream).spec)
        if request.dry_run:
            return pb.EraseResponse(rows=erasures.count(stream, selection))
        rows = erasures.order(check_name(request.id, "erasure"), stream, selection)
        self.peers.pass_on()
        # Ending a little before the caller's deadline lets it hear who has yet to erase.
        waiting = erasures.wait(stream, min(_ERASING_SECONDS, 0.8 * context.time_remaining()))
        return pb.EraseResponse(rows=rows, waiting_for=waiting)

    def Inventory(self, request: pb.InventoryRequest, _: ServicerContext) -> pb.InventoryResponse:
        response = inventory(self._aggregator, request)
        response.unreadable.ids.extend(self._aggregator.erasures.ids(Stage.UNREADABLE))
        return response

    def Copy(self, request: pb.CopyRequest, _: ServicerContext) -> Iterator[pb.CopyResponse]:
        return copy(self._aggregator, request)

    def Nudge(self, request: pb.NudgeRequest, _: ServicerContext) -> pb.NudgeResponse:
        self.peers.catch_up()
        return pb.NudgeResponse()

    def Alter(self, request: pb.AlterRequest, _: ServicerContext) -> pb.AlterResponse:
        if max(len(request.add_columns), len(request.add_by), len(request.add_pairs) ** 0.5) > MAX_COLUMNS:
            raise InvalidInputError(f"a stream has at most {MAX_COLUMNS} columns")
        names = "epsilon", "tail_epsilon", "tail_floor", "hold_rows"
        settings: dict[str, Any] = {field.name: v for field, v in request.ListFields() if field.name in names}
        if settings.get("tail_epsilon") == 0:
            settings["tail_epsilon"] = None
        spec, changed = self._aggregator.alterations.alter(
            check_name(request.stream, "stream"),
            add_columns=list(request.add_columns),
            add_pairs=[(pair.first, pair.second) for pair in request.add_pairs],
            add_by=list(request.add_by),
            **settings,
        )
        return pb.AlterResponse(spec=encode_spec(spec), changed=changed)

    def _terms(self) -> pb.Terms:
        folding = [name for name, info in self._store.streams.items() if not info.spec.hold_rows]
        return pb.Terms(protocol=PROTOCOL, summary_streams=folding)


def _push_header(first: pb.PushRequest) -> Header:
    sender, stream = check_sender(first.sender), check_name(first.stream, "stream")
    spec = None if sender.site_run and not first.HasField("spec") else _spec(first.spec)
    if (sender.kind is SenderKind.PARTITION) != first.HasField("checkpoint"):
        raise InvalidInputError("the push of a Kafka partition has a checkpoint, and no other does")
    tally = check_tally(first.tally) if first.HasField("tally") else None
    rolled = Rolled.parse(first.rolled) if first.HasField("rolled") else None
    if sender.kind is SenderKind.PARTITION:
        checkpoint = check_checkpoint(first.checkpoint)
        if spec is not None and not checkpoint.HasField("labels"):
            checkpoint.labels = len(spec.by)
        return Header(sender, stream, spec, checkpoint.offset, checkpoint, tally, rolled=rolled)
    completes_version = first.completes_version and check_version(first.completes_version)
    return Header(sender, stream, spec, tally=tally, completes_version=completes_version, rolled=rolled)


def _spec(message: summary_pb2.Spec) -> Spec:
    data = message.SerializeToString()
    # The cache of parsed specs keeps their bytes, so it is not used for a message of unlikely size.
    return parse_spec(data) if len(data) < 2**14 else parse_spec.__wrapped__(data)


def _held_cell(key: CellKey, held: ContributionRecord) -> pb.HeldCell:
    fingerprint = None if held.encoded_lineage is None else held.lineage.fingerprint(held.n)
    if held.lost:
        fingerprint = b"damaged"  # No cell of a site has this one, so the site pushes its own again.
    return pb.HeldCell(key=encode_key(key), version=held.version, fingerprint=fingerprint, rows=held.n)
