"""What the strips say for certain: bounds on the rows below each pair of cuts, and in any box."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from copulastream.keys import Ints
from copulastream.queries.margin import Margin
from copulastream.state import RankList

MAX_BINS = 4096
"""A margin with more bins is thinned, which keeps the tables in memory and only widens bounds."""

Table = NDArray[np.signedinteger]


class RowBounds(NamedTuple):
    """Bounds on a number of rows."""

    lo: Ints
    hi: Ints


class Counts:
    """Of the rows filed left of x's cut i, from lo[i, j] to hi[i, j] lie below y's cut j.

    Exactly x.lo[i] rows are filed left of cut i, and all of them lie below it. At most
    `strays[i]` more lie below it and are filed to its right. Both tables are running sums over
    the strips, so the difference of two rows of a table bounds the strips between them.
    """

    def __init__(self, x: Margin, y: Margin, strips: RankList) -> None:
        self.x, self.y = x.at(x.spaced_cuts(MAX_BINS)), y.at(y.spaced_cuts(MAX_BINS))
        self.n = x.n
        self.strays = self.x.hi - self.x.lo

        sizes = np.diff(strips.start)
        row = np.searchsorted(self.x.edge, np.arange(len(sizes)), side="right").repeat(sizes)[1:]
        below, above = self.y.cuts_around(strips.edges)
        # A strip's lo at an edge holds at each cut that has all rows up to that edge below it.
        # Its hi at an edge holds until a cut can have a row past that edge below it.
        self.lo = self._running_sums(row, above[1:], np.diff(strips.lo))
        self.hi = self._running_sums(row, np.minimum(below[:-1] + 1, self.y.bins), np.diff(strips.hi))

    def _running_sums(self, row: Ints, column: Ints, steps: Ints) -> Table:
        table = np.zeros((self.x.bins + 1, self.y.bins + 1), dtype=np.int32 if self.n < 2**30 else np.int64)
        # Counts fall only from the end of one strip to the start of the next, which is no step.
        np.add.at(table.reshape(-1), row * table.shape[1] + column, np.maximum(steps, 0).astype(table.dtype))
        np.cumsum(table, axis=1, out=table)
        return np.cumsum(table, axis=0, out=table)

    def at_least(self, x_after: Ints, x_upto: Ints, y_after: Ints, y_upto: Ints) -> Ints:
        """The fewest rows whose keys can lie in (x_after, x_upto] × (y_after, y_upto].

        Shrink the box to cuts. A row filed between its x cuts lies between them, unless it is a
        stray of the left one.
        """
        left, right = self.x.cut_above(x_after), self.x.cut_below(x_upto)
        bottom, top = self.y.cut_above(y_after), self.y.cut_below(y_upto)
        filed = self.filed(left, right, bottom, top).lo
        return np.where((left < right) & (bottom < top), np.maximum(filed - self.strays[left], 0), 0)

    def at_most(self, x_after: Ints, x_upto: Ints, y_after: Ints, y_upto: Ints) -> Ints:
        """The most rows whose keys can lie in (x_after, x_upto] × (y_after, y_upto].

        Grow the box to cuts. A row between its x cuts is filed between them, or is a stray of
        the right one. Nor can the box hold more rows than its y range does.
        """
        left, right = self.x.cut_below(x_after), self.x.cut_above(x_upto)
        bottom, top = self.y.cut_below(y_after), self.y.cut_above(y_upto)
        filed = self.filed(left, right, bottom, top).hi
        most = np.minimum(filed + self.strays[right], self.y.hi[top] - self.y.lo[bottom])
        return np.where((x_after < x_upto) & (y_after < y_upto) & (left < right) & (bottom < top), most, 0)

    def filed(self, left: Ints, right: Ints, bottom: Ints, top: Ints) -> RowBounds:
        """The rows filed between two x cuts that lie between two y cuts."""
        under, through = self.below(left, right, bottom), self.below(left, right, top)
        return RowBounds(through.lo - under.hi, through.hi - under.lo)

    def below(self, left: Ints | int, right: Ints, cut: Ints) -> RowBounds:
        """The rows filed between two x cuts that lie below a y cut."""
        lo, hi = (table[right, cut] - table[left, cut] for table in (self.lo, self.hi))
        return self._tightened(lo, hi, cut)

    def left_of(self, cuts: slice) -> RowBounds:
        """The rows filed left of each of these x cuts that lie below each y cut, as two tables."""
        return self._tightened(self.lo[cuts], self.hi[cuts], slice(None))

    def _tightened(self, lo: Table, hi: Table, cut: Ints | slice) -> RowBounds:
        """Rows that their own strips bound by lo and hi are also the y margin less all the other strips."""
        return RowBounds(
            np.maximum(lo, hi + (self.y.lo[cut] - self.hi[-1, cut])),
            np.minimum(hi, lo + (self.y.hi[cut] - self.lo[-1, cut])),
        )
