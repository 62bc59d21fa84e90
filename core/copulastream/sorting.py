"""The state of rows that are all in memory, found by sorting. It needs NumPy alone, and no compiler.

The edges follow the kernels' rules, so that the result merges well with theirs: a bin that is too
full is cut at the roundest key among its values, until each part fits or holds a single value, which
then gets an atom. The invariant holds because every edge has its exact count as both lo and hi. So
no edge is in doubt, and a bin's spread is the very number of rows that was held against its capacity.
"""

import numpy as np
from numpy.typing import NDArray

from copulastream.accuracy import Accuracy, Capacity
from copulastream.keys import Floats, Ints, to_keys
from copulastream.rows import PairRows
from copulastream.state import PairState, RankList

# As in the kernels, a bin stays clear of its capacity's rounding error, and a full one leaves a few
# rows of room for later merges.
_INSIDE = 1 - 2.0**-40
_SPARE_ROWS = 4


def state_of_rows(rows: PairRows, accuracy: Accuracy, skipped: int = 0) -> PairState:
    """The state of `rows`, none of which lacks a value."""
    size = len(rows.x)
    if size == 0:
        return PairState.empty(accuracy, skipped)
    weights = np.ones(size, np.int64) if rows.weights is None else rows.weights
    x, y = to_keys(rows.x), to_keys(rows.y)
    by_x, by_y = np.argsort(x), np.argsort(y)
    margins = _summarize(
        np.concatenate([x[by_x], y[by_y]]),
        np.concatenate([weights[by_x], weights[by_y]]),
        np.array([0, size, 2 * size]),
        accuracy.margin_capacity,
    )

    # Each row is filed under the bin that holds its x. A stable sort by bin keeps each strip in order of y.
    edges = margins.at(0).edges
    start = np.searchsorted(x[by_x], edges, side="right")
    bin_of = np.empty(size, np.min_scalar_type(len(edges)))
    bin_of[by_x] = np.repeat(np.arange(len(edges) - 1), np.diff(start))
    filed = by_y[np.argsort(bin_of[by_y], kind="stable")]
    strips = _summarize(y[filed], weights[filed], start, accuracy.strip_capacity)
    whole = _all_whole(rows.x), _all_whole(rows.y)
    return PairState(accuracy, margins.at(0), margins.at(1), strips, skipped, whole)


def _all_whole(values: Floats) -> bool:
    return bool((np.floor(values) == values).all())


class _Runs:
    """The distinct keys of several sorted lists, laid end to end. A bin is a range of these runs."""

    def __init__(self, keys: Ints, weights: Ints, start: Ints, capacity: Capacity) -> None:
        is_first = np.ones(len(keys) + 1, dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:-1])
        is_first[start] = True
        first = np.flatnonzero(is_first)
        self.keys = keys[first[:-1]]
        self.start = np.searchsorted(first, start)
        self.list_of = np.repeat(np.arange(len(start) - 1), np.diff(self.start))
        self._before = np.concatenate([[0], np.cumsum(weights)])[first]
        self._offset = self._before[self.start[:-1]]
        self._n = np.diff(self._before[self.start])
        self._capacity = capacity

    def below(self, run: Ints, lists: Ints) -> Ints:
        """The rows of each of `lists` that come before a run."""
        return self._before[run] - self._offset[lists]

    def fit(self, begin: Ints, end: Ints) -> NDArray[np.bool_]:
        """Whether the runs from each `begin` up to its `end` may share a bin."""
        lists = self.list_of[begin]
        lo, hi, n = self.below(begin, lists), self.below(end, lists), self._n[lists]
        share, slope, floor = self._capacity
        room = _INSIDE * np.minimum(share * n, slope * (np.minimum(lo, n - hi) + floor * n))
        return hi - lo + np.minimum(hi - lo, _SPARE_ROWS) <= room

    def all_atoms(self) -> NDArray[np.bool_]:
        """Which lists are so short that no bin fits even one row."""
        return self._capacity.share * self._n < 2


def _summarize(keys: Ints, weights: Ints, start: Ints, capacity: Capacity) -> RankList:
    """The rank summary of each of the sorted lists keys[start[i]:start[i + 1]]."""
    runs = _Runs(keys, weights, start, capacity)
    pivots, roundness = _roundest(runs.keys, np.append(runs.keys[1:], runs.keys[-1] + 1))
    cuts = _cuts(runs, roundness)
    begin, end = cuts[:-1], cuts[1:]

    # A bin brings up to three edges: one just below its least value, its greatest value, and the round
    # key between it and the next bin. Only atoms and the ends of a list need the first two.
    lists = runs.list_of[begin]
    atom, first, last = ~runs.fit(begin, end), begin == runs.start[lists], end == runs.start[lists + 1]
    between_atoms = atom & np.append(atom[1:], True)
    wanted = np.column_stack([atom | first, atom | last, ~(last | between_atoms)])
    edges = np.column_stack([runs.keys[begin] - 1, runs.keys[end - 1], pivots[end - 1]])[wanted]
    counts = runs.below(np.column_stack([begin, end, end]), lists[:, None])[wanted]
    lists = np.repeat(lists, wanted.sum(axis=1))

    distinct = np.append(True, (edges[1:] != edges[:-1]) | (lists[1:] != lists[:-1]))
    counts = counts[distinct]
    return RankList(np.searchsorted(lists[distinct], np.arange(len(start))), edges[distinct], counts, counts)


def _cuts(runs: _Runs, roundness: Ints) -> Ints:
    """The runs at which bins begin, and then the number of runs. All bins of one depth are cut at once."""
    count, all_atoms = len(runs.keys), runs.all_atoms()
    is_cut = np.append(all_atoms[runs.list_of], True)
    is_cut[runs.start] = True
    # The largest of these scores in a range names the roundest gap there by its low bits.
    scores = roundness << 32 | np.arange(count)
    begin, end = runs.start[:-1][~all_atoms], runs.start[1:][~all_atoms]
    while True:
        over = (end - begin > 1) & ~runs.fit(begin, end)
        if not over.any():
            return np.flatnonzero(is_cut)
        begin, end = begin[over], end[over]
        cut = (np.maximum.reduceat(scores, _interleave(begin, end - 1))[::2] & 0xFFFF_FFFF) + 1
        is_cut[cut] = True
        begin, end = _interleave(begin, cut), _interleave(cut, end)


def _interleave(one: Ints, other: Ints) -> Ints:
    both = np.empty(2 * len(one), np.int64)
    both[::2], both[1::2] = one, other
    return both


def _roundest(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """The key with most trailing zero bits in each [low, high), and how many those are."""
    last = high - 1
    # The key agrees with `last` down to the highest bit in which that differs from low − 1.
    spare = (low - 1) ^ last
    for shift in (1, 2, 4, 8, 16, 32):
        spare |= spare >> shift
    spare >>= 1
    return last & ~spare, np.bitwise_count(spare.view(np.uint64)).astype(np.int64)
