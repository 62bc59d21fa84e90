"""One column of a batch, and its way into a margin.

A margin depends on its own column alone. So all the pairs of a table that have a column, and lack the
same rows, have equal margins for it, and one search and one insert serve them all.
"""

import threading

import numpy as np

from copulastream.accuracy import Capacity
from copulastream.kernels.insert import insert
from copulastream.kernels.radix import find_again, find_in_margin
from copulastream.kernels.scan import scan
from copulastream.kernels.trees import Indexes
from copulastream.keys import Floats, Ints
from copulastream.state import RankList, Ranks

_UNWEIGHTED = np.empty(0, dtype=np.int64)
_DRIFT = 0.1
"""A batch drifts if its share of rows below some edge differs from the margin's by more than this."""


class Column:
    """The values of one column and the weights of their rows. Threads may share it."""

    def __init__(self, values: Floats, weights: Ints | None) -> None:
        self.values = np.ascontiguousarray(values)
        self.bits = self.values.view(np.int64)
        self.weights = _UNWEIGHTED if weights is None else np.ascontiguousarray(weights)
        self._lock = threading.RLock()
        self._scanned: tuple[int, int] | None = None
        self._searches: dict[tuple[Capacity, bytes], Search] = {}

    @property
    def has_gaps(self) -> bool:
        return self._scan()[0] > 0

    @property
    def is_whole(self) -> bool:
        return self._scan()[1] == 0

    def _scan(self) -> tuple[int, int]:
        if self._scanned is None:
            self._scanned = scan(self.values)
        return self._scanned

    def search(self, margin: Ranks, capacity: Capacity) -> "Search":
        """Where the rows fall in `margin`."""
        key = capacity, b"".join(each.tobytes() for each in margin)
        with self._lock:
            if key not in self._searches:
                self._searches[key] = Search(self.bits, self.weights, margin, capacity)
            return self._searches[key]


class Search:
    """The rows of a column, found in one margin. What follows from that is worked out once, on request."""

    def __init__(self, bits: Ints, weights: Ints, margin: Ranks, capacity: Capacity) -> None:
        self._bits, self._weights, self._margin, self._capacity = bits, weights, margin, capacity
        self._found = find_in_margin(margin, bits)
        self._lock = threading.RLock()
        self._after: Ranks | None = None
        self._slots_after: Indexes | None = None

        below = np.cumsum(self._found.entries[: len(margin.edges)], dtype=np.int64)
        self.has_outsiders = not margin.n or bool(below[0] > 0 or below[-1] < len(bits))
        """Whether a row lies outside the margin's range, as a missing value always does."""
        self.drifts = bool(margin.n and np.abs(below / len(bits) - margin.lo / margin.n).max() > _DRIFT)
        """Whether the rows are unlike those in the margin."""

    @property
    def slots(self) -> Indexes:
        """The slot of each row in the margin as it was."""
        return self._found.slot_of

    def margin_after(self) -> Ranks:
        """The margin with the rows in it, none of which may be missing."""
        with self._lock:
            if self._after is None:
                before = RankList.of(self._margin)
                after = insert(before, self._capacity, self._found, self._bits, self._weights, self.drifts)
                self._after = after.at(0)
            return self._after

    def slots_after(self) -> Indexes:
        """The slot of each row in `margin_after`."""
        with self._lock:
            if self._slots_after is None:
                self._slots_after = find_again(self.slots, self._margin, self.margin_after(), self._bits)
            return self._slots_after
