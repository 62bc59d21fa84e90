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


class Interval(NamedTuple):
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

        strip, ends = strip_bins(strips)
        row = np.searchsorted(self.x.edge, strip, side="right")
        # A strip's lo at an edge holds at each cut that has all rows up to that edge below it.
        # Its hi at an edge holds until a cut can have a row past that edge below it.
        certain = self.y.cut_above(strips.edges[ends])
        possible = np.minimum(self.y.cut_below(strips.edges[ends - 1]) + 1, self.y.bins)
        self.lo = self._running_sums(row, certain, strips.lo[ends] - strips.lo[ends - 1])
        self.hi = self._running_sums(row, possible, strips.hi[ends] - strips.hi[ends - 1])

    def _running_sums(self, row: Ints, column: Ints, steps: Ints) -> Table:
        table = np.zeros((self.x.bins + 1, self.y.bins + 1), dtype=np.int32 if self.n < 2**30 else np.int64)
        np.add.at(table.reshape(-1), row * table.shape[1] + column, steps.astype(table.dtype))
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

    def filed(self, left: Ints, right: Ints, bottom: Ints, top: Ints) -> Interval:
        """The rows filed between two x cuts that lie between two y cuts."""
        under, through = self.below(left, right, bottom), self.below(left, right, top)
        return Interval(through.lo - under.hi, through.hi - under.lo)

    def below(self, left: Ints | int, right: Ints, cut: Ints) -> Interval:
        """The rows filed between two x cuts that lie below a y cut.

        Their own strips bound them, and so does the y margin less all the other strips.
        """
        lo, hi = (table[right, cut] - table[left, cut] for table in (self.lo, self.hi))
        others_lo, others_hi = self.lo[-1, cut] - lo, self.hi[-1, cut] - hi
        return Interval(
            np.maximum(lo, self.y.lo[cut] - others_hi), np.minimum(hi, self.y.hi[cut] - others_lo)
        )


def strip_bins(strips: RankList) -> tuple[Ints, Ints]:
    """For every bin of every strip: the strip, and the index of the bin's upper edge."""
    strip = np.repeat(np.arange(len(strips.start) - 1), np.diff(strips.start))
    ends = np.flatnonzero(strip[1:] == strip[:-1]) + 1
    return strip[ends], ends
