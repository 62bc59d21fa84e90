"""What a summary of one pair of columns holds. States are values: nothing changes one in place."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.keys import Ints

MAX_ROWS = 2**53
"""The most rows in a summary. Up to here a count is exact as a float64 too."""
TUPLE_BYTES = 24
"""The memory of one tuple: its edge, lo and hi."""


class Ranks(NamedTuple):
    """A rank summary: rising keys `edges`, with lo[i] ≤ #{values ≤ edges[i]} ≤ hi[i].

    Bin i is (edges[i], edges[i + 1]], and its spread is hi[i + 1] − lo[i]. An atom is a bin of
    a single key. `lo` and `hi` never fall; both are 0 at the first edge and the number of rows
    at the last. Without rows there are no edges.
    """

    edges: Ints
    lo: Ints
    hi: Ints

    @property
    def n(self) -> int:
        return int(self.lo[-1]) if len(self.lo) else 0


class RankList(NamedTuple):
    """Rank summaries laid end to end: summary i is the slice start[i]:start[i + 1] of each array."""

    start: Ints
    edges: Ints
    lo: Ints
    hi: Ints

    @staticmethod
    def of(ranks: Ranks) -> "RankList":
        """The list that holds `ranks` alone."""
        return RankList(np.array([0, len(ranks.edges)], dtype=np.int64), *ranks)

    def at(self, i: int) -> Ranks:
        part = slice(self.start[i], self.start[i + 1])
        return Ranks(self.edges[part], self.lo[part], self.hi[part])


class Weighing(NamedTuple):
    """The rows behind a state whose counts are weights, as they are under decay."""

    n: int
    skipped: int
    effective: float
    """So many rows of equal weight would have the same sampling error: (Σw)² / Σw², after Kish."""
    heaviest: int
    """The weight of a row of the newest window."""


@dataclass(frozen=True, eq=False)
class PairState:
    """The copula summary of rows (x, y).

    `x` is the paper's S(1) and `y` the y margin; the end edges of each are the key of its minimum
    less one and the key of its maximum. Strip i, the paper's S(2), summarizes the y of the
    x.lo[i + 1] − x.lo[i] rows filed under bin i of `x`, and may be empty. Its end edges enclose
    those rows, but need not touch them. A row is filed in one strip, whose bin ends at or above
    its x, though not always in the bin that holds x: a split leaves old rows on the right.

    `whole` tells, for x and for y, whether every value so far was a whole number (or infinite).
    """

    accuracy: Accuracy
    x: Ranks
    y: Ranks
    strips: RankList
    skipped: int = 0
    whole: tuple[bool, bool] = (True, True)
    weighing: Weighing | None = None
    """Set only in a state that is asked questions, and never merged or stored."""

    @staticmethod
    def empty(accuracy: Accuracy, skipped: int = 0) -> "PairState":
        nothing = Ranks(*np.empty((3, 0), dtype=np.int64))
        return PairState(accuracy, nothing, nothing, RankList(np.zeros(1, dtype=np.int64), *nothing), skipped)

    @property
    def n(self) -> int:
        return self.x.n

    @property
    def rows(self) -> int:
        """`n`, unless that is a weight."""
        return self.weighing.n if self.weighing else self.n

    @property
    def tuples(self) -> int:
        return len(self.x.edges) + len(self.y.edges) + len(self.strips.edges)

    @property
    def nbytes(self) -> int:
        return TUPLE_BYTES * self.tuples

    def with_skipped(self, skipped: int) -> "PairState":
        return self if skipped == self.skipped else replace(self, skipped=skipped)
