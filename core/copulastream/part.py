"""One pair of columns of some cells: the summary of the rows that were folded, and the rows that are held."""

import threading
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.cancellation import check_cancelled
from copulastream.exact import Bracket, Measure, Ranked, ranked_columns
from copulastream.merging import check_rows, merge_parts
from copulastream.rows import PairRows
from copulastream.sorting import state_of_rows
from copulastream.state import PairState

_MOST_SORTED = 2**17
"""From this many rows on, the kernels are worth loading."""
_MOST_AT_ONCE = 2**18


class Part:
    """A `summary`, and held rows in any number of `pieces`. It never changes, and threads may share it."""

    __slots__ = ("_exact", "_lock", "_ranked", "_rows", "_state", "pieces", "summary")

    def __init__(
        self,
        summary: PairState,
        pieces: tuple[PairRows, ...] = (),
        ranked: Callable[[], list[Ranked] | None] | None = None,
    ) -> None:
        """`ranked` may give the ranks of the two held columns, where pairs share the work of finding them."""
        self._ranked = ranked
        self._exact: dict[Measure, Bracket | None] = {}
        self.summary = summary
        self.pieces = pieces
        self._rows: PairRows | None = None
        self._state = None if pieces else summary
        self._lock = threading.Lock()

    @staticmethod
    def merge(parts: Iterable["Part"], accuracy: Accuracy) -> "Part":
        """The rows of all `parts`, at `accuracy` unless one is looser. Their held rows are not copied."""
        parts = list(parts)
        summary = merge_parts([part.summary for part in parts], accuracy)
        return Part(summary, tuple(piece for part in parts for piece in part.pieces))

    @property
    def held(self) -> PairRows:
        """The held rows that have both values."""
        if self._rows is None:
            self._rows = PairRows.join(self.pieces).complete()
        return self._rows

    @property
    def rows(self) -> PairRows | None:
        """All the rows that have both values, or None if some of them are known only by the summary."""
        return None if self.summary.n or not self.pieces else self.held

    @property
    def n(self) -> int:
        return self.summary.n + self.held.total

    @property
    def skipped(self) -> int:
        return self.summary.skipped + sum(piece.total for piece in self.pieces) - self.held.total

    @property
    def tuples(self) -> int:
        """The tuples of the summary, and one for each held row."""
        return self.summary.tuples + sum(len(piece.x) for piece in self.pieces)

    @property
    def nbytes(self) -> int:
        """The memory of the summary and the held rows."""
        return self.summary.nbytes + 16 * sum(len(piece.x) for piece in self.pieces)

    def exactly(self, measure: Measure) -> Bracket | None:
        """A measure of `exact.py`, or None unless there are rows, all are held, and they are few enough."""
        if self.summary.n or not self.pieces:
            return None
        if measure not in self._exact:
            ranked = (self._ranked and self._ranked()) or ranked_columns(self.held)
            self._exact[measure] = measure(*ranked) if ranked else None
        return self._exact[measure]

    @property
    def state(self) -> PairState:
        """The state of all the rows, which the verbs read. It is built on first use."""
        with self._lock:
            if self._state is None:
                self._state = self._fold()
            return self._state

    def _fold(self) -> PairState:
        rows, skipped = self.held, self.skipped
        check_rows(self.n + skipped)
        if not self.summary.n and len(rows.x) < _MOST_SORTED:
            return state_of_rows(rows, self.summary.accuracy, skipped)
        state = self.summary.with_skipped(skipped)
        if not len(rows.x):
            return state

        from copulastream.kernels.pair import combine_pair, insert_rows

        for batch in _batches(rows):
            check_cancelled()
            state = insert_rows(state, *batch)
        return combine_pair(state)


def _batches(rows: PairRows) -> Iterator[PairRows]:
    """Very many rows go in as an even sample and then the rest.

    The sample sets nearly all the edges, so most of the other rows are only counted. Consecutive batches
    would be as quick, but held rows come cell by cell, and each unlike cell would add doubt to the edges.
    """
    if len(rows.x) <= _MOST_AT_ONCE:
        yield rows
        return
    sampled = np.zeros(len(rows.x), dtype=bool)
    sampled[:: -(-len(rows.x) // _MOST_SORTED)] = True
    yield rows.take(sampled)
    yield rows.take(~sampled)
