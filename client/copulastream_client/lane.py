"""A producer's sequence of batches to one worker, kept going by a thread of its own."""

import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import grpc

from copulastream.errors import CopulaStreamError
from copulastream.v1 import worker_pb2
from copulastream.v1.summary_pb2 import Spec as SpecMessage
from copulastream.v1.worker_pb2 import IngestRequest, IngestResponse, Sequence
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_wire.channel import Connection
from copulastream_wire.errors import BusyError, ConflictError, ServerError, UnavailableError, error_names
from copulastream_wire.framing import Pieces, frame
from copulastream_wire.rows import MESSAGE_BYTES

log = logging.getLogger(__name__)

_RESUME_SECONDS = 10.0
_RETRY_SECONDS = 0.1
_RECONNECT_SECONDS = 2.0
_IDLE_SECONDS = 5.0
"""A call with nothing to carry ends after this long, which frees the worker's threads."""

_PARCEL_OVERHEAD = 400
_COMMIT = IngestRequest(commit=True).SerializeToString()


@dataclass(eq=False)
class Parcel:
    """A serialized IngestRequest, and which rows it has. A `pinned` one goes to no other worker."""

    data: bytes
    rows: range
    sequence: Sequence
    pinned: bool
    size: int
    in_doubt: bool = False


class Lane:
    """Parcels wait in `queued`, get their number as they are sent, and stay in `sent` until acknowledged.

    A parcel in `sent` may have been counted, so it is only ever repeated here, under that number.
    One in `queued` may still move to another lane. `changed` guards all fields, and is shared by
    a producer's lanes. `on_health` is called under it when the worker has come or gone.
    """

    def __init__(
        self,
        connection: Connection,
        stream: str,
        spec: SpecMessage,
        capacity: int,
        changed: threading.Condition,
        on_health: Callable[[], None],
    ) -> None:
        self.connection = connection
        self.stub = WorkerServiceStub(connection.channel)
        self.capacity = capacity
        self.queued: deque[Parcel] = deque()
        self.sent: deque[Parcel] = deque()
        self.held = 0
        self.durable = self.expired = self.unflushed = 0
        self.up = self.hurried = False
        self.heard = 0.0
        self.problem: CopulaStreamError | None = None
        self.refusal: CopulaStreamError | None = None
        self.notices: list[str] = []

        self._stream, self._spec = stream, spec
        self._head = IngestRequest(stream=stream, spec=spec).SerializeToString()
        self._changed, self._on_health = changed, on_health
        self.producer, self._worker_id, self._acknowledged = uuid.uuid4().hex, "", 0
        self._is_job = self._closed = self._missed_flush = False
        self._call = 0
        self._spent: list[Parcel] = []
        self._thread = threading.Thread(target=self._run, name=f"to {connection.address}", daemon=True)

    def resume(self, producer: str, job: worker_pb2.Job | None = None) -> worker_pb2.ResumeResponse:
        # Each batch carries the spec too, so only the first answer need vouch for it.
        spec = None if self._worker_id or job else self._spec
        request = worker_pb2.ResumeRequest(stream=self._stream, spec=spec, producer=producer, job=job)
        return self.connection.call(self.stub.Resume, request, timeout=None if job else _RESUME_SECONDS)

    def continue_job(self, producer: str, position: worker_pb2.ResumeResponse) -> None:
        self.producer, self._worker_id, self._acknowledged = producer, position.worker_id, position.number
        self._is_job = True

    def start(self) -> None:
        self._thread.start()

    def next_sequence(self, checksum: int = 0) -> Sequence:
        """What a parcel that is queued now will most likely be sent as."""
        return self._sequence(len(self.sent) + len(self.queued), checksum)

    def wrap(self, pieces: Pieces, rows: range, sequence: Sequence, pinned: bool) -> Parcel:
        """Make a parcel. This is the one copy of the rows that a producer makes, and it needs no lock."""
        # Freeing a parcel just before making one lets the allocator hand its memory straight on. Freed
        # in bursts, it goes back to the kernel, whose fresh pages cost several times the copy.
        with suppress(IndexError):
            self._spent.pop()
        data = b"".join([self._head, *frame(IngestRequest.ROWS_FIELD_NUMBER, pieces), _stamp(sequence)])
        return Parcel(data, rows, sequence, pinned, len(data) + _PARCEL_OVERHEAD)

    def add(self, parcel: Parcel) -> None:
        if not self.held:
            self.heard = time.monotonic()
        self.queued.append(parcel)
        self.held += parcel.size

    def give_up_movable(self) -> list[Parcel]:
        movable = [parcel for parcel in self.queued if not parcel.pinned]
        self.queued = deque(parcel for parcel in self.queued if parcel.pinned)
        self.held -= sum(parcel.size for parcel in movable)
        return movable

    def publish(self) -> Callable[[], worker_pb2.FlushResponse]:
        """Ask the worker to push to its aggregator, and return a function that waits for the outcome."""
        request = worker_pb2.FlushRequest(stream=self._stream, producer=self.producer)
        first = self.stub.Flush.future(request, self.connection.timeout, self.connection.metadata)
        # A worker that has just come back may not seem so yet. One that stays away is waited for once.
        until = time.monotonic() + (0 if self._missed_flush else _RECONNECT_SECONDS)

        def outcome() -> worker_pb2.FlushResponse:
            call = first
            while (failure := call.exception()) is not None:
                if isinstance(error := self.connection.error(failure), ConflictError):
                    raise error
                if time.monotonic() >= until:
                    self._missed_flush = True
                    return worker_pb2.FlushResponse(problem=str(error))
                time.sleep(_RETRY_SECONDS)
                call = self.stub.Flush.future(request, self.connection.timeout, self.connection.metadata)
            self._missed_flush = False
            return call.result()

        return outcome

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.connection.close()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self.held or not self.up)
                if self._closed:
                    return
            try:
                self._reconnect()
                if self.held:
                    self._ingest()
            except Exception as error:
                if not self._fail(error):
                    return

    def _fail(self, error: Exception) -> bool:
        """Note a failure, and wait a moment if it is worth another try."""
        if not isinstance(error, CopulaStreamError):
            error = ServerError(f"the connection to {self.connection.address} failed: {error!r}")
        # A connection that breaks at the wrong moment can show as INTERNAL or UNKNOWN.
        passing = isinstance(error, UnavailableError) or (isinstance(error, ServerError) and self._worker_id)
        with self._changed:
            if passing and self.held and self.problem is None and not self._closed:
                log.warning("%s; trying again", error)
            self.up, self.problem = False, error
            if not passing and not self._closed:
                self.refusal = error
            self._on_health()
            self._changed.notify_all()
            return bool(passing) and not self._changed.wait_for(lambda: self._closed, _RETRY_SECONDS)

    def _reconnect(self) -> None:
        position = self.resume(self.producer)
        with self._changed:
            if self._worker_id not in ("", position.worker_id):
                self._start_over("has come back with another state folder")
            elif position.number < self._acknowledged:
                self._start_over("has lost batches that it acknowledged, to a restore or a drop")
            else:
                self._acknowledge(position.number)
            self.up, self._worker_id = True, position.worker_id
            self._on_health()
            self._changed.notify_all()

    def _start_over(self, what_happened: str) -> None:
        news = f"the worker at {self.connection.address} {what_happened}"
        if self.sent or self._is_job:
            raise ConflictError(news)
        if self.unflushed:
            self.notices.append(
                f"{news}; up to {self.unflushed:,} rows sent since the last flush may be lost"
            )
        self.producer, self._acknowledged, self.unflushed = uuid.uuid4().hex, 0, 0

    def _ingest(self) -> None:
        ingest = self.connection.channel.stream_stream(
            "/copulastream.v1.WorkerService/Ingest", response_deserializer=IngestResponse.FromString
        )
        # Only a worker's own refusal proves that what it did not acknowledge was not counted.
        refused = False
        try:
            for response in ingest(self._requests(self._call), metadata=self.connection.metadata):
                with self._changed:
                    self._acknowledge(response.number)
                    self.expired += response.expired_rows
                    self.heard, self.problem = time.monotonic(), None
                    self._changed.notify_all()
        except grpc.RpcError as failure:
            error = self.connection.error(failure)
            unsure = isinstance(error, UnavailableError | ServerError) and not isinstance(error, BusyError)
            refused = bool(error_names(failure)) and not unsure
            raise error from None
        finally:
            with self._changed:
                self._call += 1
                self._spent.clear()
                self._changed.notify_all()
                for parcel in self.sent:
                    parcel.in_doubt |= not refused
                while self.sent and not self.sent[-1].in_doubt:
                    self.queued.appendleft(self.sent.pop())

    def _requests(self, call: int) -> Iterator[bytes]:
        """What one call carries: the parcels still unacknowledged, then each as it is queued."""
        with self._changed:
            repeats = deque(self.sent)
        unasked = 0  # Bytes sent since the worker was last asked to commit.

        def is_over() -> bool:
            return self._closed or self._call != call

        def should_ask() -> bool:
            # Asking before the buffer is full lets the rest of it travel while the worker writes.
            is_last = self.hurried and not (repeats or self.queued)
            return unasked >= 0.7 * self.capacity or (is_last and unasked > 0)

        while True:
            with self._changed:
                due = self._changed.wait_for(
                    lambda: is_over() or repeats or self.queued or should_ask(), _IDLE_SECONDS
                )
                if not due or is_over():
                    return
                if should_ask():
                    data, unasked = _COMMIT, 0
                else:
                    parcel = repeats.popleft() if repeats else self._take()
                    data, unasked = parcel.data, unasked + parcel.size
            yield data

    def _take(self) -> Parcel:
        parcel = self.queued.popleft()
        sequence = self._sequence(len(self.sent), parcel.sequence.checksum)
        if sequence != parcel.sequence:
            # Of a field that comes twice, protobuf keeps the later values.
            parcel.sequence, parcel.data = sequence, parcel.data + _stamp(sequence)
        self.sent.append(parcel)
        return parcel

    def _sequence(self, ahead: int, checksum: int) -> Sequence:
        number = self._acknowledged + ahead + 1
        return Sequence(producer=self.producer, worker_id=self._worker_id, number=number, checksum=checksum)

    def _acknowledge(self, number: int) -> None:
        while self.sent and self._acknowledged < number:
            parcel = self.sent.popleft()
            if len(parcel.data) >= MESSAGE_BYTES // 2:
                self._spent.append(parcel)
            self._acknowledged += 1
            self.held -= parcel.size
            self.durable += len(parcel.rows)
            self.unflushed += len(parcel.rows)


def _stamp(sequence: Sequence) -> bytes:
    return IngestRequest(sequence=sequence).SerializeToString()
