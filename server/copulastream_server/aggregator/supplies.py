"""What queries ask of a view: its merged pairs, its decoded table and its senders' standing."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from copulastream.cells.selection import windows_at
from copulastream.cells.windows import NO_TIME
from copulastream.state import TUPLE_BYTES
from copulastream.summary import CopulaSummary
from copulastream.table.decayed import DecayedPair
from copulastream.table.summary import TableSummary, coarsen
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.index import Index, StreamState
from copulastream_server.aggregator.merges import Merger
from copulastream_server.aggregator.roster import Roster
from copulastream_server.aggregator.snapshot import Names, Pair, View
from copulastream_server.aggregator.standing import Standing, standing_of
from copulastream_server.aggregator.store import Reads
from copulastream_server.limits import Limits

_BYTES_PER_TWO_EDGES, _EDGES_TIMES_EPSILON = 36, 3.8


class Supplies:
    """Makes each of them once for each version of a view, and keeps it in the cache.

    `reads` gives a snapshot of the store with the view's cells. It is called only if they are needed.
    """

    def __init__(self, index: Index, merger: Merger, roster: Roster, cache: Cache, limits: Limits) -> None:
        self.index = index
        self._merger, self._roster, self._cache, self._limits = merger, roster, cache, limits

    def pair(self, view: View, names: Names, reads: Callable[[], Reads]) -> Pair:
        def make() -> tuple[Pair, int]:
            pair = self._merge(view, names, reads())
            return pair, _size(pair)

        return self._cache.get_or_make(_pair_slot(view, names), view.version, make)

    def renew_pairs(self, old: View, new: View, reads: Reads, pairs: Iterable[Names]) -> None:
        """Replace the merges of `old` that are still cached with those of `new`.

        All are made before any is replaced, since queries are still reading the old ones.
        """
        if old.version == new.version:
            return
        cached = [
            names for names in pairs if self._cache.get(_pair_slot(old, names), old.version) is not None
        ]
        made = {names: self._merge(new, names, reads) for names in cached}
        for pair in made.values():
            if pair.n:
                pair.cdf(0.5, 0.5)  # This builds the tables that most verbs read.
        for names, pair in made.items():
            self._cache.put(_pair_slot(new, names), new.version, pair, _size(pair))

    def table(self, view: View, reads: Callable[[], Reads]) -> TableSummary:
        def make() -> tuple[TableSummary, int]:
            self._limits.check("summary_bytes", view.decoded_bytes)
            cells = dict(zip(view.keys, self._merger.of(view.state, reads()).cells(view.keys), strict=True))
            spec = view.spec
            if spec.windows and view.by_window:
                # A table has windows of one length, and the oldest are the longest.
                spec = replace(
                    spec, window=str(windows_at(spec.windows, view.rolled, min(view.by_window).start))
                )
            if spec.window != view.state.info.spec.window:
                cells = coarsen(spec, cells)
            return TableSummary.from_cells(spec, cells), view.decoded_bytes

        return self._cache.get_or_make(("table", view.state.name, view.selection), view.version, make)

    def standing(self, state: StreamState) -> Standing:
        """It takes a look at every sender, so it serves for up to a second if no omission changes."""
        roster, slot = self._roster, ("standing", state.name)
        version = state.info.stamp, roster.revision, int(time.monotonic())
        return self._cache.get_or_make(slot, version, lambda: (standing_of(roster, state.name, state), 0))

    def forget_standing(self, stream: str) -> None:
        self._cache.discard(("standing", stream))

    def _merge(self, view: View, names: Names, reads: Reads) -> Pair:
        spec = view.state.info.spec
        index, columns = spec.find_pair(*names)
        cells = self._merger.of(view.state, reads)
        if half_life := view.selection.half_life:
            parts = {window.start: cells.part(keys, index) for window, keys in view.by_window.items()}
            parts[NO_TIME] = cells.part([key for key in view.keys if key.window == NO_TIME], index)
            return DecayedPair(spec, columns, parts, half_life)
        return CopulaSummary.of_pair(spec, cells.part(view.keys, index), columns, index)


def _pair_slot(view: View, names: Names) -> tuple[object, ...]:
    return "pair", view.state.name, view.selection, names


def _size(pair: Pair) -> int:
    """About the memory of a merged pair once its queries have built their tables."""
    part = pair.part
    held = part.tuples - part.summary.tuples
    # The tables have an entry for each two edges of the margins. Held rows add edges, up to a point.
    most = max(len(part.summary.x.edges), len(part.summary.y.edges))
    edges = max(most, min(2 * most + held, int(_EDGES_TIMES_EPSILON / pair.accuracy.epsilon)))
    return _BYTES_PER_TWO_EDGES * edges**2 + 2 * TUPLE_BYTES * part.tuples
