"""Several cells read as one, which is how a table answers its questions."""

import threading
from collections.abc import Mapping
from functools import partial

from copulastream.cells.cell import Cell
from copulastream.cells.plan import arrange_cells, in_merging_order
from copulastream.cells.spec import CellKey, Spec
from copulastream.merging import merge_parts
from copulastream.part import Part
from copulastream.rows import PairRows, Rows

_CACHED_PAIRS = 128
"""Each pair's state takes about a megabyte, and a wide table has thousands."""


class Pool:
    """Cells that no longer change. Their held rows are joined once for all pairs. Threads may share it."""

    def __init__(self, spec: Spec, cells: Mapping[CellKey, Cell]) -> None:
        pieces = [cells[key].rows for key in in_merging_order(cells) if cells[key].held]
        self._held = Rows.join(pieces) if pieces else None
        self._folded = {key: cell.summaries for key, cell in cells.items() if cell.has_folded}
        self._spec, self._tree = spec, arrange_cells(cells) if self._folded else None
        self._parts: dict[int, Part] = {}
        self._lock = threading.Lock()

    @property
    def rows(self) -> Rows | None:
        """All the rows, or None if some of them are known only by their summaries."""
        return None if any(state.n for states in self._folded.values() for state in states) else self._held

    def part(self, pair: int) -> Part:
        """`spec.pairs[pair]` over all the cells."""
        part = self._parts.get(pair) or self._merge(pair)
        with self._lock:
            part = self._parts.setdefault(pair, part)
            if len(self._parts) > _CACHED_PAIRS:
                del self._parts[next(iter(self._parts))]
        return part

    def _merge(self, pair: int) -> Part:
        spec, empty = self._spec, self._spec.empty_states
        summary = empty[pair]
        if self._tree is not None:
            merge = partial(merge_parts, accuracy=spec.accuracy)
            summary = self._tree.fold(lambda key: self._folded.get(key, empty)[pair], merge)
        if self._held is None:
            return Part(summary)
        (x, y), (values, weights) = spec.pair_positions[pair], self._held
        return Part(summary, (PairRows(values[x], values[y], weights),))
