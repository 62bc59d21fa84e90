"""Several cells read as one, which is how a table answers its questions."""

import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from copulastream.cells.cell import Cell
from copulastream.cells.plan import arrange_cells, in_merging_order
from copulastream.cells.spec import CellKey, Spec
from copulastream.exact import MOST_ROWS, Ranked, ranked
from copulastream.merging import merge_parts
from copulastream.part import Part
from copulastream.periods import Periods, gather
from copulastream.rows import PairRows, Rows
from copulastream.state import PairState

# A wide table has thousands of pairs. Each takes about a megabyte for its state, and may copy the held rows.
_CACHED_PAIRS, _CACHED_ROWS = 128, 2**23


class _Contents(NamedTuple):
    """What a pool reads of a cell. Unlike the cell, these values do not change with later updates."""

    n: int
    held: int
    rows: Rows
    has_folded: bool
    summaries: Sequence[PairState]


class Pool:
    """Cells that no longer change. Their held rows are joined once for all pairs. Threads may share it."""

    def __init__(self, spec: Spec, cells: Mapping[CellKey, Cell | _Contents]) -> None:
        pieces = [cells[key].rows for key in in_merging_order(cells) if cells[key].held]
        self._held = Rows.join(pieces) if pieces else None
        self._folded = {key: cell.summaries for key, cell in cells.items() if cell.has_folded}
        self._spec, self._tree = spec, arrange_cells(cells) if self._folded else None
        self._parts: dict[int, Part] = {}
        self._ranks = _Ranks(self._held)
        self._most_parts = min(_CACHED_PAIRS, 2 + _CACHED_ROWS // (self._held.size if self._held else 1))
        self._lock = threading.Lock()
        self._in_windows = {
            key: _Contents(cell.n, cell.held, cell.rows, cell.has_folded, cell.summaries)
            for key, cell in (cells.items() if spec.windows else ())
        }

    @property
    def rows(self) -> Rows | None:
        """All the rows, or None if some of them are known only by their summaries."""
        return None if any(state.n for states in self._folded.values() for state in states) else self._held

    def part(self, pair: int) -> Part:
        """`spec.pairs[pair]` over all the cells."""
        part = self._parts.get(pair) or self._merge(pair)
        with self._lock:
            part = self._parts.setdefault(pair, part)
            if len(self._parts) > self._most_parts:
                del self._parts[next(iter(self._parts))]
        return part

    def periods(self, pair: int) -> Periods | None:
        """`spec.pairs[pair]` in runs of consecutive windows, if there are windows."""
        cells = self._in_windows

        def merge() -> list[Part]:
            periods = gather({key: cell.n for key, cell in cells.items()})
            return [Pool(self._spec, {key: cells[key] for key in keys}).part(pair) for keys in periods]

        return Periods(merge) if cells else None

    def _merge(self, pair: int) -> Part:
        spec, empty = self._spec, self._spec.empty_states
        summary = empty[pair]
        if self._tree is not None:
            merge = partial(merge_parts, accuracy=spec.accuracy)
            summary = self._tree.fold(lambda key: self._folded.get(key, empty)[pair], merge)
        if self._held is None:
            return Part(summary)
        (x, y), (values, weights) = spec.pair_positions[pair], self._held
        return Part(summary, (PairRows(values[x], values[y], weights),), partial(self._ranks.of, x, y))


class _Ranks:
    """The ranks in each column of some rows, found once for all the pairs that ask for them."""

    def __init__(self, rows: Rows | None) -> None:
        self._rows = rows if rows and rows.total <= MOST_ROWS else None
        self._found: dict[int, Ranked] = {}

    def of(self, *columns: int) -> list[Ranked] | None:
        if self._rows is None:
            return None
        for column in columns:
            if column not in self._found:
                self._found[column] = ranked(self._rows.values[column], self._rows.weights)
        return [self._found[column] for column in columns]
