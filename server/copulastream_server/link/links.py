"""Pushing to every replica of an aggregator, each through a link and a thread of its own."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Self, cast

from copulastream.errors import CopulaStreamError
from copulastream_server.link.link import Delivery, Link
from copulastream_server.link.outbox import Held, Outbox, Place
from copulastream_server.link.upstream import Upstream

_LAGGARD_SECONDS = 2.0
"""Once one replica shows a flush's rows, the others get this much longer."""


class Links:
    """A `Link` to each replica of `upstream`, used as one. Replicas never wait for each other.

    Rows are deleted only when every replica has said so, whether for a drop or for its retention.
    `outboxes` are shared by the links' threads. A function in their place makes each link its own.
    `_lock` guards what each replica has said.
    """

    def __init__(
        self,
        upstream: Upstream,
        outboxes: Iterable[Outbox] | Callable[[], Iterable[Outbox]],
        *,
        interval: float = 1.0,
        on_horizon: Callable[[str, int], None] = lambda stream, start: None,
    ) -> None:
        self.address = upstream.address
        self._upstream, self._on_horizon = upstream, on_horizon
        self._lock = threading.Lock()
        self._horizons: dict[str, dict[int, int]] = defaultdict(dict)
        self._discards: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._delivered: dict[tuple[str, str], dict[int, tuple[int, int]]] = defaultdict(dict)
        self.links = [
            Link(each, [], interval=interval, on_horizon=partial(self._note_horizon, replica))
            for replica, each in enumerate(upstream.replicas())
        ]
        if callable(outboxes):
            for link in self.links:
                for outbox in outboxes():
                    link.add(outbox)
        else:
            for outbox in outboxes:
                self.add(outbox)

    @property
    def problem(self) -> str | None:
        """Why some replica could not be pushed to."""
        return "; ".join(filter(None, (link.problem for link in self.links))) or None

    @property
    def lasting_problem(self) -> str | None:
        """Why an operator must act, if no replica can be pushed to."""
        if not all(link.problem for link in self.links):
            return None
        return next(filter(None, (link.lasting_problem for link in self.links)), None)

    @property
    def refusals(self) -> dict[str, CopulaStreamError]:
        return {stream: error for link in self.links for stream, error in link.refusals.items()}

    @property
    def delivered_at(self) -> float | None:
        """That of the replica that is most up to date."""
        return max(filter(None, (link.delivered_at for link in self.links)), default=None)

    def __enter__(self) -> Self:
        for link in self.links:
            link.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        with ThreadPoolExecutor(len(self.links), "closing") as pool:
            list(pool.map(Link.__exit__, self.links))
        self._upstream.close()

    def add(self, outbox: Outbox) -> None:
        for replica, link in enumerate(self.links):
            link.add(outbox if len(self.links) == 1 else cast(Outbox, _Shared(outbox, self, replica)))

    def push_now(
        self, stream: str, timeout: float, cancelled: Callable[[], bool] = lambda: False
    ) -> Delivery:
        """As `Link.push_now`, with the best outcome at any replica.

        Once one has answered, the others are waited for briefly, unless they are known to be away.
        """
        if len(self.links) == 1:
            return self.links[0].push_now(stream, timeout, cancelled)
        enough = threading.Event()
        outcomes: list[Delivery] = []
        with ThreadPoolExecutor(len(self.links), "flush") as pool:
            calls = {
                pool.submit(link.push_now, stream, timeout, lambda: enough.is_set() or cancelled()): link
                for link in self.links
            }
            waiting = set(calls)
            while waiting and all(each.problem for each in outcomes):
                done, waiting = wait(waiting, return_when=FIRST_COMPLETED)
                outcomes += [call.result() for call in done]
            wait([call for call in waiting if calls[call].problem is None], _LAGGARD_SECONDS)
            outcomes += [call.result() for call in waiting if call.done()]
            enough.set()
        return min(
            outcomes, key=lambda each: (bool(each.problem), bool(each.refusal), len(each.refused_cells))
        )

    def catch_up(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        for link in self.links:
            link.catch_up(deadline - time.monotonic())

    def _note_horizon(self, replica: int, stream: str, start: int) -> None:
        with self._lock:
            (told := self._horizons[stream])[replica] = start
            agreed = min(told.values()) if len(told) == len(self.links) else None
        if agreed is not None:
            self._on_horizon(stream, agreed)

    def vote_to_discard(self, replica: int, outbox: Outbox, stream: str) -> bool:
        """Delete a dropped stream if this replica is the last to ask for that."""
        with self._lock:
            (votes := self._discards[outbox.sender.id, stream]).add(replica)
            if len(votes) < len(self.links):
                return False
            self._horizons.pop(stream, None)
        if is_gone := outbox.discard(stream):
            for link in self.links[:replica] + self.links[replica + 1 :]:
                link.compare_again()
        return is_gone

    def withdraw_votes(self, replica: int, outbox: Outbox) -> None:
        with self._lock:
            for (sender, _), votes in self._discards.items():
                if sender == outbox.sender.id:
                    votes.discard(replica)

    def note_delivered(self, replica: int, outbox: Outbox, stream: str, version: int, rows: int) -> None:
        """Tell the outbox of the replica that has got furthest."""
        with self._lock:
            (figures := self._delivered[outbox.sender.id, stream])[replica] = version, rows
            furthest = max(figures.values())
        outbox.note_delivered(stream, *furthest)


class _Shared:
    """An outbox as one replica's link sees it. What the replicas must agree on goes through `links`."""

    def __init__(self, outbox: Outbox, links: Links, replica: int) -> None:
        self._outbox, self._links, self._replica = outbox, links, replica

    def __getattr__(self, name: str) -> Any:
        return getattr(self._outbox, name)

    def resume(self, held: Mapping[Place, Held]) -> None:
        # The replica has a new run, in which a drop may have been lifted.
        self._links.withdraw_votes(self._replica, self._outbox)
        self._outbox.resume(held)

    def discard(self, stream: str) -> bool:
        return self._links.vote_to_discard(self._replica, self._outbox, stream)

    def note_delivered(self, stream: str, version: int, rows: int) -> None:
        self._links.note_delivered(self._replica, self._outbox, stream, version, rows)
