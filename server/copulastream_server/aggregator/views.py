"""Which state of a stream a query is shown, and the threads that keep it recent.

A selection that has been asked about lately is watched. When its cells change, a background thread
merges them again, and queries go on reading the older view until that is done. After `publish`
returns, queries no longer get a view that is older than the call.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TypeVar

from copulastream.cancellation import CancelledError, cancellable
from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec
from copulastream.table.summary import TableSummary
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.index import StreamState
from copulastream_server.aggregator.pieces import DamagedCellError
from copulastream_server.aggregator.snapshot import Names, Pair, Snapshot, View
from copulastream_server.aggregator.standing import Standing
from copulastream_server.aggregator.store import Reads, Store
from copulastream_server.aggregator.supplies import Supplies
from copulastream_wire.errors import UnknownStreamError

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

IN_USE_SECONDS = 30.0
"""A selection is watched for this long after its last query."""
_MOST_WATCHED = 10_000
_REST_SECONDS = 0.2
_REST_FACTOR = 3
"""Unless someone waits, a stream rests this many times as long as its views took to rebuild."""
_REFRESHING_THREADS = 4
_PUBLISH_SECONDS = 0.25
"""The sender that waits in `publish` cannot push its other streams meanwhile, so the wait is short."""
_VIEW_BYTES_PER_CELL = 64


@dataclass
class _Watch:
    """A selection in use: the stamp of its view, when it was last asked about, and for which pairs."""

    stamp: int
    used: float
    pairs: set[Names] = field(default_factory=set)


class Views:
    """Any thread may call these methods. A query takes a few look-ups when nothing has changed.

    Views and their merges live in the cache. `_changed` guards all changes to the other fields.
    """

    def __init__(self, store: Store, supplies: Supplies, cache: Cache) -> None:
        self.refreshes, self.refresh_seconds = 0, 0.0
        self._store, self._supplies, self._cache = store, supplies, cache
        self._changed = threading.Condition()
        self._watches: dict[tuple[str, Selection], _Watch] = {}
        self._floors: dict[str, int] = {}  # No view of a stream is shown whose stamp is below this.
        self._awaited: set[str] = set()
        self._resting: dict[str, float] = {}  # Until when; a stream that is being refreshed has infinity.
        self._wake = threading.Event()
        self._closing = False

    def spec(self, stream: str) -> Spec:
        return self._store.stream(stream).spec

    def read(self, stream: str, selection: Selection, work: Callable[[Snapshot], Answer]) -> Answer:
        """The result of `work` on one committed state of the selected cells.

        `work` is first given the view that is being shown. If it needs a merge that is not in the
        cache, and those cells have changed since, it is cut short and run again on the newest state.
        The same happens if it meets a damaged cell. So it must have no side effects.
        """
        try:
            return self._read(stream, selection, work)
        except DamagedCellError:
            return self._read(stream, selection, work)

    def publish(self, stream: str, *, wait: bool = True) -> None:
        """Make all that is committed show in every later query.

        With `wait`, the watched views are first given some time to be rebuilt, so that no query has to.
        """
        if (info := self._store.streams.get(stream)) is None:
            return
        with self._changed:
            if wait and self._behind(stream, info.stamp):
                self._awaited.add(stream)
                self._wake.set()
                self._changed.wait_for(
                    lambda: self._closing or not self._behind(stream, info.stamp), _PUBLISH_SECONDS
                )
            self._floors[stream] = max(info.stamp, self._floors.get(stream, 0))
        self._supplies.forget_standing(stream)

    def withdraw(self, stream: str) -> None:
        """Show no view of a stream that has just been dropped, even if its name is soon used again."""
        with self._store.read() as reads, self._changed:
            self._floors[stream] = reads.last_stamp()

    def in_use(self) -> set[str]:
        """The streams that have been queried lately."""
        with self._changed:
            lately = time.monotonic() - IN_USE_SECONDS
            self._watches = {name: watch for name, watch in self._watches.items() if watch.used >= lately}
            return {stream for stream, _ in self._watches}

    def keep_fresh(self) -> None:
        """Rebuild the watched views as their cells change, until `close`. No stream waits for another."""
        with ThreadPoolExecutor(_REFRESHING_THREADS, "refresh") as pool:
            while not self._closing:
                for stream in self._take_due():
                    pool.submit(self._refresh_and_rest, stream)
                self._wake.wait(_REST_SECONDS / 2)
                self._wake.clear()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._wake.set()
            self._changed.notify_all()

    def _read(self, stream: str, selection: Selection, work: Callable[[Snapshot], Answer]) -> Answer:
        with ExitStack() as stack:
            query = _Query(self._supplies, stream, stack)
            try:
                if (view := self._shown(stream, selection)) is not None:
                    try:
                        return work(Snapshot(view, query))
                    except _Outdated as signal:
                        if signal.query is not query:  # It is meant for a read around this one.
                            raise
                state, _ = query.newest()
                self._show(view := View(state, selection) if view is None else view.at(state))
                return work(Snapshot(view, query))
            finally:
                self._note_use(stream, selection, query.asked)

    def _shown(self, stream: str, selection: Selection) -> View | None:
        """The view that queries get for now, if there is one that is recent enough."""
        if (view := self._cache.get(("view", stream, selection))) is None:
            return None
        stamp, now = view.state.info.stamp, time.monotonic()
        with self._changed:
            watch = self._watches.get((stream, selection))
            watched = watch is not None and now - watch.used <= IN_USE_SECONDS
            may_lag = watched and stamp >= self._floors.get(stream, 0)
            if stamp != self._store.stream(stream).stamp and not may_lag:
                return None
            self._watch(stream, selection, stamp).used = now
        return view

    def _show(self, view: View) -> None:
        """Give later queries this view, unless they already get a newer one."""
        stream, stamp = view.state.name, view.state.info.stamp
        with self._changed:
            watch = self._watch(stream, view.selection, stamp)
            if watch.stamp <= stamp:
                watch.stamp = stamp
                size = _VIEW_BYTES_PER_CELL * len(view.state.entries)
                self._cache.put(("view", stream, view.selection), None, view, size)
                self._changed.notify_all()

    def _watch(self, stream: str, selection: Selection, stamp: int) -> _Watch:
        watch = self._watches.get((stream, selection)) or _Watch(stamp, time.monotonic())
        if len(self._watches) < _MOST_WATCHED:
            self._watches[stream, selection] = watch
        return watch

    def _note_use(self, stream: str, selection: Selection, asked: set[tuple[Selection, Names]]) -> None:
        with self._changed:
            if (watch := self._watches.get((stream, selection))) is not None:
                watch.used = time.monotonic()
                watch.pairs.update(names for of, names in asked if of == selection)

    def _behind(self, stream: str, stamp: int) -> dict[Selection, set[Names]]:
        """The watched selections of a stream whose views are older than `stamp`, with their pairs."""
        with self._changed:
            return {
                selection: set(watch.pairs)
                for (name, selection), watch in self._watches.items()
                if name == stream and watch.stamp < stamp
            }

    def _take_due(self) -> set[str]:
        """The streams that should be refreshed now, which from here on count as being refreshed."""
        with self._changed:
            now = time.monotonic()
            self._resting = {
                stream: until
                for stream, until in self._resting.items()
                if until == math.inf or (until > now and stream not in self._awaited)
            }
            due = (self.in_use() | self._awaited) - self._resting.keys()
            self._awaited -= due
            self._resting |= dict.fromkeys(due, math.inf)
            return due

    def _refresh_and_rest(self, stream: str) -> None:
        began = time.monotonic()
        with cancellable(lambda: not self._closing):
            self._refresh(stream)
        with self._changed:
            now = time.monotonic()
            self._resting[stream] = now + max(_REST_SECONDS, _REST_FACTOR * (now - began))
            if stream in self._awaited:
                self._wake.set()

    def _refresh(self, stream: str) -> None:
        began = time.perf_counter()
        try:
            if not (behind := self._behind(stream, self._store.stream(stream).stamp)):
                return
            with self._supplies.index.open(stream) as (state, reads):
                for selection, pairs in behind.items():
                    if (old := self._cache.get(("view", stream, selection))) is None:
                        self._unwatch(stream, selection)
                        continue
                    self._supplies.renew_pairs(old, view := old.at(state), reads, pairs)
                    self._show(view)
        except Exception as error:
            # The next query meets the same error, and can tell its caller.
            if not isinstance(error, UnknownStreamError | CancelledError | DamagedCellError):
                log.warning("cannot refresh the views of %s: %s", stream, error)
            self._unwatch(stream)
        else:
            self.refreshes += 1
            self.refresh_seconds += time.perf_counter() - began

    def _unwatch(self, stream: str, only: Selection | None = None) -> None:
        with self._changed:
            self._watches = {
                (name, selection): watch
                for (name, selection), watch in self._watches.items()
                if name != stream or only not in (None, selection)
            }
            self._changed.notify_all()


class _Outdated(BaseException):
    """Cuts a query short. It is no Exception, so that a query's own handlers let it pass."""

    def __init__(self, query: "_Query") -> None:
        self.query = query


class _Query:
    """Supplies one call of `read`. It opens the store only when the cache lacks something, and only once."""

    def __init__(self, supplies: Supplies, stream: str, stack: ExitStack) -> None:
        self.asked: set[tuple[Selection, Names]] = set()
        self._supplies, self._stream, self._stack = supplies, stream, stack
        self._newest: tuple[StreamState, Reads] | None = None
        self._standing: tuple[StreamState, Standing] | None = None

    def newest(self) -> tuple[StreamState, Reads]:
        if self._newest is None:
            self._newest = self._stack.enter_context(self._supplies.index.open(self._stream))
        return self._newest

    def pair(self, view: View, names: Names) -> Pair:
        pair = self._supplies.pair(view, names, lambda: self._reads_for(view))
        self.asked.add((view.selection, names))
        return pair

    def table(self, view: View) -> TableSummary:
        return self._supplies.table(view, lambda: self._reads_for(view))

    def standing(self, state: StreamState) -> Standing:
        if self._standing is None or self._standing[0] is not state:
            self._standing = state, self._supplies.standing(state)
        return self._standing[1]

    def _reads_for(self, view: View) -> Reads:
        """A snapshot of the store in which the view's cells are as the view has them."""
        state, reads = self.newest()
        if state is not view.state and (
            state.info.spec != view.state.info.spec
            or any(state.entries.get(key) != view.state.entries[key] for key in view.keys)
        ):
            raise _Outdated(self)
        return reads
