"""The calls of worker.proto."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from functools import lru_cache

import grpc

from copulastream.cells.spec import Spec, check_text
from copulastream.codec.table import decode_spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import summary_pb2
from copulastream.v1 import worker_pb2 as pb
from copulastream_server.calls import Service
from copulastream_server.limits import check_name
from copulastream_server.link import Link, Upstream
from copulastream_server.security import Role
from copulastream_server.worker.ingest import IngestCall
from copulastream_server.worker.ledger import Ledger, Receipt, check_job
from copulastream_server.worker.store import Position, WorkerStore
from copulastream_wire.errors import (
    AuthenticationError,
    BusyError,
    ConflictError,
    PermissionDeniedError,
    ServerError,
    StreamDroppedError,
    UnavailableError,
)
from copulastream_wire.rows import decode_rows

_PUSH_SECONDS = 60.0
_NEWS_SECONDS = 1.0
"""How long a new producer waits for the worker to hear whether its stream has been dropped."""
_DIGEST = re.compile(r"[A-Za-z0-9]{1,64}")


class WorkerService:
    """`link` arrives once the server has its address, which the link reports upstream."""

    def __init__(self, store: WorkerStore, ledger: Ledger, upstream: Upstream, link: Future[Link]) -> None:
        self._store, self._ledger, self._upstream, self._link = store, ledger, upstream, link
        self._calls: set[IngestCall] = set()

    def describe(self) -> Service:
        descriptor = pb.DESCRIPTOR.services_by_name["WorkerService"]
        return Service(descriptor, self, dict.fromkeys(descriptor.methods_by_name, Role.WRITE), {"Ingest"})

    def stop(self) -> None:
        """Acknowledge what was taken and end each Ingest call, so that producers turn to other workers."""
        self._ledger.stop()
        for call in list(self._calls):
            call.end(BusyError("the worker is stopping"))

    def Send(self, request: pb.SendRequest, context: grpc.ServicerContext) -> pb.SendResponse:
        run = self._store.run(request.stream)
        receipt = self._take(request)
        self._ledger.hurry()
        receipt.commit.result()
        flush = self._push(request.stream, context) if request.flush else None
        if run != self._store.run(request.stream):
            raise StreamDroppedError(f"the stream {request.stream!r} was dropped, with these rows in it")
        return pb.SendResponse(rows=receipt.rows, expired_rows=receipt.expired, flush=flush)

    def Ingest(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[pb.IngestResponse]:
        call = IngestCall(self._ledger, self._take)
        self._calls.add(call)
        try:
            self._ledger.check_open()
            yield from call.run(requests)
        finally:
            self._calls.remove(call)

    def Resume(self, request: pb.ResumeRequest, context: grpc.ServicerContext) -> pb.ResumeResponse:
        stream = check_name(request.stream, "stream")
        check_text(request.producer, "the name of a producer")
        self._ledger.check_open()
        if request.HasField("spec"):
            spec = _read_spec(request.spec)
            # Rows that came before the news of a drop would be deleted with the old stream.
            if self._ledger.spec(stream) is not None:
                self._link.result().catch_up(_NEWS_SECONDS)
            self._ledger.check_spec(stream, spec)
        problem = self._agree_on_job(stream, request.producer, request.job) if request.HasField("job") else ""
        position = self._store.position(stream, request.producer) or Position()
        return pb.ResumeResponse(
            worker_id=self._store.folder.id,
            number=position.number,
            checksum=position.checksum,
            problem=problem,
        )

    def Flush(self, request: pb.FlushRequest, context: grpc.ServicerContext) -> pb.FlushResponse:
        check_name(request.stream, "stream")
        self._ledger.commit()
        response = self._push(request.stream, context)
        if request.producer and self._store.position(request.stream, request.producer) is None:
            raise ConflictError(
                f"this worker has no batches of {request.producer[:300]!r} in the stream {request.stream!r}; "
                "if it acknowledged any, the stream was dropped or its state folder replaced"
            )
        return response

    def _take(self, request: pb.SendRequest | pb.IngestRequest, lifted: Sequence[memoryview] = ()) -> Receipt:
        stream = check_name(request.stream, "stream")
        sequence = request.sequence if request.HasField("sequence") else None
        if sequence is not None:
            self._check_sequence(sequence)
        if request.HasField("spec"):
            spec = _read_spec(request.spec)
        else:
            spec = self._ledger.spec(stream) or Spec.of(
                [column.name for column in request.rows.columns],
                by=[label.name for label in request.rows.labels],
            )
        return self._ledger.add(stream, spec, decode_rows(request.rows, spec, lifted), sequence)

    def _check_sequence(self, sequence: pb.Sequence) -> None:
        check_text(sequence.producer, "the name of a producer")
        if not sequence.number:
            raise InvalidInputError("the batches of a sequence are numbered from 1")
        if sequence.worker_id != self._store.folder.id:
            raise ConflictError(
                f"the batch is for the worker {sequence.worker_id[:40]!r}, not {self._store.folder.id!r}"
            )

    def _agree_on_job(self, stream: str, producer: str, job: pb.Job) -> str:
        if not (_DIGEST.fullmatch(job.input) and _DIGEST.fullmatch(job.workers)):
            raise InvalidInputError("the digests of a job have 1 to 64 letters and digits")
        name = check_name(producer.removeprefix("job:"), "job")
        if self._ledger.knows_job(stream, producer, job) or job.check_only:
            return ""
        problem = ""
        # Only the aggregator can tell that the job has run on other workers.
        try:
            earlier = self._upstream.claim_job(stream, name, f"{job.input}:{job.workers}")
            check_job(producer, job, *earlier.partition(":")[::2])
        except (UnavailableError, AuthenticationError, PermissionDeniedError, ServerError) as error:
            problem = f"the worker cannot ask its aggregator: {error}"
        self._ledger.begin_job(stream, producer, job)
        return problem

    def _push(self, stream: str, context: grpc.ServicerContext) -> pb.FlushResponse:
        # Ending a little before the caller's deadline lets it hear why.
        delivery = self._link.result().push_now(stream, min(_PUSH_SECONDS, 0.9 * context.time_remaining()))
        problem, refusal = (
            delivery.problem,
            delivery.refusal or next(iter(delivery.refused_cells.values()), None),
        )
        if refusal is not None:
            return pb.FlushResponse(problem=str(refusal), refused=True)
        return pb.FlushResponse(visible=problem is None, problem=problem)


def _read_spec(message: summary_pb2.Spec) -> Spec:
    """Each batch of a producer repeats its spec, which is checked only the first time."""
    message.DiscardUnknownFields()
    return _decode_spec(message.SerializeToString())


@lru_cache(maxsize=64)
def _decode_spec(data: bytes) -> Spec:
    return decode_spec(summary_pb2.Spec.FromString(data))
