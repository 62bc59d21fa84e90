"""One cell: a summary of each pair, and the kept rows, for one set of labels and one window."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from copulastream.accumulator import BATCH_ROWS, Accumulator
from copulastream.cells.batch import Batch
from copulastream.cells.kept import Keeper, KeptRows, merge_kept
from copulastream.cells.plan import arrange_cells, merge_parts
from copulastream.cells.spec import CellKey, Spec
from copulastream.errors import CorruptSummaryError, LimitExceededError
from copulastream.state import MAX_ROWS, PairState

TUPLE_BYTES = 24
"""The memory of one tuple: its edge, lo and hi."""

_AT_ONCE = range(BATCH_ROWS, 8 * BATCH_ROWS + 1)
"""Batches of so many rows can go in as they are. The largest is a producer's full message of two columns."""


class Cell:
    """The summaries of some rows. `n` rows are in at least one pair, and `skipped` rows in none.

    A cell is not thread-safe, but a `copy` that nobody updates can be read from any thread.
    """

    __slots__ = ("_accumulators", "_keeper", "_kept", "_states", "n", "skipped", "spec")

    def __init__(
        self,
        spec: Spec,
        states: Sequence[PairState] | None = None,
        n: int = 0,
        skipped: int = 0,
        kept: KeptRows | None = None,
    ) -> None:
        self.spec = spec
        self.n = n
        self.skipped = skipped
        self._kept = KeptRows.empty(len(spec.columns)) if kept is None else kept
        self._states = (
            (PairState.empty(spec.accuracy),) * len(spec.pairs) if states is None else tuple(states)
        )
        # The first update makes these, and they take over: a cell that is only read needs no kernel.
        self._accumulators: list[Accumulator] = []
        self._keeper: Keeper | None = None

    def state(self, pair: int) -> PairState:
        """The state of `spec.pairs[pair]`."""
        return self._accumulators[pair].state if self._accumulators else self._states[pair]

    @property
    def states(self) -> tuple[PairState, ...]:
        return tuple(self.state(pair) for pair in range(len(self.spec.pairs)))

    @property
    def kept(self) -> KeptRows:
        return self._kept if self._keeper is None else self._keeper.kept

    @property
    def nbytes(self) -> int:
        """Roughly the memory in use, buffers included."""
        buffered = sum(each.nbytes for each in self._accumulators) + (self._keeper or self._kept).nbytes
        return buffered + TUPLE_BYTES * sum(state.tuples for state in self._states)

    def update(self, batch: Batch, *, any_order: bool = False) -> None:
        """Add a checked batch, such as one part of `Batch.split`. Its labels and times are not read.

        With `any_order`, a large batch goes in as it is, ahead of any buffered rows.
        """
        total, seen = batch.total, self.n + self.skipped
        check_rows(seen + total)
        if not self._accumulators:
            self._accumulators = [Accumulator(self.spec.accuracy, state) for state in self._states]
            self._states = ()
            if self.spec.keep_rows:
                self._keeper = Keeper(self._kept, self.spec.keep_rows, seen)
                self._kept = KeptRows.empty(len(self.spec.columns))
        at_once, all_taken = any_order and batch.weights is None and len(batch) in _AT_ONCE, False
        for accumulator, (x, y) in zip(self._accumulators, self.spec.pair_positions, strict=True):
            if at_once:
                all_taken |= accumulator.add_at_once(batch.values[x], batch.values[y]) == 0
            else:
                accumulator.add(batch.values[x], batch.values[y], batch.weights)
        taken = total if all_taken else total - self._rows_in_no_pair(batch)
        self.n += taken
        self.skipped += total - taken
        if self._keeper is not None:
            self._keeper.add(batch)

    def _rows_in_no_pair(self, batch: Batch) -> int:
        unused = None
        for x, y in self.spec.pair_positions:
            missing = np.isnan(batch.values[x]) | np.isnan(batch.values[y])
            unused = missing if unused is None else unused & missing
            if not (rows := np.count_nonzero(unused)):
                break
        return int(rows if batch.weights is None else batch.weights[unused].sum())

    def copy(self) -> "Cell":
        """The cell as it is now. States are values, so the copy shares them."""
        return Cell(self.spec, self.states, self.n, self.skipped, self.kept)

    def snapshot(self) -> Callable[[], "Cell"]:
        """A function that makes the present `copy` later, on any thread. This call itself is quick."""
        spec, states, rest = self.spec, self._states, (self.n, self.skipped, self.kept)
        makers = [accumulator.snapshot() for accumulator in self._accumulators]
        return lambda: Cell(spec, states or [make() for make in makers], *rest)

    @staticmethod
    def merge(cells: Iterable["Cell"], spec: Spec | None = None) -> "Cell":
        """A new cell with the rows of all, merged at once, under the loosest of their specs and `spec`."""
        cells = list(cells)
        spec = Spec.loosest([*([spec] if spec else []), *(cell.spec for cell in cells)])
        if not cells:
            return Cell(spec)
        n, skipped = sum(cell.n for cell in cells), sum(cell.skipped for cell in cells)
        check_rows(n + skipped)
        states = [merge_parts(parts, spec.accuracy) for parts in zip(*(c.states for c in cells), strict=True)]
        return Cell(spec, states, n, skipped, merge_kept([cell.kept for cell in cells], spec.keep_rows))

    def check_counts(self) -> None:
        """Raise CorruptSummaryError unless the counts, the pairs and the kept rows agree with each other."""
        states, (priorities, rows) = self.states, self.kept
        counts = [state.n for state in states]
        if self.n + self.skipped > MAX_ROWS or not max(counts) <= self.n <= sum(counts):
            raise CorruptSummaryError(
                f"a cell of {self.n} rows has pairs of {min(counts)} to {max(counts)} rows"
            )
        if any(state.n + state.skipped != self.n + self.skipped for state in states):
            raise CorruptSummaryError("the pairs of a cell have not seen the same number of rows")
        if len(rows) > min(self.spec.keep_rows, *counts):
            raise CorruptSummaryError(f"a cell keeps {len(rows)} rows, more than it may")
        if len(rows) and (
            np.isnan(rows).any()
            or not (np.isfinite(priorities).all() and (np.diff(priorities, prepend=0) >= 0).all())
        ):
            raise CorruptSummaryError("the kept rows of a cell are incomplete or out of order")


def merge_pair(spec: Spec, cells: Mapping[CellKey, Cell], pair: int) -> PairState:
    """The state of `spec.pairs[pair]` over all of `cells`."""
    return arrange_cells(cells).fold(
        lambda key: cells[key].state(pair), lambda states: merge_parts(states, spec.accuracy)
    )


def check_rows(rows: int) -> None:
    """Refuse a count of rows, skipped ones included, that a summary cannot hold."""
    if rows > MAX_ROWS:
        raise LimitExceededError(f"{rows:,} rows are past a summary's limit of {MAX_ROWS:,}")
