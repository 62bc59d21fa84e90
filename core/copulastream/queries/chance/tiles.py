"""Tests on a grid of tiles: whether two columns are independent, and whether two copulas are the same.

The grid is finest in the tails, where the largest difference between two copulas sees almost nothing.
Each tile's surplus of rows, over its standard deviation, is a residual. What the margins alone explain is
taken out of the residuals by least squares, and their squared length is then a χ².

Three views of the same rows are tested: a fine grid, a coarse one that needs fewer rows, and the single
direction in which a stronger or weaker correlation moves the fine one. The p-value is the chance that
the least of that many p-values is as small as theirs (Šidák's rule, which errs on the safe side here).
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.keys import Floats
from copulastream.queries.chance.distributions import f_tail
from copulastream.queries.chance.windows import p_value_by_periods
from copulastream.queries.comparison import Side
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model

_MOST_SLICES = 16
_COARSE_SLICES = 4
_FEWEST_EXPECTED = 4.0
"""Tiles that expect fewer rows than this are pooled, since their residuals are far from normal."""
_HEAVY = 0.002
"""A value that holds this share of the rows, and more than two of them, is never cut."""
_LIKELY_ERROR = 0.4
"""The model's own error in the tiles is allowed for as the noise of 1 / (this · ε³) rows."""

Cuts = tuple[Floats, Floats]


class Sample(NamedTuple):
    """Some rows and, if whole windows are to be resampled, the same rows in periods."""

    whole: Side
    periods: Sequence[Side] = ()

    @property
    def size(self) -> float:
        """The rows, but no more than the summary can do justice to."""
        analysis = self.whole.analysis
        return 1 / (1 / analysis.rows + _LIKELY_ERROR * analysis.accuracy.epsilon**3)

    def surpluses(self, cuts: Cuts) -> Floats:
        """For each period, how much more it adds to each tile's share than its rows' share would."""
        whole, found = self.whole, []
        values = [whole.margin(axis).values(each[1:-1]) for axis, each in enumerate(cuts)]
        for period in self.periods:
            check_cancelled()
            u, v = (np.r_[0, period.margin(axis).shares(each)[1], 1] for axis, each in enumerate(values))
            found.append(period.model.tiles(u, v))
        weights = np.array([period.analysis.n for period in self.periods]) / whole.analysis.n
        shares = np.array(found)
        return weights[:, None, None] * (shares - np.tensordot(weights, shares, 1))


def independence_p_value(sample: Sample) -> float:
    """The chance of tiles this uneven if the two columns are independent."""
    # Given the margins, the counts of n rows vary as those of n − 1 free ones would.
    size = max(sample.size - 1, 1e-9)

    def grid(levels: Floats) -> _Grid:
        u, v = (np.unique(_off_ties(sample.whole.margin(axis), levels)) for axis in (0, 1))
        expected = np.outer(np.diff(u), np.diff(v))
        surplus = sample.whole.model.tiles(u, v) - expected
        periods = [sample.surpluses((u, v))] if sample.periods else []
        return _Grid((u, v), surplus, expected, size, sample.size, periods, np.eye(expected.size))

    return _p_value(grid, sample.size)


def difference_p_value(one: Sample, other: Sample) -> float:
    """The chance of tiles this different if both samples come from one copula.

    If only one sample has periods, the rows of the other are taken to depend on each other as much.
    """
    one, other = sorted((one, other), key=lambda each: -each.size)
    size = 1 / (1 / one.size + 1 / other.size)

    def grid(levels: Floats) -> _Grid:
        (u, other_u), (v, other_v) = (
            _shared_cuts(one.whole.margin(axis), other.whole.margin(axis), levels, size) for axis in (0, 1)
        )
        ours, theirs = one.whole.model.tiles(u, v), other.whole.model.tiles(other_u, other_v)
        pooled = (one.size * ours + other.size * theirs) / (one.size + other.size)
        sides = [(each, cuts) for each, cuts in ((one, (u, v)), (other, (other_u, other_v))) if each.periods]
        scale = sum(size / each.size for each, _ in sides)
        periods = [each.surpluses(cuts) / scale**0.5 for each, cuts in sides]
        ranking = _ranking(one.whole.model, (u, v), (u == other_u, v == other_v))
        return _Grid((u, v), ours - theirs, pooled, size, other.size, periods, ranking)

    return _p_value(grid, other.size)


class _Grid(NamedTuple):
    """With cuts at fixed values and independent rows, `surplus` has the variance `expected / size`."""

    cuts: Cuts
    surplus: Floats
    expected: Floats
    size: float
    fewest: float
    """The rows of the smaller sample."""
    periods: list[Floats]
    ranking: Floats
    """Turns surpluses between cuts at fixed values into those between cuts at fixed ranks."""

    def every_direction(self) -> Floats:
        """Sums that see any difference. Sparse tiles are pooled in each quadrant, and then once more."""
        u, v = self._centres()
        rows = self.expected.ravel() * self.fewest
        quadrants = -1 - (2 * (u > 0.5) + (v > 0.5))
        pools = np.where(rows < _FEWEST_EXPECTED, quadrants, np.arange(len(rows)))
        members = (np.unique(pools)[:, None] == pools).astype(float)
        sparse = members @ rows < _FEWEST_EXPECTED
        members = np.vstack([members[~sparse], members[sparse].sum(axis=0)])
        members = members[members @ rows >= _FEWEST_EXPECTED / 2]
        if not len(members):
            return members
        residuals = members / np.sqrt(members @ self.expected.ravel())[:, None]
        basis, lengths, _ = np.linalg.svd(residuals @ (self.expected.reshape(-1, 1) * self._margins()))
        return basis[:, np.count_nonzero(lengths > 1e-9 * lengths[0]) :].T @ residuals

    def trend(self) -> Floats:
        """The one sum that best sees a change of correlation: the product of the tiles' normal scores."""
        u, v = (np.vectorize(NormalDist().inv_cdf)(each) for each in self._centres())
        weights, margins = np.sqrt(self.expected.ravel()), self._margins()
        explained = np.linalg.lstsq(weights[:, None] * margins, weights * u * v, rcond=1e-9)[0]
        scores = u * v - margins @ explained
        length = np.linalg.norm(weights * scores)
        return scores[None] / length if length > 1e-6 else np.empty((0, len(scores)))

    def p_value(self, sums: Floats) -> float:
        """The p-value of some sums of the tiles' surpluses, each a row of `sums`."""
        expected, at_values = self.expected.ravel(), sums @ self.ranking
        at_values -= (at_values @ expected)[:, None]
        whiten = np.linalg.inv(np.linalg.cholesky((at_values * expected) @ at_values.T / self.size))
        freedom, statistic = len(sums), float(np.sum((whiten @ (sums @ self.surplus.ravel())) ** 2))
        by_rows = f_tail(statistic / freedom, freedom)
        if not self.periods:
            return by_rows
        sides = [each.reshape(len(each), -1) @ (whiten @ at_values).T for each in self.periods]
        # A few periods may agree by luck, so they never make an answer surer than independent rows would.
        return max(by_rows, p_value_by_periods(statistic, freedom, sides))

    def _centres(self) -> Cuts:
        u, v = np.meshgrid(*((each[:-1] + each[1:]) / 2 for each in self.cuts), indexing="ij")
        return u.ravel(), v.ravel()

    def _margins(self) -> Floats:
        """For each tile, which row of the grid it is in, and which column."""
        places = zip(self.expected.shape, np.indices(self.expected.shape), strict=True)
        return np.hstack([np.eye(length)[place.ravel()] for length, place in places])


def _p_value(grid: Callable[[Floats], _Grid], rows: float) -> float:
    slices = int(np.clip((rows / 12) ** 0.5, 2, _MOST_SLICES))
    coarse, fine = (grid(_levels(pick(slices, _COARSE_SLICES))) for pick in (min, max))
    tests = [(coarse, coarse.every_direction()), (fine, fine.trend())]
    tests += [(fine, fine.every_direction())] if slices > _COARSE_SLICES else []
    found = [each.p_value(sums) for each, sums in tests if len(sums)]
    return -math.expm1(len(found) * math.log1p(-min(found))) if found and min(found) < 1 else 1.0


def _levels(slices: int) -> Floats:
    """Ranks from 0 to 1 that crowd toward both ends. Of 16 slices, the outer ones hold 1% of the rows."""
    return np.r_[0, np.sin(np.linspace(0, np.pi / 2, slices + 1)[1:-1]) ** 2, 1]


def _ranking(model: Model, cuts: Cuts, by_rank: tuple[np.ndarray, np.ndarray]) -> Floats:
    """A surplus below a value moves the cut of that rank down, and a thin slice of rows across it.

    That adds noise wherever the slice is unlike the tiles beside it. `by_rank` tells which cuts move so.
    """
    shape = len(cuts[0]) - 1, len(cuts[1]) - 1
    ranking, places = np.eye(shape[0] * shape[1]), np.indices(shape).reshape(2, -1)
    for axis, oriented in enumerate((model, model.transposed)):
        along, across = cuts[axis], cuts[1 - axis]
        for cut in np.flatnonzero(by_rank[axis][1:-1]) + 1:
            reach = min(along[cut] - along[cut - 1], along[cut + 1] - along[cut]) / 2
            (thin,) = oriented.tiles(along[cut] + np.array([-reach, reach]), across) / (2 * reach)
            moved = thin[places[1 - axis]] * ((places[axis] == cut - 1) * 1.0 - (places[axis] == cut))
            ranking -= np.outer(moved, places[axis] < cut)
    return ranking


def _heavy(margin: Margin) -> np.ndarray:
    return margin.atoms & (np.diff(margin.knots) > max(_HEAVY, 2.5 / margin.support()))


def _off_ties(margin: Margin, levels: Floats) -> Floats:
    """Each level, or the nearer end of the heavy tie that it falls in."""
    bins = np.minimum(np.searchsorted(margin.knots, levels, side="right") - 1, margin.bins - 1)
    start, end = margin.knots[bins], margin.knots[bins + 1]
    return np.where(_heavy(margin)[bins], np.where(levels - start < end - levels, start, end), levels)


def _at_same_value(one: Margin, cuts: Floats, other: Margin, size: float, otherwise: Floats) -> Floats:
    """For a cut at an end of a heavy tie, the other column's rank at that value, if it is near."""
    after = np.minimum(np.searchsorted(one.knots, cuts), one.bins - 1)
    before, heavy = np.maximum(after - 1, 0), _heavy(one)
    ranks = other.share(np.where(heavy[before], one.last[before], one.first[after] - 1))
    at_a_tie = (one.knots[after] == cuts) & (heavy[before] | heavy[after])
    return np.where(
        at_a_tie & (np.abs(ranks - cuts) < 5 * np.sqrt(cuts * (1 - cuts) / size)), ranks, otherwise
    )


def _shared_cuts(one: Margin, other: Margin, levels: Floats, size: float) -> Cuts:
    """Cuts of two samples' columns that are as near each other as their ties allow."""
    ours = _off_ties(one, levels)
    theirs = _at_same_value(one, ours, other, size, _off_ties(other, ours))
    ours = _at_same_value(other, theirs, one, size, _off_ties(one, theirs))
    kept = [(0.0, 0.0)]
    for a, b in zip(ours, theirs, strict=True):
        if min(a - kept[-1][0], b - kept[-1][1], 1 - a, 1 - b) > 1e-9:
            kept.append((a, b))
    ours, theirs = np.array([*kept, (1.0, 1.0)]).T
    return ours, theirs
