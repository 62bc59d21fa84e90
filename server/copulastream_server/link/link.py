"""The thread that pushes a process's outboxes upstream: periodically, and when someone waits.

It works in turns. In one turn each stream gets one modest push, and those for which someone waits go
first. So a stream with very many cells to push delays another by one push at most.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from copulastream.cells.spec import CellKey
from copulastream.errors import CopulaStreamError
from copulastream_server.link.courier import Courier
from copulastream_server.link.outbox import Outbox, SenderKind
from copulastream_server.link.upstream import Upstream
from copulastream_wire.errors import (
    AuthenticationError,
    DroppedError,
    PermissionDeniedError,
    UnavailableError,
)

log = logging.getLogger(__name__)

# gRPC waits up to a second before it reconnects, so an aggregator that is back may not seem so yet.
_RECONNECT_SECONDS = 2.0
_RETRY_SECONDS = 0.2
_CLOSING_SECONDS = 5.0
_DAMAGE_RETRY_SECONDS = 60.0
_MOST_RUN_CHANGES = 4
_OF_THE_CONNECTION = (UnavailableError, AuthenticationError, PermissionDeniedError)
"""After an error of exactly one of these types, no other push is worth trying for now."""


@dataclass(frozen=True)
class Delivery:
    """The outcome of `Link.push_now`. With no field set, the aggregator's queries show the rows."""

    problem: str | None = None
    """Why the aggregator does not have them yet. The link keeps trying."""
    refusal: CopulaStreamError | None = None
    """Why it will take nothing of the stream until an operator acts."""
    refused_cells: Mapping[CellKey, CopulaStreamError] = field(default_factory=dict)
    """The cells that it will not take. Its queries show the others."""


@dataclass(eq=False)
class _Wish:
    """Someone waits until a stream is pushed or, if `stream` is None, for one whole turn."""

    stream: str | None
    versions: dict[Courier, int] | None = None
    """What each courier had listed just after the wish was made."""
    outcome: Delivery | None = None


class Link:
    """Pushes `outboxes` every `interval` seconds, from entering the block until leaving it.

    At least one outbox must be of a running sender. `on_horizon(stream, start)` is called when the
    windows of a stream before `start` have expired upstream; it may be told the same again, or less.
    Leaving the block pushes once more, and closes `upstream`.

    `_changed` guards `_wishes`, `_added`, `_closing` and `_must_compare`. Only the link's thread writes
    the other fields.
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
        """Why something failed in the last turn, if it did."""
        self.lasting_problem: str | None = None
        """The same, unless the aggregator was merely away or busy."""
        self.refusals: dict[str, CopulaStreamError] = {}
        """What the aggregator refuses, by stream."""
        self.delivered_at: float | None = None
        """The `time.monotonic()` as of which the aggregator has all that it will take."""
        self._upstream, self._interval, self._on_horizon = upstream, interval, on_horizon
        self._changed = threading.Condition()
        self._wishes: list[_Wish] = []
        self._added = list(outboxes)
        self._closing = self._must_compare = False
        self._couriers: list[Courier] = []
        # What has failed since changes were last collected, by courier and, for a push, by stream.
        self._failures: dict[tuple[Courier, str | None], Exception] = {}
        # When the oldest collection was made that has not been pushed whole, and its versions.
        self._oldest: tuple[float, dict[Courier, int]] | None = None
        self._collect_due = self._heartbeat_due = self._damage_due = 0.0
        self._run: str | None = None
        self._run_changes = 0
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
        """Push this outbox too, from the next turn on."""
        with self._changed:
            self._added.append(outbox)

    def push_now(
        self, stream: str, timeout: float, cancelled: Callable[[], bool] = lambda: False
    ) -> Delivery:
        """Push all that is committed of `stream`, and wait until the aggregator's queries show it."""
        began = time.monotonic()
        while True:
            outcome = self._wish(stream, began + timeout, cancelled)
            if outcome is None:
                return Delivery(self.problem or f"{self.address} did not answer in time")
            if (
                outcome.problem is None
                or cancelled()
                or time.monotonic() - began >= min(timeout, _RECONNECT_SECONDS)
            ):
                return outcome
            time.sleep(_RETRY_SECONDS)

    def catch_up(self, timeout: float) -> None:
        """Wait until the outboxes have learnt of each drop so far, unless the aggregator is away."""
        if self.problem is None:
            self._wish(None, time.monotonic() + timeout, lambda: False)

    def compare_again(self) -> None:
        """Have the next turn begin by asking what the aggregator holds."""
        with self._changed:
            self._must_compare = True

    def take_turn(self, *, collect: bool = False, closing: bool = False) -> bool:
        """Do one turn's work on the calling thread, and say whether more is waiting."""
        with self._changed:
            wishes, added, self._added = self._open_wishes(), self._added, []
            must_compare, self._must_compare = self._must_compare, False
        self._couriers += [Courier(each, self._upstream, self._on_horizon, self._forget) for each in added]
        for courier in self._couriers if must_compare else ():
            courier.run = None
        try:
            self._turn(wishes, collect=collect or bool(added))
            if not (busy := self._has_work()) and closing:
                self._beat(stopped=True)
        except Exception as error:
            busy, self._failures = False, {(courier, None): error for courier in self._couriers}
            self._collect_due = time.monotonic() + self._interval
        self._conclude(wishes)
        return busy

    def _wish(self, stream: str | None, deadline: float, cancelled: Callable[[], bool]) -> Delivery | None:
        wish = _Wish(stream)
        with self._changed:
            self._wishes.append(wish)
            self._changed.notify_all()
            while wish.outcome is None and not (self._closing or cancelled()):
                if (left := deadline - time.monotonic()) <= 0:
                    break
                self._changed.wait(min(left, _RETRY_SECONDS))
            self._wishes.remove(wish)
        return wish.outcome

    def _work(self) -> None:
        busy = closing = False
        while busy or not closing:
            with self._changed:
                if not busy:
                    pause = self._collect_due - time.monotonic()
                    self._changed.wait_for(lambda: self._closing or self._open_wishes(), pause)
                begins_closing, closing = self._closing > closing, self._closing
            busy = self.take_turn(collect=begins_closing, closing=closing)

    def _open_wishes(self) -> list[_Wish]:
        return [wish for wish in self._wishes if wish.outcome is None]

    def _turn(self, wishes: list[_Wish], *, collect: bool) -> None:
        unlisted = [wish for wish in wishes if wish.versions is None]
        if collect or unlisted or time.monotonic() >= self._collect_due or self._needs_sync():
            self._collect()
            for wish in unlisted:
                wish.versions = self._versions()
        # All couriers say what is lacking before any pushes, or a part could pass for the whole.
        self._announce()
        awaited = {wish.stream for wish in wishes if wish.stream is not None}
        waiting = {stream for each in self._couriers for stream, backlog in each.backlogs.items() if backlog}
        for stream in sorted(awaited | waiting, key=lambda name: (name not in awaited, self._queued(name))):
            for courier in self._couriers:
                if self._can_push(courier, stream):
                    with self._attempt(courier, stream):
                        courier.push_some(stream)
            if stream in awaited:
                self._publish(stream, [wish for wish in wishes if wish.stream == stream])
        self._announce()
        turn_wishes = [wish for wish in wishes if wish.stream is None]
        if turn_wishes or self.problem or time.monotonic() >= self._heartbeat_due:
            self._beat()
        if not self._needs_sync():
            self._run_changes = 0
            self._grant(turn_wishes, Delivery())
        elif (changes := self._run_changes + 1) < _MOST_RUN_CHANGES:
            self._run_changes = changes
        else:
            self._run_changes = 0
            raise UnavailableError(
                f"{self.address} keeps changing its run; are several aggregators behind it?"
            )

    def _collect(self) -> None:
        began, self._failures = time.monotonic(), {}
        self._collect_due = began + self._interval
        # Those that must compare versions go first. If they meet a new run, then all others must too.
        for courier in sorted(self._couriers, key=lambda each: each.run is not None):
            if courier.run != self._run:
                courier.run = None
            with self._attempt(courier):
                courier.collect()
            self._run = courier.run or self._run
            if began >= self._damage_due:
                for backlog in courier.backlogs.values():
                    backlog.retry_damaged()
        if began >= self._damage_due:
            self._damage_due = began + _DAMAGE_RETRY_SECONDS
        self._oldest = self._oldest or (began, self._versions())

    def _announce(self) -> None:
        for courier in self._working():
            with self._attempt(courier):
                courier.announce()

    def _publish(self, stream: str, wishes: list[_Wish]) -> None:
        """Grant the wishes whose changes have all been pushed."""
        if not (ripe := [wish for wish in wishes if self._has_pushed(wish.versions or {}, stream)]):
            return
        self._announce()
        self._beat([stream])
        if not (self._needs_sync() or self._failure(stream)):
            backlogs = [
                c.backlogs[stream] for c in self._couriers if stream in c.backlogs and _tells(c, stream)
            ]
            refusal = next((backlog.refusal[0] for backlog in backlogs if backlog.refusal), None)
            cells = {key: error for backlog in backlogs for key, error in backlog.refused.items()}
            self._grant(ripe, Delivery(None, refusal, cells))

    def _beat(self, publish: Iterable[str] = (), *, stopped: bool = False) -> None:
        for courier in self._working():
            if courier.outbox.sender.stopped:
                continue
            # A site that stops still has running senders, whose silence should show.
            says_goodbye = stopped and courier.outbox.sender.kind is not SenderKind.SITE
            response = courier.heartbeat(list(publish), stopped=says_goodbye)
            self._heartbeat_due = time.monotonic() + response.next_seconds
            # A stream may have cells only in earlier runs, which send no regular heartbeats.
            for each in self._couriers:
                each.note_horizons(response.horizons)
                each.note_roll_ups(response.rolled)

    def _conclude(self, wishes: list[_Wish]) -> None:
        """Show the state after a turn to other threads, and tell those whose stream has failed."""
        error = self._failure()
        if error is not None and self.problem is None and not self._closing:
            trace = None if isinstance(error, CopulaStreamError) else error
            log.warning("cannot push to %s, and will keep trying: %s", self.address, error, exc_info=trace)
        elif error is None and self.problem is not None:
            log.info("pushing to %s again", self.address)
        self.problem = None if error is None else str(error)
        self.lasting_problem = next(
            (str(each) for each in self._failures.values() if not isinstance(each, UnavailableError)), None
        )
        self.refusals = {s: e for c in self._couriers for s, e in c.refusals().items() if _tells(c, s)}
        if self._oldest is not None and error is None and self._has_pushed(self._oldest[1]):
            self.delivered_at, self._oldest = self._oldest[0], None
        elif error is not None:
            self._oldest = None
        for wish in wishes:
            if wish.outcome is None and (failure := self._failure(wish.stream)) is not None:
                self._grant([wish], Delivery(str(failure)))

    def _grant(self, wishes: list[_Wish], outcome: Delivery) -> None:
        with self._changed:
            for wish in wishes:
                wish.outcome = outcome
            self._changed.notify_all()

    @contextmanager
    def _attempt(self, courier: Courier, stream: str | None = None) -> Iterator[None]:
        """Keep the failure of one outbox or one stream from stopping the others."""
        try:
            yield
        except Exception as error:
            if type(error) in _OF_THE_CONNECTION:
                raise
            self._failures[courier, stream] = error

    def _failure(self, stream: str | None = None) -> Exception | None:
        """A failure that may concern this stream or, without one, any failure."""
        errors = (
            error for (_, name), error in self._failures.items() if not stream or name in (None, stream)
        )
        return next(errors, None)

    def _working(self) -> list[Courier]:
        return [courier for courier in self._couriers if (courier, None) not in self._failures]

    def _needs_sync(self) -> bool:
        runs = {courier.run for courier in self._working()}
        return len(runs) > 1 or None in runs

    def _can_push(self, courier: Courier, stream: str) -> bool:
        failed = (courier, None) in self._failures or (courier, stream) in self._failures
        return courier.run is not None and bool(courier.backlogs.get(stream)) and not failed

    def _has_work(self) -> bool:
        pushes = (self._can_push(each, stream) for each in self._couriers for stream in each.backlogs)
        return self._needs_sync() or any(pushes)

    def _has_pushed(self, versions: Mapping[Courier, int], stream: str | None = None) -> bool:
        return all(courier.has_pushed(version, stream) for courier, version in versions.items())

    def _queued(self, stream: str) -> int:
        return sum(len(courier.backlogs.get(stream, ())) for courier in self._couriers)

    def _versions(self) -> dict[Courier, int]:
        return {courier: courier.version for courier in self._couriers}

    def _forget(self, stream: str) -> None:
        for courier in self._couriers:
            courier.forget(stream)


def _tells(courier: Courier, stream: str) -> bool:
    """Whether a courier's refusals concern those who write now. The drop of an earlier run does not."""
    return not (courier.outbox.sender.stopped and isinstance(courier.refusals().get(stream), DroppedError))
