"""Rows on their way into a state."""

from collections.abc import Callable
from functools import partial

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.errors import LimitExceededError
from copulastream.keys import Floats, Ints
from copulastream.state import MAX_ROWS, PairState

BATCH_ROWS = 2**17
"""Rows inserted at once. A split hands its bin's whole spread to the new edges, so batches are large."""

# A long stream doubles its batches, which halves the work that each does on the whole state.
_BATCHES_BEFORE_DOUBLING = 8
_GROWTH_BEFORE_COMBINE = 1.3


class Accumulator:
    """The changing part of a summary: a state, and a buffer of the rows that are not yet in it.

    `add` inserts rows in batches of fixed sizes, however they arrive, and reading works on a copy.
    So the state depends on the rows and their order alone. One thread may use it at a time.
    """

    def __init__(self, accuracy: Accuracy, state: PairState | None = None) -> None:
        self.accuracy = accuracy if state is None else state.accuracy
        self._settled = PairState.empty(accuracy) if state is None else state
        self._current: PairState | None = self._settled
        self._tuples_when_combined = self._settled.tuples
        self._given = self._settled.n + self._settled.skipped
        self._x: Floats = np.empty(0)
        self._y: Floats = np.empty(0)
        self._weights: Ints | None = None
        self._buffered = 0
        self._is_lent = False
        self._batches = 0
        self._batch_rows = BATCH_ROWS

    def add(self, x: Floats, y: Floats, weights: Ints | None = None) -> None:
        """Add rows from float64 arrays of one length, with counts from `inputs.as_weights`."""
        rows, begin = len(x), self._buffered
        given = self._given + (rows if weights is None else int(weights.sum()))
        if given > MAX_ROWS:
            raise LimitExceededError(f"a summary holds at most 2**53 rows, and this would make {given:,}")
        if weights is None and self._weights is None and 0 < rows < len(self._x) - begin:
            # A few plain rows that fit the buffer as it is: here the calls cost more than the rows.
            self._buffered = end = begin + rows
            self._x[begin:end], self._y[begin:end] = x, y
            self._given, self._current = given, None
            return
        if weights is not None and not weights.all():
            x, y, weights = x[weights > 0], y[weights > 0], weights[weights > 0]
        if len(x) == 0:
            return
        self._given = given
        self._current = None

        at = 0
        while at < len(x):
            part = slice(at, at + self._batch_rows - self._buffered)
            piece = x[part], y[part], None if weights is None else weights[part]
            at = part.stop
            if len(piece[0]) == self._batch_rows:
                self._settle(*piece)
                continue
            self._buffer(*piece)
            if self._buffered == self._batch_rows:
                self._settle(*self._pending())
                self._buffered, self._weights = 0, None
                if self._is_lent:
                    self._x, self._y, self._is_lent = np.empty_like(self._x), np.empty_like(self._y), False

    def add_at_once(self, x: Floats, y: Floats) -> int:
        """Insert rows as one batch, ahead of the buffered ones, and return how many were skipped.

        This spares them a copy, but the state then depends on how the rows were cut. The caller has
        checked that the summary can hold them.
        """
        skipped = self._settled.skipped
        self._settle(x, y, None)
        self._given, self._current = self._given + len(x), None
        return self._settled.skipped - skipped

    @property
    def state(self) -> PairState:
        """The state of all rows so far; the same object until more are added."""
        if self._current is None:
            self._current = _finished(self._settled, *self._pending())
        return self._current

    def snapshot(self) -> Callable[[], PairState]:
        """A function that makes the present `state` later, on any thread, whatever is added meanwhile."""
        if (current := self._current) is not None:
            return lambda: current
        # A buffer only grows at its end, and one that is lent is not filled a second time.
        self._is_lent = True
        return partial(_finished, self._settled, *self._pending())

    @property
    def skipped(self) -> int:
        x, y, weights = self._pending()
        missing = np.isnan(x) | np.isnan(y)
        return self._settled.skipped + int(
            np.count_nonzero(missing) if weights is None else weights[missing].sum()
        )

    @property
    def n(self) -> int:
        return self._given - self.skipped

    @property
    def nbytes(self) -> int:
        """About how much memory the buffer and the states take."""
        states = {self._settled, self._current or self._settled}
        return len(self._x) * (16 if self._weights is None else 24) + 24 * sum(each.tuples for each in states)

    def _pending(self) -> tuple[Floats, Floats, Ints | None]:
        held = self._buffered
        return self._x[:held], self._y[:held], None if self._weights is None else self._weights[:held]

    def _buffer(self, x: Floats, y: Floats, weights: Ints | None) -> None:
        begin = self._buffered
        end = begin + len(x)
        if end > len(self._x):
            self._grow(min(max(end, 2 * len(self._x)), self._batch_rows))
        self._x[begin:end] = x
        self._y[begin:end] = y
        if weights is not None and self._weights is None:
            self._weights = np.ones(len(self._x), dtype=np.int64)
        if self._weights is not None:
            self._weights[begin:end] = 1 if weights is None else weights
        self._buffered = end

    def _grow(self, size: int) -> None:
        x, y, weights = self._pending()
        self._x, self._y = np.empty(size), np.empty(size)
        self._x[: len(x)], self._y[: len(y)] = x, y
        if weights is not None:
            self._weights = np.empty(size, dtype=np.int64)
            self._weights[: len(weights)] = weights

    def _settle(self, x: Floats, y: Floats, weights: Ints | None) -> None:
        from copulastream.kernels.pair import combine_pair, insert_rows

        state = insert_rows(self._settled, x, y, weights)
        if state.tuples > _GROWTH_BEFORE_COMBINE * self._tuples_when_combined:
            state = combine_pair(state, growing=True)
            self._tuples_when_combined = state.tuples
        self._settled = state
        self._batches += 1
        if self._batches == _BATCHES_BEFORE_DOUBLING:
            self._batch_rows *= 2


def _finished(settled: PairState, x: Floats, y: Floats, weights: Ints | None) -> PairState:
    from copulastream.kernels.pair import combine_pair, insert_rows

    return combine_pair(insert_rows(settled, x, y, weights))
