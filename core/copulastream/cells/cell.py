"""One cell: the rows with one set of labels in one window, as summaries and as rows not yet folded in."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from copulastream.cells.accumulator import BATCH_ROWS, Accumulator, Moment, batch_rows
from copulastream.cells.batch import Batch
from copulastream.cells.holding import count_usable, free_rows, rows_are_smaller
from copulastream.cells.kept import Keeper, KeptRows, merge_kept
from copulastream.cells.spec import Spec
from copulastream.errors import CorruptSummaryError
from copulastream.keys import Floats, Ints
from copulastream.merging import check_rows, merge_parts
from copulastream.parallel import spread
from copulastream.part import Part
from copulastream.rows import PairRows, Rows
from copulastream.state import MAX_ROWS, PairState

_AT_ONCE = range(BATCH_ROWS, 8 * BATCH_ROWS + 1)
"""Batches of so many rows can go in as they are. The largest is a producer's full message of two columns."""


class Cell:
    """A summary of each pair, and the `rows` that are held beside them, once for all pairs.

    Each row is either in the summaries or held, never both. `n` rows are in at least one pair, and
    `skipped` rows in none. A cell is *settled* once it has folded its rows or found that holding them is
    smaller. Reading a cell that is being updated reads a settled copy, and changes nothing that follows.

    A cell is not thread-safe, but a `copy` that nobody updates can be read from any thread.
    """

    __slots__ = ("_growing", "_kept", "_n", "_rows", "_seen", "_settled", "_summaries", "salt", "spec")

    def __init__(
        self,
        spec: Spec,
        summaries: Sequence[PairState] | None = None,
        n: int = 0,
        skipped: int = 0,
        kept: KeptRows | None = None,
        rows: Rows | None = None,
        *,
        settled: bool = True,
    ) -> None:
        """`n` and `skipped` take in the held `rows`. `kept` is a sample of the folded rows alone."""
        self.spec = spec
        self.salt = 0
        """A hash of the cell's key, so that cells with equal rows choose their kept rows independently."""
        self._n, self._seen = n, n + skipped
        self._summaries = spec.empty_states if summaries is None else tuple(summaries)
        self._kept = kept
        self._rows = spec.no_rows if rows is None else rows
        # True if this cell is settled. Otherwise its settled copy, once that has been made.
        self._settled: Cell | bool = settled
        # The first update makes this, and it takes over: a cell that is only read needs no kernel.
        self._growing: Accumulator | None = None

    @staticmethod
    def of_rows(spec: Spec, batch: Batch) -> "Cell":
        """A cell that holds a copy of a batch's rows, however many. Merged into another, it adds them."""
        rows = Rows(np.array(batch.values), None if batch.weights is None else batch.weights.copy())
        n = count_usable(spec, *rows)
        cell = Cell(spec, None, n, rows.total - n, rows=rows, settled=False)
        cell.salt = batch.salt
        return cell

    @staticmethod
    def merge(cells: Iterable["Cell"], spec: Spec | None = None) -> "Cell":
        """A new cell with the rows of all, under the loosest of their specs and `spec`.

        Summaries are merged at once. Held rows are joined and stay held, if the spec allows that.
        """
        cells = [cell.readable for cell in cells]
        spec = Spec.loosest([*([spec] if spec else []), *(cell.spec for cell in cells)])
        n, seen = sum(cell._n for cell in cells), sum(cell._seen for cell in cells)
        check_rows(seen)
        summaries = kept = None
        if folded := [cell for cell in cells if cell.has_folded]:
            by_pair = list(zip(*(cell._summaries for cell in folded), strict=True))
            summaries = spread(partial(merge_parts, accuracy=spec.accuracy), by_pair, "merging pairs")
            kept = merge_kept([cell.folded_kept for cell in folded], spec.keep_rows)
        held = [cell._rows for cell in cells if cell._rows.size]
        merged = Cell(spec, summaries, n, seen - n, kept, Rows.join(held) if held else None, settled=False)
        merged.salt = next((cell.salt for cell in cells if cell.salt), 0)
        return merged if spec.hold_rows else merged.folded()

    @property
    def n(self) -> int:
        return self._n if self._growing is None else self._growing.n

    @property
    def skipped(self) -> int:
        return self._seen - self.n

    @property
    def seen(self) -> int:
        """All the rows, skipped ones included."""
        return self._seen

    @property
    def summaries(self) -> tuple[PairState, ...]:
        """The state of each pair for the rows that have been folded."""
        return self.readable._summaries

    @property
    def rows(self) -> Rows:
        """The rows that are held."""
        return self.readable._rows

    @property
    def held(self) -> int:
        """How many rows are held, whatever their weights."""
        return self.readable._rows.size

    @property
    def has_folded(self) -> bool:
        """Whether the summaries have seen any row."""
        first = self.readable._summaries[0]
        return bool(first.skipped or len(first.x.lo))

    def part(self, pair: int) -> Part:
        """The summary and the held rows of `spec.pairs[pair]`."""
        cell, (x, y) = self.readable, self.spec.pair_positions[pair]
        values, weights = cell._rows
        return Part(cell._summaries[pair], (PairRows(values[x], values[y], weights),) if values.size else ())

    def state(self, pair: int) -> PairState:
        """The state of `spec.pairs[pair]` for all the rows. With held rows, each call builds it anew."""
        return self.part(pair).state

    @property
    def states(self) -> tuple[PairState, ...]:
        return tuple(spread(self.readable.state, range(len(self.spec.pairs)), "summarizing pairs"))

    @property
    def folded_kept(self) -> KeptRows:
        """The kept rows among those that have been folded, which are the ones that are stored."""
        kept = self.readable._kept
        return KeptRows.empty(len(self.spec.columns)) if kept is None else kept

    @property
    def kept(self) -> KeptRows:
        """A uniform sample of up to `spec.keep_rows` of all the complete rows, folded or held."""
        return _kept_of(self.readable._moment()) or self.folded_kept

    @property
    def tuples(self) -> int:
        """The tuples of the summaries, and one for each held row."""
        return self.held + (sum(state.tuples for state in self.summaries) if self.has_folded else 0)

    @property
    def nbytes(self) -> int:
        """Roughly the memory in use, buffers included."""
        if self._growing is not None:
            return self._growing.nbytes + (self._settled.nbytes if isinstance(self._settled, Cell) else 0)
        summaries = sum(state.nbytes for state in self._summaries) if self.has_folded else 0
        return self._rows.nbytes + summaries + (0 if self._kept is None else self._kept.nbytes)

    def update(self, batch: Batch, *, any_order: bool = False) -> None:
        """Add a checked batch, such as one part of `Stage.split`. Its labels and times are not read.

        With `any_order`, a large batch goes in as it is, ahead of any buffered rows.
        """
        self.salt = batch.salt or self.salt
        at_once = any_order and len(batch) in _AT_ONCE and len(batch) > 4 * free_rows(self.spec)
        self.add(batch.values, batch.weights, at_once=at_once and batch.weights is None)

    def add(self, columns: Sequence[Floats], weights: Ints | None = None, *, at_once: bool = False) -> None:
        """Add rows from float64 arrays of one length, with counts from `inputs.as_weights`."""
        if weights is not None and not weights.all():
            columns, weights = [column[weights > 0] for column in columns], weights[weights > 0]
        seen = self._seen + (len(columns[0]) if weights is None else int(weights.sum()))
        if not self._seen < seen <= MAX_ROWS:
            check_rows(seen)
            return
        growing = self._growing or Accumulator(self.spec, self._moment(), self._n)
        if at_once:
            growing.add_at_once(columns, weights)
        else:
            growing.add(columns, weights)
        self._seen, self._settled = seen, False
        if self._growing is None:
            self._growing, self._summaries, self._rows, self._kept = growing, (), self.spec.no_rows, None

    def fills(self, size: int) -> bool:
        """Whether so many more rows would complete a batch, so that adding them takes a while."""
        if self._growing is None:
            return self._rows.size + size >= batch_rows(self.spec)
        return self._growing.fills(size)

    @property
    def readable(self) -> "Cell":
        """This cell or, if it is being updated, its settled copy. Nobody may update the result."""
        return self if self._growing is None else self.settled

    @property
    def settled(self) -> "Cell":
        """This cell if it is settled, or else its settled copy. Nobody may update the result."""
        if self._settled is False:
            if self._growing is None and self._rows.size <= free_rows(self.spec):
                self._settled = True
            else:
                self._settled = self.snapshot()()
        return self._settled if isinstance(self._settled, Cell) else self

    def copy(self) -> "Cell":
        """The cell as it is now, settled. States and rows are values, so the copy shares them."""
        cell = self.settled
        return cell._with(self.spec, cell._summaries, cell._kept, cell._rows)

    def fork(self) -> "Cell":
        """A cell that takes later updates exactly as this one would, and leaves this one as it is."""
        fork = copy.copy(self)
        fork._growing = self._growing and self._growing.fork()
        return fork

    def snapshot(self) -> Callable[[], "Cell"]:
        """A function that makes the present `copy` later, on any thread. This call itself is quick."""
        if self._settled is not False:
            return self.copy().copy
        counts = self._with(self.spec, (), None, None)
        return partial(counts._settle, self._moment() if self._growing is None else self._growing.moment())

    def folded(self) -> "Cell":
        """A copy that holds no rows. It has them in its summaries instead, and its kept rows stay."""
        cell = self.readable
        return cell._fold(cell._moment()) if cell._rows.size else cell.copy()

    def _with(
        self, spec: Spec, summaries: Sequence[PairState], kept: KeptRows | None, rows: Rows | None
    ) -> "Cell":
        """A settled cell of the same rows as this one, in another form."""
        n = self.n
        cell = Cell(spec, summaries, n, self._seen - n, kept, rows)
        cell.salt = self.salt
        return cell

    def _moment(self) -> Moment:
        keeper = None
        if self.spec.keep_rows:
            keeper = Keeper(self.folded_kept, self.spec.keep_rows, self._seen - self._rows.total, self.salt)
        return Moment(self._summaries, self._rows, keeper)

    def _settle(self, moment: Moment) -> "Cell":
        """The settled form of `moment`, which has the rows that this cell counts."""
        spec, (summaries, rows, keeper, has_grown) = self.spec, moment
        holding = self._with(spec, summaries, keeper.kept if keeper else None, rows)
        if rows.size <= free_rows(spec):
            if has_grown:
                holding._summaries = _inserted(spec, summaries, spec.no_rows)
            # A view of a few rows would keep the whole buffer of a long stream alive.
            holding._rows = Rows.copy_of(rows) if has_grown else rows
            return holding
        if not spec.hold_rows or holding.has_folded:
            return self._fold(moment)
        trial = holding.state(0)
        return holding if rows_are_smaller(spec, rows, trial) else self._fold(moment, trial)

    def _fold(self, moment: Moment, first: PairState | None = None) -> "Cell":
        """`moment` with all its rows in the summaries. `first` is the first of those, if it is known."""
        spec, states = self.spec, [] if first is None else [first]
        if spec.hold_rows and not moment.has_grown:
            holding = self._with(spec, moment.summaries, None, moment.rows)
            states += spread(holding.state, range(len(states), len(spec.pairs)), "summarizing pairs")
        else:
            states = list(_inserted(spec, moment.summaries, moment.rows))
        return self._with(spec, states, _kept_of(moment), None)

    def check_counts(self) -> None:
        """Raise CorruptSummaryError unless the counts, the pairs and the rows agree with each other."""
        cell = self.readable
        n, seen = cell._n, cell._seen
        if cell._rows.size:
            n, seen = n - count_usable(self.spec, *cell._rows), seen - cell._rows.total
        states = cell._summaries[:1] if cell._summaries is self.spec.empty_states else cell._summaries
        counts = [state.n for state in states]
        if cell._seen > MAX_ROWS or not max(counts) <= n <= sum(counts):
            raise CorruptSummaryError(
                f"a cell has folded {n} rows, but has pairs of {min(counts)} to {max(counts)} rows"
            )
        if n > seen or any(state.n + state.skipped != seen for state in states):
            raise CorruptSummaryError("the pairs of a cell have not seen the same number of rows")
        if cell._kept is not None:
            cell._kept.check(min(self.spec.keep_rows, max(counts)))


def _kept_of(moment: Moment) -> KeptRows | None:
    """The kept rows of `moment`, once its held rows have had their chance too."""
    if (keeper := copy.copy(moment.keeper)) is None:
        return None
    keeper.add(list(moment.rows.values), moment.rows.weights)
    return keeper.kept


def _inserted(spec: Spec, summaries: Sequence[PairState], rows: Rows) -> tuple[PairState, ...]:
    """`summaries` with `rows` in them, and without the edges that only a growing summary needs."""
    from copulastream.kernels.column import Column
    from copulastream.kernels.pair import combine_pair, insert_columns

    shared = [Column(values, rows.weights) for values in rows.values]

    def inserted(pair: int) -> PairState:
        x, y = spec.pair_positions[pair]
        return combine_pair(insert_columns(summaries[pair], shared[x], shared[y]))

    return tuple(spread(inserted, range(len(summaries)), "summarizing pairs"))
