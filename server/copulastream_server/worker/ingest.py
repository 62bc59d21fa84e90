"""One Ingest call: a thread takes its batches, while the call's own thread acknowledges them."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from copulastream.errors import InvalidInputError
from copulastream.v1.worker_pb2 import IngestRequest, IngestResponse, SourceVersion
from copulastream_server.calls import parse
from copulastream_server.worker.ledger import Ledger, Receipt, Stored
from copulastream_server.worker.outbox import Runs
from copulastream_wire.framing import lift
from copulastream_wire.rows import VALUES_PATH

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
    def __init__(self, runs: Runs, take: Callable[[IngestRequest, list[memoryview]], Receipt]) -> None:
        self._runs, self._streams, self._take = runs, runs.streams, take
        self._ledgers: frozenset[Ledger] = frozenset()
        # The acknowledgements that are due, in order. An error or None comes last, and ends the call.
        self._outcomes: queue.SimpleQueue[_Due | Exception | None] = queue.SimpleQueue()
        self._newest: _Due | None = None
        self._noting = threading.Lock()
        # Held from taking a batch until it is noted, so that no ending can come between the two.
        self._taking = threading.Lock()
        self._acknowledged, self._steps = 0, runs.streams.steps

    def run(self, requests: Iterator[bytes]) -> Iterator[IngestResponse]:
        threading.Thread(target=self._read, args=(requests,), name="ingest", daemon=True).start()
        while True:
            try:
                outcome = self._outcomes.get(timeout=_HEARTBEAT_SECONDS)
            except queue.Empty:
                yield from self._sign_of_life()
                continue
            if outcome is None:
                return
            if isinstance(outcome, Exception):
                raise outcome
            while not wait([outcome.commit], _HEARTBEAT_SECONDS).done:
                yield from self._sign_of_life()
            run, version = outcome.commit.result()
            with self._noting:
                outcome.is_sent = True
            self._acknowledged = outcome.number
            stored = SourceVersion(source=self._runs.sender_id(run), version=version)
            yield IngestResponse(number=outcome.number, expired_rows=outcome.expired, stored=stored)

    def end(self, reason: Exception | None) -> None:
        """End the call once the batches taken so far are acknowledged."""
        with self._taking:
            self._outcomes.put(reason)
        self._hurry()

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
                self._outcomes.put(due)
            due.number = number
            due.expired += receipt.expired

    def _sign_of_life(self) -> Iterator[IngestResponse]:
        if self._steps != self._streams.steps:
            self._steps = self._streams.steps
            yield IngestResponse(number=self._acknowledged)
