"""The thread that pushes a process's outboxes upstream: periodically, and when someone waits."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple, Self

from copulastream.errors import CopulaStreamError
from copulastream_server.link.courier import Courier
from copulastream_server.link.outbox import Outbox
from copulastream_server.link.upstream import Upstream
from copulastream_wire.errors import DroppedError, UnavailableError

log = logging.getLogger(__name__)

# gRPC waits up to a second before it reconnects, so an aggregator that is back may not seem so yet.
_RECONNECT_SECONDS = 2.0
_RETRY_SECONDS = 0.2
_CLOSING_SECONDS = 5.0


class Delivery(NamedTuple):
    """The outcome of `Link.push_now`. With neither field set, the aggregator's queries show the rows."""

    problem: str | None = None
    """Why the aggregator does not have them yet. The link keeps trying."""
    refusal: CopulaStreamError | None = None
    """Why it will not take them until an operator acts."""


class Link:
    """Pushes `outboxes` every `interval` seconds, from entering the block until leaving it.

    At least one outbox must be of a running sender. `on_horizon(stream, start)` is called when the
    windows of a stream before `start` have expired upstream; it may be told the same again, or less.
    Leaving the block pushes once more, and closes `upstream`.
    """

    def __init__(
        self,
        upstream: Upstream,
        outboxes: Iterable[Outbox],
        *,
        interval: float = 1.0,
        on_horizon: Callable[[str, int], None] = lambda stream, start: None,
    ) -> None:
        self.address = upstream.address
        self.problem: str | None = None
        """Why the last round failed, if it did."""
        self.refusals: dict[str, CopulaStreamError] = {}
        """What the aggregator refuses, by stream."""
        self.delivered_at: float | None = None
        """The `time.monotonic()` at which the last round that worked began."""
        self._upstream = upstream
        self._interval = interval
        self._on_horizon = on_horizon
        self._couriers: list[Courier] = []
        self._added = list(outboxes)
        self._heartbeat_due = 0.0
        self._changed = threading.Condition()
        self._begun = self._ended = self._last_worked = 0
        self._to_publish: set[str] = set()
        self._wanted = self._closing = False
        self._thread = threading.Thread(target=self._work, name="link", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_CLOSING_SECONDS)
        self._upstream.close()
        self._thread.join()

    def add(self, outbox: Outbox) -> None:
        """Push this outbox too, from the next round on."""
        with self._changed:
            self._added.append(outbox)

    def push_now(self, stream: str, timeout: float) -> Delivery:
        """Push all that is committed, and wait until the aggregator's queries on `stream` show it."""
        began = time.monotonic()
        while True:
            with self._changed:
                # A round under way may have read the outbox before the caller's commit.
                needed = self._begun + 1
                self._to_publish.add(stream)
                self._wanted = True
                self._changed.notify_all()
                while self._ended < needed:
                    if self._closing or not self._changed.wait(began + timeout - time.monotonic()):
                        return Delivery(self.problem or f"{self.address} did not answer in time")
                if self._last_worked >= needed:
                    return Delivery(refusal=self.refusals.get(stream))
                if time.monotonic() - began >= min(timeout, _RECONNECT_SECONDS):
                    return Delivery(self.problem)
            time.sleep(_RETRY_SECONDS)

    def catch_up(self, timeout: float) -> None:
        """Wait until the outboxes have learnt of each drop so far, unless the aggregator is away."""
        with self._changed:
            if self.problem is None:
                needed, self._wanted = self._begun + 1, True
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._closing or self._ended >= needed, timeout)

    def _work(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted or self._closing, self._begun and self._interval)
                if self._wanted:
                    self._heartbeat_due = 0.0
                closing, publish, self._wanted = self._closing, set(self._to_publish), False
                self._to_publish.clear()
                self._couriers += [Courier(each, self._upstream, self._on_horizon) for each in self._added]
                self._added.clear()
                self._begun += 1
            began = time.monotonic()
            problem = self._try_round(publish, closing)
            with self._changed:
                self.problem, self.refusals, self._ended = problem, self._refusals(), self._begun
                if problem is None:
                    self._last_worked, self.delivered_at = self._begun, began
                else:
                    self._to_publish |= publish
                self._changed.notify_all()

    def _try_round(self, publish: Collection[str], closing: bool) -> str | None:
        try:
            self._round(publish, closing)
        except Exception as error:
            if self.problem is None and not self._closing:
                trace = None if isinstance(error, CopulaStreamError) else error
                log.warning(
                    "cannot push to %s, and will keep trying: %s", self.address, error, exc_info=trace
                )
            return str(error)
        if self.problem is not None:
            log.info("pushing to %s again", self.address)
        return None

    def _round(self, publish: Collection[str], closing: bool) -> None:
        running = [courier for courier in self._couriers if not courier.outbox.sender.stopped]
        for _ in range(4):
            for courier in self._couriers:
                # A stopped sender has nothing new, so one whole delivery in each run is enough.
                if courier.run is None or not courier.outbox.sender.stopped:
                    self._deliver(courier)
            if publish or closing or self.problem or time.monotonic() >= self._heartbeat_due:
                for courier in running:
                    # A site that stops still has running senders, whose silence should show.
                    response = courier.heartbeat(
                        publish, stopped=closing and not courier.outbox.sender.site_run
                    )
                    self._heartbeat_due = time.monotonic() + response.next_seconds
                    # A stream may have cells only in earlier runs, which send no heartbeats.
                    for each in self._couriers:
                        each.note_horizons(response.horizons)
            runs = {courier.run for courier in self._couriers}
            if len(runs) == 1 and None not in runs:
                return
            for courier in self._couriers:
                courier.run = None
        raise UnavailableError(f"{self.address} keeps changing its run; are several aggregators behind it?")

    def _deliver(self, courier: Courier) -> None:
        try:
            courier.deliver()
        except Exception:
            if courier.outbox.sender.stopped:
                courier.run = None
            raise

    def _refusals(self) -> dict[str, CopulaStreamError]:
        # That an earlier run was dropped is an operator's wish, and no news for those who write now.
        return {
            stream: error
            for courier in self._couriers
            for stream, error in courier.refusals().items()
            if not (courier.outbox.sender.stopped and isinstance(error, DroppedError))
        }
