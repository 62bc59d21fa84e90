"""One column as the queries see it: its bins, and the way between values and ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from copulastream.keys import INFINITY, Floats, Ints, to_keys, to_values
from copulastream.queries.ranks import likely_counts
from copulastream.state import Ranks, Weighing


@dataclass(frozen=True, eq=False)
class Margin:
    """The bins of a rank summary that can hold a row, and the cuts around them.

    Bin i holds keys from first[i] to last[i], and no row lies between bins. Cut i has bins 0 to
    i − 1 below it, with lo[i] to hi[i] rows and probably `likely[i]`. It stands at edge `edge[i]`
    of the rank summary. In a column of whole numbers each bin shrinks to the whole numbers in it,
    so a bin around a single one is an atom.
    """

    first: Ints
    last: Ints
    lo: Ints
    hi: Ints
    likely: Floats
    edge: Ints
    whole: bool
    weighing: Weighing | None = None
    """Set if the counts are weights."""

    @staticmethod
    def of(ranks: Ranks, whole: bool) -> "Margin":
        first, last = round_up(ranks.edges[:-1] + 1, whole), round_down(ranks.edges[1:], whole)
        bins = np.flatnonzero((first <= last) & (ranks.hi[1:] > ranks.lo[:-1]))
        # No row lies between two kept bins, so all the edges there have one count, and the
        # tightest of their bounds hold for it: the last lo and the first hi.
        edge = np.append(bins, len(ranks.edges) - 1)
        lo, hi = ranks.lo[edge], ranks.hi[np.append(0, bins + 1)]
        if whole and np.any(lo > hi):  # Only bytes from elsewhere can claim whole numbers falsely.
            return Margin.of(ranks, whole=False)
        likely = np.maximum.accumulate(likely_counts(lo, hi))
        return Margin(first[bins], last[bins], lo, hi, likely, edge, whole)

    @property
    def n(self) -> int:
        return int(self.lo[-1])

    @property
    def rows(self) -> int:
        """The rows, as far as sampling error goes: under decay, so many of equal weight would do as well."""
        return round(self.weighing.effective) if self.weighing else self.n

    def support(self, share: float = 1.0) -> int:
        """The rows that make up this share. Under decay, that is the fewest that could weigh so much."""
        return round(share * self.n / (self.weighing.heaviest if self.weighing else 1))

    @property
    def bins(self) -> int:
        return len(self.first)

    @property
    def constant(self) -> bool:
        return bool(self.first[0] == self.last[-1])

    @property
    def exact(self) -> bool:
        """Whether every value is known, with its count."""
        return bool(self.atoms.all() and np.array_equal(self.lo, self.hi))

    @cached_property
    def atoms(self) -> NDArray[np.bool_]:
        return self.first == self.last

    @cached_property
    def knots(self) -> Floats:
        """The likely share of the rows below each cut."""
        return self.likely / self.n

    @cached_property
    def room(self) -> Floats:
        """The most distinct values that each bin can hold."""
        if not self.whole:
            return np.where(self.atoms, 1.0, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self.atoms, 1.0, to_values(self.last) - to_values(self.first) + 1)

    def cut_below(self, keys: ArrayLike) -> Ints:
        """The last cut below which every row is ≤ the key."""
        return np.asarray(np.searchsorted(self.last, keys, side="right"))

    def cut_above(self, keys: ArrayLike) -> Ints:
        """The first cut above which every row is > the key."""
        return np.asarray(np.searchsorted(self.first, keys, side="right"))

    def cuts_around(self, keys: Ints) -> tuple[Ints, Ints]:
        """`cut_below` and `cut_above` by one search. They differ only for a key inside a bin."""
        below = self.cut_below(keys)
        return below, below + ((below < self.bins) & (self.first.take(below, mode="clip") <= keys))

    def share(self, keys: ArrayLike) -> Floats:
        """The estimated share of the rows that are ≤ each key. Rows lie evenly in a bin."""
        flat = np.ravel(keys)
        below, above = self.cuts_around(flat)
        share, inside = self.knots[below], np.flatnonzero(above > below)
        i, step = below[inside], 0.5 * self.whole
        start, end = (each[i] / 2 for each in self.finite_ends)
        with np.errstate(all="ignore"):
            along = (to_values(round_down(flat[inside], self.whole)) / 2 - start + step) / (
                end - start + step
            )
        share[inside] += np.clip(np.nan_to_num(along), 0, 1) * (self.knots[i + 1] - self.knots[i])
        return share.reshape(np.shape(keys))[()]

    def row_share(self, keys: Ints) -> Floats:
        """`share`, mindful that the minimum and the maximum are each a row's value."""
        share, row = self.share(keys), 1 / self.n
        return np.where((self.first[0] <= keys) & (keys < self.last[-1]), np.clip(share, row, 1 - row), share)

    def shares(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """The estimated shares of the rows below each value, and up to it."""
        keys = to_keys(values)
        return self.share(keys - 1), self.share(keys)

    def ranks(self, values: ArrayLike, jitter: ArrayLike) -> Floats:
        """The ranks of `values` in [0, 1]. A `jitter` uniform on [0, 1) spreads ties evenly."""
        below, through = self.shares(values)
        return below + np.asarray(jitter) * (through - below)

    def values(self, ranks: ArrayLike) -> Floats:
        """The estimated value at each rank in [0, 1]: the inverse of `share`."""
        ranks = np.asarray(ranks, dtype=np.float64)
        i = np.searchsorted(self.knots[1:-1], ranks, side="left")
        width = self.knots[i + 1] - self.knots[i]
        along = np.clip((ranks - self.knots[i]) / np.where(width > 0, width, 1), 0, 1)
        start, end = (each[i] for each in self.finite_ends)
        with np.errstate(over="ignore"):
            values = (1 - along) * (start - self.whole) + along * end
        values = np.clip(np.ceil(values) if self.whole else values, start, end)
        return np.where(self.atoms[i], to_values(self.last[i]), values) + 0.0

    @cached_property
    def finite_ends(self) -> tuple[Floats, Floats]:
        """Finite ends to interpolate between: an infinite end gives way to the other one."""
        start, end = to_values(self.first), to_values(self.last)
        start = np.where(np.isfinite(start), start, np.where(np.isfinite(end), end, 0.0))
        return start, np.where(np.isfinite(end), end, start)

    def coarse_knots(self, slices: int) -> Floats:
        """Knots for about this many slices: finer in the tails, and with each heavy atom on its own."""
        knots = np.unique(self.knots)
        if len(knots) <= slices + 1:
            return knots
        return knots[_nearest(knots, np.sin(np.linspace(0, np.pi / 2, slices + 1)[1:-1]) ** 2)]

    def even_cuts(self, slices: int) -> Ints:
        """The cuts for about this many slices of equal shares, with each heavy atom on its own."""
        if self.bins <= slices:
            return np.arange(self.bins + 1)
        return _nearest(self.knots, np.linspace(0, 1, slices + 1)[1:-1])

    def spaced_cuts(self, most: int) -> Ints:
        """All the cuts or, if there are over `most` bins, a choice that keeps the tails fine."""
        if self.bins <= most:
            return np.arange(self.bins + 1)
        odds = np.log((self.likely + 1) / (self.n - self.likely + 1))
        scale = 0.7 * self.knots + 0.3 * (odds - odds[0]) / (odds[-1] - odds[0])
        # Keep the ends of each bin that crosses a step of the scale. Heavy bins all do.
        crossing = np.flatnonzero(np.diff(np.floor(scale * (most // 2 - 1))))
        return np.unique(np.concatenate([[0, self.bins], crossing, crossing + 1]))

    def at(self, cuts: Ints) -> "Margin":
        """The same column with only these cuts."""
        first, last = self.first[cuts[:-1]], self.last[cuts[1:] - 1]
        return Margin(
            first, last, self.lo[cuts], self.hi[cuts], self.likely[cuts], self.edge[cuts], self.whole
        )


def _nearest(knots: Floats, levels: Floats) -> Ints:
    """The places of the knots nearest to `levels`, of the two ends, and of both sides of each wide step."""
    above = np.searchsorted(knots, levels)
    nearest = above - (levels - knots[above - 1] < knots[above] - levels)
    heavy = np.flatnonzero(np.diff(knots) > 1 / (len(levels) + 1))
    return np.unique(np.concatenate([[0, len(knots) - 1], nearest, heavy, heavy + 1]))


def round_down(keys: Ints, whole: bool) -> Ints:
    """The largest key that a column can hold at or below each of `keys`."""
    return np.where(keys < -INFINITY, keys, to_keys(np.floor(to_values(keys)))) if whole else keys


def round_up(keys: Ints, whole: bool) -> Ints:
    """The smallest key that a column can hold at or above each of `keys`."""
    return -round_down(-keys, whole)
