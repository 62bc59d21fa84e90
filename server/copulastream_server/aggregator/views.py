"""Immutable merged views for queries, rebuilt beside them so that none waits for ingest.

A view that is in use is rebuilt by one background thread, query tables and all, while queries go on
reading the old one. `publish` ends that grace: after it, nothing older is shown.
"""

import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from copulastream.cells.cell import TUPLE_BYTES
from copulastream.cells.selection import Selection
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.estimate import Coverage
from copulastream.summary import CopulaSummary
from copulastream.table.summary import TableSummary
from copulastream_server.aggregator.reading import Reader, Reading, count_sources, omissions_of
from copulastream_server.aggregator.roster import Roster, Standing
from copulastream_server.lineage import distinct
from copulastream_wire.errors import UnknownStreamError

log = logging.getLogger(__name__)

IN_USE_SECONDS = 30.0
"""A view is kept up to date for this long after its last query."""
_REST_SECONDS = 0.2
_REST_FACTOR = 3
"""Unless someone waits, the refresher rests this many times as long as it worked."""
_PUBLISH_SECONDS = 5.0
_COVERAGE_SECONDS = 0.1
_STANDING_SECONDS = 1.0
_MOST_VIEWS = 10_000
_QUERY_BYTES_PER_TUPLE = 8 * TUPLE_BYTES
"""A merged pair with the tables that its queries build."""

Names = tuple[str | None, str | None]


class _Covered(NamedTuple):
    made: float
    standing: Standing
    coverage: Coverage


class View:
    """The selected cells of one committed state. `keys` are those that have seen rows, in order."""

    def __init__(self, reading: Reading, selection: Selection, standings: "_Standings") -> None:
        self.stream, self.spec = reading.stream, reading.info.spec
        entries = {key: reading.entries[key] for key in selection.filter(self.spec, reading.entries)}
        self.keys: tuple[CellKey, ...] = tuple(sorted(key for key, entry in entries.items() if entry.seen))
        self.n = sum(entry.n for entry in entries.values())
        self.skipped = sum(entry.seen for entry in entries.values()) - self.n
        self.decoded_bytes = sum(entry.decoded_bytes for entry in entries.values())
        self.newest = len(entries), max((entry.stamp for entry in entries.values()), default=0)
        """Equal for two views of one selection exactly when their cells are the same."""
        self._sources = count_sources(entries.values())
        self._omissions = omissions_of(entries.values())
        self._starts = sorted({key.window for key in self.keys} - {NO_TIME})
        self._standings = standings
        self._covered: dict[int, _Covered] = {}

    def coverage(self, rows: int | None = None) -> Coverage:
        """What an answer on `rows` of the rows covers. The same object serves for a tenth of a second."""
        rows = self.n if rows is None else rows
        covered, standing, now = self._covered.get(rows), self._standings.of(self.stream), time.time()
        if covered and covered.standing is standing and 0 <= now - covered.made < _COVERAGE_SECONDS:
            return covered.coverage
        since = until = None
        if self._starts and (windows := self.spec.windows):
            since = datetime.fromtimestamp(self._starts[0], windows.zone)
            until = datetime.fromtimestamp(windows.around(self._starts[-1])[1], windows.zone)
        left_out = distinct(self._omissions + standing.omissions)
        heard = standing.quietest_heard
        coverage = Coverage(
            rows=rows,
            sources=self._sources,
            complete=not left_out,
            left_out=left_out,
            windows=len(self._starts),
            since=since,
            until=until,
            quietest_seconds=None if heard is None else max(0.0, now - heard),
        )
        self._covered[rows] = _Covered(now, standing, coverage)
        return coverage


@dataclass
class _Slot:
    """A view and its merges, which are those of the stream at `stamp`."""

    view: View
    stamp: int
    used: float
    pairs: dict[Names, CopulaSummary] = field(default_factory=dict)
    table: TableSummary | None = None

    @property
    def size(self) -> int:
        pairs = _QUERY_BYTES_PER_TUPLE * sum(pair.tuples for pair in list(self.pairs.values()))
        return pairs + 16 * len(self.view.keys) + (0 if self.table is None else self.view.decoded_bytes)


class _Standings:
    """What `Roster.standings` finds by reading every sender, kept for a moment."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._known: dict[str, tuple[float, Standing]] = {}

    def of(self, stream: str, at_most_seconds: float = _STANDING_SECONDS) -> Standing:
        known, now = self._known.get(stream), time.monotonic()
        if known is None or now - known[0] >= at_most_seconds:
            known = self._known[stream] = now, self._roster.standings([stream])[stream]
        return known[1]

    def forget(self, stream: str) -> None:
        self._known.pop(stream, None)


class Views:
    """Each method may be called from any thread, and is a few look-ups when nothing has changed."""

    def __init__(self, reader: Reader, roster: Roster, cache_bytes: int) -> None:
        self.refreshes, self.refresh_seconds = 0, 0.0
        self._reader, self._store, self._capacity = reader, reader.store, cache_bytes
        self._standings = _Standings(roster)
        self._slots: dict[tuple[str, Selection], _Slot] = {}
        # No view of a stream is shown whose stamp is below this.
        self._floors: dict[str, int] = {}
        # Queries that need the same view take turns, so that only the first builds it.
        self._building = [threading.Lock() for _ in range(256)]
        self._changed = threading.Condition()
        self._awaited: set[str] = set()
        self._closing = False

    def spec(self, stream: str) -> Spec:
        return self._store.stream(stream).spec

    def view(self, stream: str, selection: Selection) -> View:
        return (self._look_up(stream, selection) or self._build(stream, selection)).view

    def pair(
        self, stream: str, selection: Selection, first: str | None = None, second: str | None = None
    ) -> tuple[View, CopulaSummary]:
        """The merge of one pair over the selected cells. Nobody may update it."""
        slot, names = self._look_up(stream, selection), (first, second)
        if slot is None or names not in slot.pairs:
            slot = self._build(stream, selection, pairs=[names])
        return slot.view, slot.pairs[names]

    def table(self, stream: str, selection: Selection) -> tuple[View, TableSummary]:
        """All the selected cells, decoded, within the limit `summary_bytes`. Nobody may update them."""
        slot = self._look_up(stream, selection)
        while slot is None or slot.table is None:
            slot = self._build(stream, selection, table=True)
        return slot.view, slot.table

    def publish(self, stream: str, *, wait: bool = True) -> None:
        """Make all that is committed show in every later query.

        With `wait`, the views in use are first given some time to be rebuilt, so that no query has to.
        """
        if (info := self._store.streams.get(stream)) is None:
            return
        with self._changed:
            if wait and self._behind(stream, info.stamp):
                self._awaited.add(stream)
                self._changed.notify_all()
                self._changed.wait_for(
                    lambda: self._closing or not self._behind(stream, info.stamp), _PUBLISH_SECONDS
                )
            self._floors[stream] = max(info.stamp, self._floors.get(stream, 0))
        self._standings.forget(stream)

    def withdraw(self, stream: str) -> None:
        """Show no view of a stream that has just been dropped, even if its name is soon used again."""
        ((stamp,),) = self._store.folder.read("SELECT stamp FROM clock")
        with self._changed:
            self._floors[stream] = stamp
        self._standings.forget(stream)

    def in_use(self) -> set[str]:
        """The streams that have been queried lately."""
        return {stream for (stream, _), _ in self._slots_in_use()}

    def keep_fresh(self) -> None:
        """Rebuild the views in use as their cells change, until `close`."""
        rest = 0.0
        while True:
            with self._changed:
                woken = self._changed.wait_for(lambda: self._awaited or self._closing, rest)
                if self._closing:
                    return
                awaited, self._awaited = self._awaited, set()
            began = time.monotonic()
            # A flush has its own stream rebuilt first, and the others in their turn.
            for stream in (*awaited, *(self.in_use() - awaited)) if woken else self.in_use():
                self._refresh(stream)
                with self._changed:
                    self._changed.notify_all()
            rest = max(_REST_SECONDS, _REST_FACTOR * (time.monotonic() - began))

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()

    def tidy(self, idle_seconds: float) -> None:
        """Let go of views that have long been idle, and of the least used beyond the bound."""
        size, long_ago = 0, time.monotonic() - idle_seconds
        slots = sorted(self._slots.copy().items(), key=lambda item: -item[1].used)
        for count, (name, slot) in enumerate(slots):
            size += slot.size
            full = count >= _MOST_VIEWS or (count > 0 and size > self._capacity)
            if full or slot.used < long_ago or name[0] not in self._store.streams:
                self._slots.pop(name, None)

    def _look_up(self, stream: str, selection: Selection) -> _Slot | None:
        slot, now = self._slots.get((stream, selection)), time.monotonic()
        if slot is None:
            return None
        if slot.stamp != self._store.stream(stream).stamp and (
            slot.stamp < self._floors.get(stream, 0) or now - slot.used > IN_USE_SECONDS
        ):
            return None
        slot.used = now
        return slot

    def _build(
        self, stream: str, selection: Selection, *, pairs: Iterable[Names] = (), table: bool = False
    ) -> _Slot:
        with (
            self._building[hash((stream, selection)) % len(self._building)],
            self._reader.open(stream) as reading,
        ):
            slot = self._current(reading, selection, self._slots.get((stream, selection)))
            for names in pairs:
                if names not in slot.pairs:
                    slot.pairs[names] = _merge(reading, slot, names)
            if table and slot.table is None:
                self._store.limits.check("summary_bytes", slot.view.decoded_bytes)
                cells = {key: reading.cell(key) for key in slot.view.keys}
                slot.table = TableSummary.from_cells(slot.view.spec, cells)
            slot.used = time.monotonic()
            self._install(stream, selection, slot)
            return slot

    def _refresh(self, stream: str) -> None:
        began = time.perf_counter()
        try:
            self._standings.of(stream, _STANDING_SECONDS / 2)
            if not (behind := self._behind(stream, self._store.stream(stream).stamp)):
                return
            with self._reader.open(stream) as reading:
                for selection, old in behind:
                    slot = self._current(reading, selection, old)
                    for names in old.pairs.copy().keys() - slot.pairs.keys():
                        slot.pairs[names] = pair = _merge(reading, slot, names)
                        if pair.n:
                            pair.cdf(0.5, 0.5)  # Builds the tables that most verbs read.
                    slot.used = old.used
                    self._install(stream, selection, slot)
        except Exception as error:
            # The next query meets the same error, and can tell its caller.
            if not isinstance(error, UnknownStreamError):
                log.warning("cannot refresh the views of %s: %s", stream, error)
            for name in [name for name in self._slots.copy() if name[0] == stream]:
                self._slots.pop(name, None)
        else:
            self.refreshes += 1
            self.refresh_seconds += time.perf_counter() - began

    def _current(self, reading: Reading, selection: Selection, old: _Slot | None) -> _Slot:
        """The slot for this reading, with the merges of `old` if its cells are the same."""
        stamp = reading.info.stamp
        if old is None or old.stamp > stamp:
            return _Slot(View(reading, selection, self._standings), stamp, 0.0)
        if reading.thinned > old.stamp or selection.filter(old.view.spec, reading.changed_since(old.stamp)):
            view = View(reading, selection, self._standings)
            if (view.spec, view.newest) != (old.view.spec, old.view.newest):
                return _Slot(view, stamp, 0.0)
        return _Slot(old.view, stamp, 0.0, old.pairs, old.table)

    def _install(self, stream: str, selection: Selection, slot: _Slot) -> None:
        with self._changed:
            if (old := self._slots.get((stream, selection))) is None or old.stamp <= slot.stamp:
                self._slots[stream, selection] = slot

    def _slots_in_use(self) -> list[tuple[tuple[str, Selection], _Slot]]:
        lately = time.monotonic() - IN_USE_SECONDS
        return [item for item in self._slots.copy().items() if item[1].used >= lately]

    def _behind(self, stream: str, stamp: int) -> list[tuple[Selection, _Slot]]:
        slots = self._slots_in_use()
        return [
            (selection, slot) for (name, selection), slot in slots if name == stream and slot.stamp < stamp
        ]


def _merge(reading: Reading, slot: _Slot, names: Names) -> CopulaSummary:
    spec = slot.view.spec
    index, columns = spec.find_pair(*names)
    state = reading.pair(slot.view.keys, index)
    return CopulaSummary.from_state(state, columns, transposed=columns != spec.pairs[index])
