"""What a query sees: some cells of one committed state of a stream."""

import time
from collections.abc import Hashable, Iterable
from copy import copy
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Protocol

from copulastream.cells.grouping import group_keys, keys_by_window
from copulastream.cells.selection import Group, Selection
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME, Window
from copulastream.estimate import Coverage
from copulastream.part import Part
from copulastream.periods import Periods, gather
from copulastream.summary import CopulaSummary
from copulastream.table.decayed import DecayedPair
from copulastream.table.summary import TableSummary
from copulastream_server.aggregator.index import StreamState, count_sources
from copulastream_server.aggregator.served import ServedTable
from copulastream_server.aggregator.standing import Standing
from copulastream_server.lineage import distinct

Names = tuple[str | None, str | None]
"""The columns of a pair, as a query names them."""
Pair = CopulaSummary | DecayedPair


class View:
    """The cells that a selection picks from one state, and their totals. It never changes."""

    def __init__(self, state: StreamState, selection: Selection, among: Iterable[CellKey] | None = None):
        """`among`, if given, holds every cell that the selection picks."""
        self.state, self.selection = state, selection
        self.spec, self.rolled = selection.spec_of(state.info.spec), state.info.rolled
        self.selected = selection.filter(
            state.info.spec, state.entries if among is None else among, self.rolled
        )
        entries = [state.entries[key] for key in self.selected]
        self.keys = tuple(sorted(k for k, entry in zip(self.selected, entries, strict=True) if entry.seen))
        """The selected cells that have seen rows, in order."""
        self.n = sum(entry.n for entry in entries)
        self.skipped = sum(entry.seen for entry in entries) - self.n
        self.decoded_bytes = sum(entry.decoded_bytes for entry in entries)
        newest = max((entry.stamp for entry in entries), default=0)
        self.version: Hashable = len(entries), newest, state.info.spec, self.rolled
        """Equal for two views of one selection exactly when their cells are the same."""
        self._sources = count_sources(entries)
        self._omissions = state.omissions(entries)
        self._starts = sorted({key.window for key in self.keys} - {NO_TIME})

    def at(self, later: StreamState) -> "View":
        """The view of the same selection in a later state. It is quick if none of its cells has changed."""
        spec, stamp = self.state.info.spec, self.state.info.stamp
        same_cells = later.info.thinned <= stamp and later.info.spec == spec
        if not same_cells or self.selection.filter(spec, later.changed_after(stamp), self.rolled):
            return View(later, self.selection)
        moved = copy(self)
        moved.state = later
        return moved

    @cached_property
    def by_window(self) -> dict[Window, list[CellKey]]:
        """The keys in each window that has seen rows."""
        return keys_by_window(self.spec, self.keys, self.rolled)

    def coverage(self, rows: int, standing: Standing) -> Coverage:
        since = until = None
        if self._starts and (windows := self.state.info.spec.windows):
            since = datetime.fromtimestamp(self._starts[0], windows.zone)
            until = datetime.fromtimestamp(self.rolled.around(windows, self._starts[-1]).end, windows.zone)
        left_out = distinct(self._omissions + standing.omissions)
        heard = standing.quietest_heard
        return Coverage(
            rows=rows,
            sources=self._sources,
            complete=not left_out,
            left_out=left_out,
            windows=len(self.by_window if self.selection.window else self._starts),
            since=since,
            until=until,
            quietest_seconds=None if heard is None else max(0.0, time.time() - heard),
            pending_rows=standing.pending_rows,
        )


class Supplier(Protocol):
    """Where the snapshots of one query get what a view does not hold."""

    def pair(self, view: View, names: Names) -> Pair: ...
    def table(self, view: View) -> TableSummary: ...
    def standing(self, state: StreamState) -> Standing: ...


class Snapshot(ServedTable):
    """A view that answers as a table does. Its pairs, groups and coverage are all of one state.

    It is valid only inside the call of `Views.read` that gave it. Nobody may update the summaries
    that it hands out, since other queries share them.
    """

    def __init__(self, view: View, supplier: Supplier) -> None:
        self._view, self._supplier = view, supplier

    @property
    def spec(self) -> Spec:
        return self._view.spec

    @property
    def half_life(self) -> str | None:  # type: ignore[override]
        return self._view.selection.half_life

    @property
    def n(self) -> int:
        return self._view.n

    @property
    def skipped(self) -> int:
        return self._view.skipped

    @property
    def selection(self) -> Selection:
        return self._view.selection

    @property
    def keys(self) -> tuple[CellKey, ...]:
        """The selected cells that have seen rows, in order."""
        return self._view.keys

    def coverage(self, rows: int | None = None) -> Coverage:
        """What an answer covers that rests on all the rows, or on `rows` of them."""
        standing = self._supplier.standing(self._view.state)
        return self._view.coverage(self.n if rows is None else rows, standing)

    def pair(self, first: str | None = None, second: str | None = None) -> Pair:
        """The merge of one pair over the selected cells."""
        shared = self._supplier.pair(self._view, (first, second))
        if self.spec.windows is None or isinstance(shared, DecayedPair):
            return shared
        pair = CopulaSummary.from_part(
            shared.part, shared.columns, shared.transposed, hold_rows=self.spec.hold_rows
        )
        pair.periods = Periods(lambda: self._in_periods((first, second)))
        return pair

    def _in_periods(self, names: Names) -> list[Part]:
        rows, parts = self.rows_by_window(), []
        windows = {CellKey((), window.start): window for window in rows}
        for keys in gather({key: rows[window] for key, window in windows.items()}):
            period = self.within(Window(windows[keys[0]].start, windows[keys[-1]].end))
            parts.append(self._supplier.pair(period._view, names).part)
        return parts

    def table(self) -> TableSummary:
        """The selected cells, decoded, within the limit `summary_bytes`."""
        return self._supplier.table(self._view)

    def groups(self, *by: str) -> dict[Group, "Snapshot"]:
        """A snapshot for each value of a label, or for each "window", in order."""
        state, with_rows = self._view.state, set(self.keys)
        selected, rolled = self._view.selected, self._view.rolled
        # A cell without rows makes no group, but what was left out of it concerns its group's coverage.
        return {
            group: Snapshot(View(state, self.selection & narrower, keys), self._supplier)
            for group, (narrower, keys) in group_keys(self.spec, selected, by, rolled).items()
            if not with_rows.isdisjoint(keys)
        }

    def group_keys(self, by: tuple[str, ...]) -> dict[Group, tuple[Selection, list[CellKey]]]:
        return group_keys(self.spec, self.keys, by, self._view.rolled)

    def rows_by_window(self) -> dict[Window, int]:
        entries = self._view.state.entries
        return {window: sum(entries[key].n for key in keys) for window, keys in self._view.by_window.items()}

    def within(self, period: Window) -> "Snapshot":
        """The rows of some whole windows, without decay."""
        selection = replace(self.selection & Selection((), *period), half_life=None)
        return Snapshot(View(self._view.state, selection, self.keys), self._supplier)

    def other(self, selection: Selection) -> "Snapshot":
        """Another selection from the whole stream, in the same state."""
        return Snapshot(View(self._view.state, selection), self._supplier)
