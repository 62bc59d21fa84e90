"""The batches that a producer keeps for one worker until that worker has them on its disk."""

import uuid
from collections import deque
from dataclasses import dataclass

from copulastream.v1.worker_pb2 import IngestRequest, Sequence

_OVERHEAD_BYTES = 400


@dataclass(eq=False)
class Request:
    """A serialized IngestRequest with one batch, and which of the producer's rows are in it."""

    data: bytes
    rows: range
    sequence: Sequence
    pinned: bool
    """Whether it must go to this worker, even while that is down."""
    in_doubt: bool = False
    """Whether a call that carried it has broken, so that the worker may have counted it."""

    def __post_init__(self) -> None:
        self.size = len(self.data) + _OVERHEAD_BYTES


class Backlog:
    """Requests wait in `queued`, get their number as they are sent, and stay in `sent` until acknowledged.

    A request that was sent may have been counted, so it is only ever repeated to the same worker
    under the same number. One that is still queued may move to another worker. The lane that owns
    a backlog guards it with its lock.
    """

    def __init__(self, producer: str | None = None, worker_id: str = "", acknowledged: int = 0) -> None:
        self.producer = producer or uuid.uuid4().hex
        self.worker_id = worker_id
        self.acknowledged = acknowledged
        """The number of the last batch that the worker has acknowledged."""
        self.queued: deque[Request] = deque()
        self.sent: deque[Request] = deque()
        self.nbytes = 0

    def next_sequence(self, checksum: int, bookmark: str = "") -> Sequence:
        """The sequence that a request added now will have, unless requests ahead of it move away."""
        return self._sequence(len(self.sent) + len(self.queued), checksum, bookmark)

    def add(self, request: Request) -> None:
        self.queued.append(request)
        self.nbytes += request.size

    def take(self) -> Request:
        """Number the first queued request, which counts as sent from now on."""
        request = self.queued.popleft()
        sequence = self._sequence(len(self.sent), request.sequence.checksum, request.sequence.bookmark)
        if sequence != request.sequence:
            # When a field comes twice, protobuf keeps the later values, so appending replaces them.
            request.sequence, request.data = sequence, request.data + encode_sequence(sequence)
        self.sent.append(request)
        return request

    def has_sent(self, number: int, checksum: int) -> bool:
        """Whether a request that awaits its acknowledgement has this number and checksum."""
        index = number - self.acknowledged - 1
        return 0 <= index < len(self.sent) and self.sent[index].sequence.checksum == checksum

    def acknowledge(self, number: int) -> list[Request]:
        """Remove and return the requests that were sent with numbers up to `number`."""
        done = [self.sent.popleft() for _ in range(min(len(self.sent), number - self.acknowledged))]
        self.acknowledged += len(done)
        self.nbytes -= sum(request.size for request in done)
        return done

    def end_call(self, *, refused: bool) -> None:
        """Queue again what the worker certainly has not counted, which only its own refusal can prove."""
        for request in self.sent:
            request.in_doubt |= not refused
        while self.sent and not self.sent[-1].in_doubt:
            self.queued.appendleft(self.sent.pop())

    def give_up_movable(self) -> list[Request]:
        """Remove and return the requests that another worker may take."""
        movable = [request for request in self.queued if not request.pinned]
        self.queued = deque(request for request in self.queued if request.pinned)
        self.nbytes -= sum(request.size for request in movable)
        return movable

    def continue_with(self, worker_id: str) -> None:
        self.worker_id = worker_id

    def start_over(self) -> None:
        """Number the queued requests from 1 again, under a new name. None may be in doubt."""
        self.producer, self.acknowledged = uuid.uuid4().hex, 0

    def _sequence(self, ahead: int, checksum: int, bookmark: str) -> Sequence:
        number = self.acknowledged + ahead + 1
        return Sequence(
            producer=self.producer,
            worker_id=self.worker_id,
            number=number,
            checksum=checksum,
            bookmark=bookmark,
        )


def encode_sequence(sequence: Sequence) -> bytes:
    """The last bytes of a serialized IngestRequest that has this sequence."""
    return IngestRequest(sequence=sequence).SerializeToString()
