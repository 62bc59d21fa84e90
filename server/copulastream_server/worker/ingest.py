"""One Ingest call: a thread takes its batches, while the call's own thread acknowledges them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from copulastream.errors import InvalidInputError
from copulastream.v1.worker_pb2 import IngestRequest, IngestResponse, SourceVersion
from copulastream_server.calls import parse
from copulastream_server.worker.ledger import Ledger, Receipt, Stored
from copulastream_server.worker.outbox import Runs
from copulastream_wire.framing import lift
from copulastream_wire.rows import VALUES_PATH

SHARED_WINDOW_BYTES = 64 * 2**20
"""What all paced calls together may send ahead of the worker. That is 670 MB/s over a round trip of
100 ms, or about as much as a worker can insert. A call that is not paced can send this much by itself."""
LEAST_WINDOW_BYTES = 4 * 2**20
"""The window with which a paced call begins, and which it keeps however many others there are."""

_TELLING_BYTES = 2**20
"""A paced producer hears each time that this much has been taken, which is well within any window."""
_HEARTBEAT_SECONDS = 1.0
_MESSAGES_AHEAD = 4
"""An insert takes the rows of several messages at once, and as many should arrive while it runs."""
_BYTES_AHEAD = 16 * 2**20
"""Fewer large messages are asked for, which bounds the memory of a call."""


@dataclass
class _Due:
    """The acknowledgement of the batches in one commit."""

    commit: Future[Stored]
    number: int = 0
    expired: int = 0
    is_sent: bool = False


class IngestCall:
    """`count_calls` gives the number of such calls that the worker has open, this one included."""

    def __init__(
        self,
        runs: Runs,
        take: Callable[[IngestRequest, list[memoryview]], Receipt],
        count_calls: Callable[[], int],
    ) -> None:
        self._runs, self._streams, self._take, self._count_calls = runs, runs.streams, take, count_calls
        self._ledgers: frozenset[Ledger] = frozenset()
        # The acknowledgements that are due, in order. An error or None comes last, and ends the call.
        self._outcomes: deque[_Due | Exception | None] = deque()
        self._news = threading.Event()
        self._newest: _Due | None = None
        self._noting = threading.Lock()
        # Held from taking a batch until it is noted, so that no ending can come between the two.
        self._taking = threading.Lock()
        self._acknowledged, self._steps = 0, runs.streams.steps
        # The last batch that a paced producer should hear has been taken, and the bytes taken after it.
        self._taken = self._bytes_untold = 0

    def run(self, requests: Iterator[bytes]) -> Iterator[IngestResponse]:
        threading.Thread(target=self._read, args=(requests,), name="ingest", daemon=True).start()
        told, heartbeat = 0, time.monotonic() + _HEARTBEAT_SECONDS
        while True:
            self._news.wait(heartbeat - time.monotonic())
            self._news.clear()
            while self._outcomes:
                if (outcome := self._outcomes[0]) is None:
                    return
                if isinstance(outcome, Exception):
                    raise outcome
                if not outcome.commit.done():
                    break
                self._outcomes.popleft()
                yield self._acknowledge(outcome)
                heartbeat = time.monotonic() + _HEARTBEAT_SECONDS
            if told != self._taken:
                told, window = (
                    self._taken,
                    max(LEAST_WINDOW_BYTES, SHARED_WINDOW_BYTES // self._count_calls()),
                )
                yield IngestResponse(number=self._acknowledged, taken=told, window_bytes=window)
            if time.monotonic() >= heartbeat:
                yield from self._sign_of_life()
                heartbeat = time.monotonic() + _HEARTBEAT_SECONDS

    def end(self, reason: Exception | None) -> None:
        """End the call once the batches taken so far are acknowledged."""
        with self._taking:
            self._outcomes.append(reason)
        self._news.set()
        self._hurry()

    def _acknowledge(self, due: _Due) -> IngestResponse:
        run, version = due.commit.result()
        with self._noting:
            due.is_sent = True
        self._acknowledged = due.number
        stored = SourceVersion(source=self._runs.sender_id(run), version=version)
        return IngestResponse(number=due.number, expired_rows=due.expired, stored=stored)

    def _read(self, requests: Iterator[bytes]) -> None:
        # gRPC only fetches a message once it is asked for, so several are asked for ahead of time.
        with ThreadPoolExecutor(1, "receive") as receiver:
            try:
                coming = deque([receiver.submit(next, requests, None)])
                while (data := coming.popleft().result()) is not None:
                    ahead = min(_MESSAGES_AHEAD, 1 + _BYTES_AHEAD // (len(data) + 1))
                    coming.extend([receiver.submit(next, requests, None) for _ in range(len(coming), ahead)])
                    self._handle(data)
            except Exception as error:
                self.end(error)
            else:
                self.end(None)

    def _handle(self, data: bytes) -> None:
        rest, values = lift(data, (IngestRequest.ROWS_FIELD_NUMBER, *VALUES_PATH))
        request = parse(IngestRequest, rest)
        if request.HasField("rows"):
            if not request.HasField("sequence"):
                raise InvalidInputError("each batch of Ingest needs a sequence; Send takes one without")
            with self._taking:
                self._note(request.sequence.number, self._take(request, values))
            self._bytes_untold += len(data)
            if request.paced and self._bytes_untold >= _TELLING_BYTES:
                self._taken, self._bytes_untold = request.sequence.number, 0
                self._news.set()
        if request.commit:
            self._hurry()

    def _hurry(self) -> None:
        for ledger in self._ledgers:
            ledger.hurry()

    def _note(self, number: int, receipt: Receipt) -> None:
        self._ledgers |= {receipt.ledger}
        with self._noting:
            due = self._newest
            if due is None or due.is_sent or due.commit is not receipt.commit:
                due = self._newest = _Due(receipt.commit)
                self._outcomes.append(due)
                due.commit.add_done_callback(lambda _: self._news.set())
            due.number = number
            due.expired += receipt.expired

    def _sign_of_life(self) -> Iterator[IngestResponse]:
        if self._steps != self._streams.steps:
            self._steps = self._streams.steps
            yield IngestResponse(number=self._acknowledged)
