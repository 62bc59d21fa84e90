"""A producer's sequence of batches to one worker, kept going by a thread of its own."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import grpc

from copulastream.errors import CopulaStreamError
from copulastream.v1 import worker_pb2
from copulastream.v1.summary_pb2 import Spec as SpecMessage
from copulastream.v1.worker_pb2 import IngestRequest, IngestResponse, Sequence, SourceVersion
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_client.backlog import Backlog, Request, encode_sequence
from copulastream_client.pace import Pace
from copulastream_client.progress import Progress
from copulastream_client.unflushed import Unflushed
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

_COMMIT = IngestRequest(commit=True).SerializeToString()


class Lane:
    """Sends a backlog of batches to one worker, and sends them again after a failure.

    The condition `changed` guards every field that changes, and only the lane writes them. All lanes
    of a producer share that condition, so that the producer can wait for any of them. `on_health`
    is called under it when the worker has come or gone. `warn` takes a sentence for the user.
    """

    def __init__(
        self,
        connection: Connection,
        stream: str,
        spec: SpecMessage,
        *,
        capacity: Callable[[], int],
        changed: threading.Condition,
        on_health: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self.address, self.name = connection.address, connection.name
        self.up = self.is_retired = False
        self.missed_flush = False
        """Whether the last flush could not reach the worker."""
        self.heard = 0.0
        """The `time.monotonic()` from which the worker's silence counts."""
        self.problem: CopulaStreamError | None = None
        """Why the last attempt failed, until the worker acknowledges something."""
        self.refusal: CopulaStreamError | None = None
        """A failure that trying again cannot mend. The lane has stopped."""

        self._connection, self._stub = connection, WorkerServiceStub(connection.channel)
        self._stream, self._spec, self._capacity = stream, spec, capacity
        self._head = IngestRequest(stream=stream, spec=spec, paced=True).SerializeToString()
        self._changed, self._on_health, self._warn = changed, on_health, warn
        self._backlog, self._pace = Backlog(), Pace()
        self._unflushed = Unflushed()
        self._durable = self._already = self._expired = self._lost = 0
        # The last batch whose fate a flush has told, and the last before the newest refusal of cells.
        self._told = self._told_before_refusal = 0
        # Held around a reconnection, which a flush may make too. It is taken before `changed`.
        self._reconnecting = threading.RLock()
        self._needs_flush = self._is_job = self._hurried = self._closed = False
        self._calls_ended = 0
        self._spent: list[Request] = []
        self._thread = threading.Thread(target=self._run, name=f"to {self.address}", daemon=True)

    @property
    def nbytes(self) -> int:
        """The size of the batches that the worker has yet to acknowledge."""
        return self._backlog.nbytes

    @property
    def has_room(self) -> bool:
        return self.nbytes < self._capacity()

    @property
    def suits_large_messages(self) -> bool:
        return self._pace.suits_large_messages

    @property
    def needs_flush(self) -> bool:
        """Whether the worker has rows of this lane that its aggregator is not known to show."""
        return self._needs_flush

    @property
    def progress(self) -> Progress:
        with self._changed:
            in_doubt, unsent = (
                tuple(request.rows for request in requests)
                for requests in (self._backlog.sent, self._backlog.queued)
            )
            return Progress(self._durable, self._already, in_doubt, unsent, self._expired, self._lost)

    def resume(self, producer: str, job: worker_pb2.Job | None = None) -> worker_pb2.ResumeResponse:
        """Ask the worker who it is, and how far `producer` has come there."""
        # Each batch carries the spec too, so it is checked here only to fail early, on first contact.
        spec = None if self._backlog.worker_id or job else self._spec
        request = worker_pb2.ResumeRequest(stream=self._stream, spec=spec, producer=producer, job=job)
        return self._connection.call(self._stub.Resume, request, timeout=None if job else _RESUME_SECONDS)

    def continue_job(self, producer: str, position: worker_pb2.ResumeResponse) -> None:
        """Number the batches on from an earlier run's. Call this before `start`."""
        self._backlog, self._is_job = Backlog(producer, position.worker_id, position.number), True

    def start(self) -> None:
        self._thread.start()

    def skip(self, rows: int) -> None:
        """Count the rows of a batch that the worker has from an earlier run of the job."""
        with self._changed:
            self._already += rows
            self._needs_flush = True

    def next_sequence(self, checksum: int, bookmark: str = "") -> Sequence:
        with self._changed:
            return self._backlog.next_sequence(checksum, bookmark)

    def wrap(self, pieces: Pieces, rows: range, sequence: Sequence, pinned: bool) -> Request:
        """Make a request. This is the one copy of the rows that a producer makes, and it needs no lock."""
        # Freeing an acknowledged request just before making a new one lets the allocator reuse its memory.
        # Requests that are freed in bursts go back to the kernel, and fresh pages cost more than the copy.
        with suppress(IndexError):
            self._spent.pop()
        body = frame(IngestRequest.ROWS_FIELD_NUMBER, pieces)
        return Request(b"".join([self._head, *body, encode_sequence(sequence)]), rows, sequence, pinned)

    def add(self, request: Request) -> None:
        with self._changed:
            if not self.nbytes:
                self.heard = time.monotonic()
            self._backlog.add(request)
            self._changed.notify_all()

    def give_up_movable(self) -> list[Request]:
        with self._changed:
            return self._backlog.give_up_movable()

    def retire(self) -> None:
        """Expect no more batches. The worker is then called only for those that it has been given."""
        with self._changed:
            self.is_retired = True

    def confirm_through(self, other: "Lane") -> bool:
        """Say whether the aggregator shows all rows of this lane, asking by way of another worker.

        A worker that has stopped cleanly has pushed all that it had, but is no longer there to say so.
        """
        with self._changed:
            unflushed, sources = self._unflushed, self._unflushed.sources
        try:
            if not sources or unflushed.loss(0, other._ask_about(sources)).most:
                return False
            flush = worker_pb2.FlushRequest(stream=self._stream)
            if not other._connection.call(other._stub.Flush, flush).visible:
                return False
        except CopulaStreamError:
            return False
        with self._changed:
            self._unflushed, self._needs_flush = Unflushed(), False
        return True

    def hurry(self, hurried: bool) -> None:
        """While hurried, ask the worker to commit as soon as the last batch has been sent."""
        with self._changed:
            self._hurried = hurried
            self._changed.notify_all()

    def begin_flush(self) -> Callable[[], worker_pb2.FlushResponse]:
        """Ask the worker to push to its aggregator, and return a function that waits for the outcome."""
        with self._changed:
            backlog = self._backlog
            # A refusal of cells is raised again by each flush, until there are newer rows to tell of.
            after = self._told if backlog.acknowledged > self._told else self._told_before_refusal
            request = worker_pb2.FlushRequest(
                stream=self._stream, producer=backlog.producer, number=backlog.acknowledged, after=after
            )
        first = self._stub.Flush.future(request, self._connection.timeout, self._connection.metadata)
        # gRPC takes a moment to notice that a worker is back, so a failed call is repeated for a while.
        # If the last flush failed that way too, the worker is probably gone, and this one does not wait.
        until = time.monotonic() + (0 if self.missed_flush else _RECONNECT_SECONDS)

        def outcome() -> worker_pb2.FlushResponse:
            call = first
            while (failure := call.exception()) is not None:
                if isinstance(error := self._connection.error(failure), ConflictError):
                    self._explain_missing_batches(request.producer, error)
                    return worker_pb2.FlushResponse(visible=True)
                if time.monotonic() >= until:
                    self.missed_flush = True
                    return worker_pb2.FlushResponse(problem=str(error))
                time.sleep(_RETRY_SECONDS)
                call = self._stub.Flush.future(request, self._connection.timeout, self._connection.metadata)
            with self._changed:
                self.missed_flush, response = False, call.result()
                if request.producer == backlog.producer and (response.visible or response.refused_cells):
                    self._told, self._told_before_refusal = request.number, after
                    if response.visible:
                        self._unflushed, self._needs_flush = Unflushed(), False
            return response

        return outcome

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._connection.close()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closed or self.nbytes or not (self.up or self.is_retired)
                )
                if self._closed:
                    return
            try:
                position = self._reconnect()
                if self.nbytes:
                    self._ingest(position.window_bytes)
            except Exception as error:
                if not self._note_failure(error):
                    return

    def _note_failure(self, error: Exception) -> bool:
        """Say whether the failure is worth another try, and if so wait a moment first."""
        if not isinstance(error, CopulaStreamError):
            error = ServerError(f"the connection to {self.address} failed: {error!r}")
        # A connection that breaks at the wrong moment can show as INTERNAL or UNKNOWN. On first
        # contact, such an error more likely means that the address is not a worker's.
        was_reached = bool(self._backlog.worker_id)
        passing = isinstance(error, UnavailableError) or (isinstance(error, ServerError) and was_reached)
        with self._changed:
            if passing and self.nbytes and self.problem is None and not self._closed:
                log.warning("%s; trying again", error)
            self.up, self.problem = False, error
            if not passing and not self._closed and (self.nbytes or not self.is_retired):
                self.refusal = error
            self._on_health()
            self._changed.notify_all()
            return passing and not self._changed.wait_for(lambda: self._closed, _RETRY_SECONDS)

    def _reconnect(self) -> worker_pb2.ResumeResponse:
        with self._reconnecting:
            backlog = self._backlog
            position = self.resume(backlog.producer)
            if backlog.worker_id not in ("", position.worker_id):
                self._start_over("has come back with another state folder", kept=0)
            elif position.number < backlog.acknowledged:
                self._start_over(
                    "has lost batches that it acknowledged, to a restore or a drop", position.number
                )
            with self._changed:
                # If another run of the job has used these numbers, the worker must judge each batch.
                if backlog.has_sent(position.number, position.checksum):
                    self._acknowledge(position.number, position.stored, in_one_commit=False)
                backlog.continue_with(position.worker_id)
                self.up = True
                self._on_health()
                self._changed.notify_all()
            return position

    def _start_over(self, what_happened: str, kept: int) -> None:
        """Find out what has gone with the batches after `kept`, and begin a new sequence if possible."""
        sources = self._unflushed.sources
        delivered = self._ask_about(sources) if sources else ()
        with self._changed:
            loss = self._unflushed.loss(kept, delivered)
            self._durable, self._lost = self._durable - loss.most, self._lost + loss.most
            self._unflushed = Unflushed()
            news = f"the worker at {self.address} {what_happened}{f'; {loss}' if loss.most else ''}"
            if self._backlog.sent or self._is_job:
                raise ConflictError(news)
            if loss.most:
                self._warn(news)
            self._backlog.start_over()
            self._needs_flush, self._told, self._told_before_refusal = False, 0, 0

    def _ask_about(self, sources: list[str]) -> Iterable[worker_pb2.Delivered]:
        """What the worker's aggregator holds of these sources."""
        request = worker_pb2.ResumeRequest(
            stream=self._stream, producer=self._backlog.producer, sources=sources
        )
        return self._connection.call(self._stub.Resume, request, timeout=_RESUME_SECONDS).delivered

    def _explain_missing_batches(self, producer: str, error: ConflictError) -> None:
        """Go on after a flush has found batches gone with a folder. If the stream was dropped, raise."""
        with self._reconnecting:
            if producer == self._backlog.producer:
                worker_id = self._backlog.worker_id
                try:
                    position = self._reconnect()
                except CopulaStreamError as second:
                    raise (second if isinstance(second, ConflictError) else error) from None
                if position.worker_id == worker_id and not position.number:
                    raise error

    def _ingest(self, window_bytes: int) -> None:
        with self._changed:
            self._pace = Pace(window_bytes)
        ingest = self._connection.channel.stream_stream(
            "/copulastream.v1.WorkerService/Ingest", response_deserializer=IngestResponse.FromString
        )
        refused = False
        try:
            for response in ingest(self._requests(self._calls_ended), metadata=self._connection.metadata):
                with self._changed:
                    self._pace.note_taken(response.taken or response.number, response.window_bytes)
                    # Taking batches is not progress: a worker whose commits all fail does that for ever.
                    if not response.taken:
                        self._acknowledge(response.number, response.stored, in_one_commit=True)
                        self._expired += response.expired_rows
                        self.heard, self.problem = time.monotonic(), None
                    self._changed.notify_all()
        except grpc.RpcError as failure:
            error = self._connection.error(failure)
            unsure = isinstance(error, UnavailableError | ServerError) and not isinstance(error, BusyError)
            # An error that names no class comes from gRPC or a proxy, which cannot know what was counted.
            refused = bool(error_names(failure)) and not unsure
            raise error from None
        finally:
            with self._changed:
                self._calls_ended += 1
                self._spent.clear()
                self._backlog.end_call(refused=refused)
                self._changed.notify_all()

    def _requests(self, calls_before: int) -> Iterator[bytes]:
        """What one call carries: the requests still unacknowledged, then each as it is queued."""
        backlog = self._backlog
        with self._changed:
            repeats = deque(backlog.sent)
        unasked = 0  # Bytes sent since the worker was last asked to commit.

        def is_over() -> bool:
            return self._closed or self._calls_ended != calls_before

        def has_batches() -> bool:
            return bool(repeats or backlog.queued)

        def should_ask() -> bool:
            # Asking before the buffer is full lets the rest of it travel while the worker writes.
            is_last = self._hurried and not has_batches()
            return unasked >= 0.7 * self._capacity() or (is_last and unasked > 0)

        while True:
            with self._changed:
                due = self._changed.wait_for(
                    lambda: is_over() or has_batches() or should_ask(), _IDLE_SECONDS
                )
                if due and not (is_over() or should_ask() or self._pace.has_room):
                    self._changed.wait()
                    continue
                if not due or is_over():
                    return
                if should_ask():
                    data, unasked = _COMMIT, 0
                else:
                    request = repeats.popleft() if repeats else backlog.take()
                    data, unasked = request.data, unasked + request.size
                    self._pace.note_sent(request.sequence.number, request.size)
            yield data

    def _acknowledge(self, number: int, stored: SourceVersion, *, in_one_commit: bool) -> None:
        if done := self._backlog.acknowledge(number):
            self._spent += [request for request in done if len(request.data) >= MESSAGE_BYTES // 2]
            rows, last = sum(len(request.rows) for request in done), self._backlog.acknowledged
            self._unflushed.add(
                range(last - len(done) + 1, last + 1), rows, stored, in_one_commit=in_one_commit
            )
            self._durable += rows
            self._needs_flush = True
