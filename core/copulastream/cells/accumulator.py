"""Rows on their way into the states of a cell."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from copulastream.cells.holding import count_usable, free_rows
from copulastream.cells.kept import Keeper
from copulastream.cells.spec import Spec
from copulastream.keys import Floats, Ints
from copulastream.parallel import spread
from copulastream.rows import Rows
from copulastream.state import PairState

if TYPE_CHECKING:
    from copulastream.kernels.pair import Growing

BATCH_ROWS = 2**17
"""Rows inserted at once. A split hands its bin's whole spread to the new edges, so batches are large."""


def batch_rows(spec: Spec) -> int:
    """The size of a cell's first batches. With very many pairs, rows stay the smaller form for longer."""
    return BATCH_ROWS * (1 + 4 * free_rows(spec) // 2**17)


def _doublings(spec: Spec) -> tuple[int, ...]:
    """After which batches their size doubles, which halves the work that is done on whole states.

    A first batch of one column takes about the memory of one pair's state. So where each column has many
    pairs, large batches add little to the whole, and come early.
    """
    if batch_rows(spec) > BATCH_ROWS:
        return ()
    return (1, 2, 3) if len(spec.pairs) >= 4 * len(spec.columns) else (4, 10)


class Moment(NamedTuple):
    """What an accumulator has at one moment. Nothing in it is changed afterwards."""

    summaries: tuple[PairState, ...]
    rows: Rows
    keeper: Keeper | None
    has_grown: bool = False
    """Whether batches went into the summaries, which then have more edges than they need at rest."""


class Accumulator:
    """The changing part of a cell: a state for each pair, and one buffer of the rows not yet in them.

    `add` inserts rows in batches of fixed sizes, however they arrive, and reading works on a copy.
    So the states depend on the rows and their order alone. One thread may use it at a time.
    """

    __slots__ = (
        "_batch_rows",
        "_batches",
        "_buffered",
        "_columns",
        "_counted",
        "_growing",
        "_is_lent",
        "_keeper",
        "_n",
        "_spec",
        "_summaries",
        "_values",
        "_weights",
    )

    def __init__(self, spec: Spec, start: Moment, n: int) -> None:
        """Go on from `start`, in which `n` rows are in at least one pair."""
        self._spec, self._summaries, self._keeper = spec, start.summaries, copy.copy(start.keeper)
        self._growing: list[Growing] = []
        self._batches, self._batch_rows = 0, batch_rows(spec)
        # The first rows make a full buffer, so the next ones go to a new one and these stay untouched.
        self._set_buffer(*start.rows)
        self._is_lent = True
        # `_n` takes in the first `_counted` rows of the buffer. The others are counted when someone asks.
        self._n, self._buffered, self._counted = n, start.rows.size, start.rows.size
        if self._buffered >= self._batch_rows:
            self._insert_buffer()

    def add(self, columns: Sequence[Floats], weights: Ints | None = None) -> None:
        """Add rows from float64 arrays of one length, with positive weights."""
        size, begin, lines = len(columns[0]), self._buffered, self._columns
        if len(lines) == 2 and weights is None and self._weights is None and size < len(lines[0]) - begin:
            # A few plain rows of a pair that fit the buffer as it is: here the calls cost more than the rows.
            self._buffered = end = begin + size
            lines[0][begin:end], lines[1][begin:end] = columns
            return
        if self.fills(size):
            # Inserting takes long enough to be interrupted, so it is done on a draft. That shares the
            # buffer, but writes only past the rows that are in it.
            draft = copy.copy(self)
            draft._keeper = copy.copy(self._keeper)
            columns, weights = draft._insert_whole_batches(columns, weights)
            for name in self.__slots__:
                setattr(self, name, getattr(draft, name))
        if len(columns[0]):
            self._buffer(columns, weights)

    def fills(self, size: int) -> bool:
        """Whether so many more rows would complete a batch."""
        return self._buffered + size >= self._batch_rows

    def _insert_whole_batches(
        self, columns: Sequence[Floats], weights: Ints | None
    ) -> tuple[Sequence[Floats], Ints | None]:
        """Insert each batch that these rows complete, and return the rows that are left."""
        while self.fills(len(columns[0])):
            end = self._batch_rows - self._buffered
            piece = [each[:end] for each in columns], None if weights is None else weights[:end]
            columns, weights = [each[end:] for each in columns], None if weights is None else weights[end:]
            if self._buffered:
                self._buffer(*piece)
                self._insert_buffer()
            else:
                self.add_at_once(*piece)
        return columns, weights

    def add_at_once(self, columns: Sequence[Floats], weights: Ints | None = None) -> None:
        """Insert rows as one batch, ahead of the buffered ones.

        This spares them a copy, but the states then depend on how the rows were cut.
        """
        if self._insert(columns, weights):
            self._n += len(columns[0]) if weights is None else int(weights.sum())
        else:
            self._n += count_usable(self._spec, columns, weights)

    @property
    def n(self) -> int:
        """The rows that are in at least one pair."""
        if self._counted < self._buffered:
            self._n += count_usable(self._spec, *self._rows(self._counted))
            self._counted = self._buffered
        return self._n

    def moment(self) -> Moment:
        """The present contents, which another thread may read whatever is added meanwhile."""
        # A buffer only grows at its end, and one that is lent is not filled a second time.
        self._is_lent = True
        return Moment(self._summaries, self._rows(), copy.copy(self._keeper), self._batches > 0)

    def fork(self) -> "Accumulator":
        """An accumulator that goes on exactly as this one would, and leaves this one as it is."""
        self._is_lent = True
        fork = copy.copy(self)
        fork._keeper = copy.copy(self._keeper)
        fork._set_buffer(*self._rows())
        return fork

    @property
    def nbytes(self) -> int:
        """About how much memory the buffer, the states and the kept rows take."""
        kept = self._keeper.kept.nbytes if self._keeper else 0
        return Rows(self._values, self._weights).nbytes + kept + sum(each.nbytes for each in self._summaries)

    def _rows(self, begin: int = 0) -> Rows:
        return Rows(self._values, self._weights).between(begin, self._buffered)

    def _set_buffer(self, values: Floats, weights: Ints | None) -> None:
        self._values, self._columns, self._weights = values, tuple(values), weights

    def _buffer(self, columns: Sequence[Floats], weights: Ints | None) -> None:
        begin, room = self._buffered, self._values.shape[1]
        end = begin + len(columns[0])
        if end > room:
            old, room = self._rows(), min(max(end, 2 * room), self._batch_rows)
            self._set_buffer(np.empty((len(columns), room)), None)
            self._values[:, :begin] = old.values
            if old.weights is not None:
                self._weights = np.concatenate([old.weights, np.ones(room - begin, np.int64)])
        for line, column in zip(self._columns, columns, strict=True):
            line[begin:end] = column
        if weights is not None and self._weights is None:
            self._weights = np.ones(room, np.int64)
        if self._weights is not None:
            self._weights[begin:end] = 1 if weights is None else weights
        self._buffered = end

    def _insert_buffer(self) -> None:
        uncounted = self._rows(self._counted)
        all_usable = self._insert(list(self._rows().values), self._rows().weights)
        self._n += uncounted.total if all_usable else count_usable(self._spec, *uncounted)
        self._buffered = self._counted = 0
        self._set_buffer(np.empty((len(self._columns), 0)) if self._is_lent else self._values, None)
        self._is_lent = False

    def _insert(self, columns: Sequence[Floats], weights: Ints | None) -> bool:
        """Put one batch into every state, and tell whether some pair took all its rows."""
        from copulastream.kernels.column import Column
        from copulastream.kernels.pair import Growing, grow

        before, shared = self._summaries, [Column(values, weights) for values in columns]
        pairs = list(zip(self._growing or map(Growing.of, before), self._spec.pair_positions, strict=True))
        self._growing = spread(
            lambda pair: grow(pair[0], *(shared[column] for column in pair[1])), pairs, "summarizing pairs"
        )
        self._summaries = tuple(each.state for each in self._growing)
        if self._keeper is not None:
            self._keeper.add(columns, weights)
        self._batches += 1
        if self._batches in _doublings(self._spec):
            self._batch_rows *= 2
        return any(old.skipped == new.skipped for old, new in zip(before, self._summaries, strict=True))
