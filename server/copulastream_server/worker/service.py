"""The calls of worker.proto."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

import grpc

from copulastream.cells import history
from copulastream.cells.batch import Batch
from copulastream.cells.spec import CellKey, Spec, check_text
from copulastream.codec.table import decode_spec, encode_spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import summary_pb2
from copulastream.v1 import worker_pb2 as pb
from copulastream.v1.rows_pb2 import Rows
from copulastream_server.calls import Service
from copulastream_server.limits import check_name
from copulastream_server.link import Delivery, Upstream
from copulastream_server.security import Role
from copulastream_server.worker.ingest import LEAST_WINDOW_BYTES, IngestCall
from copulastream_server.worker.jobs import CANNOT_ASK, agree_on_job
from copulastream_server.worker.ledger import Receipt
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.store import Position
from copulastream_wire.errors import BusyError, ConflictError
from copulastream_wire.rows import check_bookmark, decode_rows

_PUSH_SECONDS = 60.0
_NEWS_SECONDS = 1.0
"""How long a new producer waits for the worker to hear whether its stream has been dropped."""
_MOST_SOURCES = 100


class WorkerService:
    def __init__(self, runs: Runs, upstream: Upstream) -> None:
        self._runs, self._streams, self._store, self._upstream = runs, runs.streams, runs.store, upstream
        self._calls: set[IngestCall] = set()

    def describe(self) -> Service:
        descriptor = pb.DESCRIPTOR.services_by_name["WorkerService"]
        return Service(descriptor, self, dict.fromkeys(descriptor.methods_by_name, Role.WRITE), {"Ingest"})

    def stop(self) -> None:
        """Acknowledge what was taken and end each Ingest call, so that producers turn to other workers."""
        self._streams.stop()
        for call in list(self._calls):
            call.end(BusyError("the worker is stopping"))

    def Send(self, request: pb.SendRequest, context: grpc.ServicerContext) -> pb.SendResponse:
        receipt = self._take(request)
        receipt.ledger.hurry()
        receipt.commit.result()
        flush = None
        if request.flush:
            delivery = self._push(request.stream, context)
            flush = _verdict(delivery, [key for key in receipt.keys if key in delivery.refused_cells])
        receipt.ledger.check_not_dropped()
        return pb.SendResponse(rows=receipt.rows, expired_rows=receipt.expired, flush=flush)

    def Ingest(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[pb.IngestResponse]:
        call = IngestCall(self._runs, self._take, lambda: len(self._calls))
        self._calls.add(call)
        try:
            self._streams.check_open()
            yield from call.run(requests)
        finally:
            self._calls.remove(call)

    def Resume(self, request: pb.ResumeRequest, context: grpc.ServicerContext) -> pb.ResumeResponse:
        stream, producer = check_name(request.stream, "stream"), request.producer
        check_text(producer, "the name of a producer")
        self._streams.check_open()
        if request.HasField("spec"):
            spec = _read_spec(request.spec)
            # Rows that came before the news of a drop would be deleted with the old stream.
            if self._streams.get(stream) is not None:
                self._runs.link.result().catch_up(_NEWS_SECONDS)
            self._hear_of(stream, spec)
            self._streams.check_spec(stream, spec)
        response = pb.ResumeResponse(worker_id=self._store.folder.id, window_bytes=LEAST_WINDOW_BYTES)
        with self._streams.noting_damage(stream):
            if request.HasField("job"):
                response.problem = agree_on_job(self._runs, self._upstream, stream, producer, request.job)
                # Batches that a killed run left here must be in the position that its successor gets.
                if not request.job.check_only and (open_ledger := self._streams.get(stream)) is not None:
                    open_ledger.commit()
            position = self._store.position(stream, producer) or Position()
            if request.HasField("job"):
                response.bookmark = position.bookmark
                known = self._store.checksums(stream, producer, 1, position.number)
                numbers = takewhile(known.__contains__, range(position.number, 0, -1))
                response.checksums.extend([known[number] for number in numbers][::-1])
        response.number, response.checksum = position.number, position.checksum
        if position.number:
            response.stored.source, response.stored.version = (
                self._runs.sender_id(position.run),
                position.version,
            )
        if request.wants_spec:
            self._hear_of(stream, None)
            ledger = self._streams.get(stream)
            if (own := self._claim(stream, None) if ledger is None else ledger.spec) is not None:
                response.spec.CopyFrom(encode_spec(own))
        with suppress(*CANNOT_ASK):
            lost = () if request.job.check_only else request.job.lost_workers[:_MOST_SOURCES]
            response.dropped_workers.extend([w for w in lost if self._upstream.has_dropped(w, stream)])
            for source in request.sources[:_MOST_SOURCES]:
                settled, newest = self._upstream.held_from(source, stream)
                response.delivered.add(source=source, all_up_to=settled, none_after=newest)
        return response

    def Flush(self, request: pb.FlushRequest, context: grpc.ServicerContext) -> pb.FlushResponse:
        stream, producer = check_name(request.stream, "stream"), request.producer
        self._streams.check_open()
        if (ledger := self._streams.get(stream)) is not None:
            ledger.commit()
        delivery = self._push(stream, context)
        if not producer:
            return _verdict(delivery, delivery.refused_cells)
        position = self._store.position(stream, producer)
        if position is None or position.number < request.number:
            raise ConflictError(
                f"this worker has {'only some' if position else 'no'} batches of {producer[:300]!r} in the "
                f"stream {stream!r}; if it acknowledged more, the stream was dropped or its folder replaced"
            )
        touched = None if ledger is None else ledger.touched(producer, request.after, delivery.refused_cells)
        return _verdict(delivery, touched)

    def _take(self, request: pb.SendRequest | pb.IngestRequest, lifted: Sequence[memoryview] = ()) -> Receipt:
        stream = check_name(request.stream, "stream")
        sequence = request.sequence if request.HasField("sequence") else None
        if sequence is not None:
            self._check_sequence(sequence)
        ledger = self._streams.get(stream)
        if not request.HasField("spec"):
            own = self._spec_for(stream, request.rows, lifted) if ledger is None else ledger.spec
            try:
                spec, batch = _decode_in_any_form(request.rows, own, lifted)
            except InvalidInputError:
                if ledger is None:
                    raise
                self._hear_of(stream, None)
                spec, batch = _decode_in_any_form(request.rows, ledger.spec, lifted)
            return self._streams.add(stream, spec, batch, sequence, own)
        spec = own = _read_spec(request.spec)
        batch = decode_rows(request.rows, spec, lifted)
        if ledger is None and (theirs := self._claim(stream, spec)) and history.stands_for(theirs, spec):
            own = replace(theirs, time=spec.time)
        self._hear_of(stream, spec)
        return self._streams.add(stream, spec, batch, sequence, own)

    def _hear_of(self, stream: str, spec: Spec | None) -> None:
        """Ask whether a stream has just been altered, unless a producer's `spec` fits as it is."""
        ledger = self._streams.get(stream)
        if ledger is None or (spec and history.stands_for(ledger.spec, spec)):
            return
        if (told := self._claim(stream, None)) is not None:
            self._streams.follow(stream, told)

    def _spec_for(self, stream: str, rows: Rows, lifted: Sequence[memoryview]) -> Spec:
        """The spec of a stream that is new here, but that other workers may have begun."""
        try:
            columns, labels = ([each.name for each in named] for named in (rows.columns, rows.labels))
            # As with a spec that leaves the field out, no raw rows leave the worker.
            proposed = Spec.of(columns, by=labels, hold_rows=False)
            decode_rows(rows, proposed, lifted)
        except InvalidInputError:
            if (spec := self._claim(stream, None)) is None:
                raise
            return spec
        return self._claim(stream, proposed) or proposed

    def _claim(self, stream: str, proposed: Spec | None) -> Spec | None:
        """The stream's spec at the aggregator. Rows are taken even while that cannot be asked."""
        with suppress(*CANNOT_ASK):
            return self._upstream.claim_spec(stream, proposed)
        return None

    def _check_sequence(self, sequence: pb.Sequence) -> None:
        check_text(sequence.producer, "the name of a producer")
        check_bookmark(sequence.bookmark)
        if not sequence.number:
            raise InvalidInputError("the batches of a sequence are numbered from 1")
        if sequence.worker_id != self._store.folder.id:
            raise ConflictError(
                f"the batch is for the worker {sequence.worker_id[:40]!r}, not {self._store.folder.id!r}"
            )

    def _push(self, stream: str, context: grpc.ServicerContext) -> Delivery:
        # Ending a little before the caller's deadline lets it hear why.
        seconds = min(_PUSH_SECONDS, 0.9 * context.time_remaining())
        return self._runs.link.result().push_now(stream, seconds, cancelled=lambda: not context.is_active())


def _decode_in_any_form(rows: Rows, spec: Spec, lifted: Sequence[memoryview]) -> tuple[Spec, Batch]:
    """Rows that came without a spec, with the latest form of the stream's that they fit."""
    errors = []
    for form in history.forms(spec):
        try:
            return form, decode_rows(rows, form, lifted)
        except InvalidInputError as error:
            errors.append(error)
    raise errors[0]


def _verdict(delivery: Delivery, own_cells: Collection[CellKey] | None) -> pb.FlushResponse:
    """What a caller is told. `own_cells` are the refused cells that have its rows, or None if unknown."""
    refused = delivery.refused_cells
    if delivery.refusal is not None:
        return pb.FlushResponse(problem=str(delivery.refusal), refused=True)
    if refused and own_cells is None:
        cause = (
            f"{next(iter(refused.values()))} (the worker no longer knows if these rows are in such a cell)"
        )
        return pb.FlushResponse(problem=cause, refused=True, refused_cells=len(refused))
    if own_cells:
        cause = str(refused[next(iter(own_cells))])
        return pb.FlushResponse(problem=cause, refused=True, refused_cells=len(own_cells))
    return pb.FlushResponse(visible=delivery.problem is None, problem=delivery.problem)


def _read_spec(message: summary_pb2.Spec) -> Spec:
    """Each batch of a producer repeats its spec, which is checked only the first time."""
    message.DiscardUnknownFields()
    return _decode_spec(message.SerializeToString())


@lru_cache(maxsize=64)
def _decode_spec(data: bytes) -> Spec:
    return history.without_history(decode_spec(summary_pb2.Spec.FromString(data)))
