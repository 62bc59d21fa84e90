"""A pair's margins and a coarse grid of its copula: all that is read of each period of a baseline.

A baseline has hundreds of these. Where the rows are held they are read directly, which is many times
quicker than building a model of each. Nothing here is certified.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from copulastream.keys import Floats, Ints
from copulastream.queries.verbs import PairVerbs

LEVELS = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
_MOST_SORTED = 2**16


class Ranker(Protocol):
    """The way between a column's values and their ranks, as a `Margin` has it."""

    def values(self, ranks: ArrayLike) -> Floats: ...
    def shares(self, values: ArrayLike) -> tuple[Floats, Floats]: ...


class Outline(NamedTuple):
    columns: dict[str, Ranker]
    tiles: Floats
    """The copula's mass between `LEVELS`, with the first column's along the first axis."""

    @staticmethod
    def of(pair: PairVerbs) -> "Outline":
        rows = pair.rows
        if rows is None or len(rows.x) > _MOST_SORTED:
            return Outline(
                {name: pair.margin(name) for name in pair.columns}, pair.model.tiles(LEVELS, LEVELS)
            )
        weights = np.ones(len(rows.x), np.int64) if rows.weights is None else rows.weights
        (x, in_x), (y, in_y) = (_sorted(each, weights) for each in (rows.x, rows.y))
        tiles = (in_x.T * (weights / weights.sum())) @ in_y
        if pair.transposed:
            x, y, tiles = y, x, tiles.T
        return Outline(dict(zip(pair.columns, (x, y), strict=True)), tiles)


class _Sorted(NamedTuple):
    distinct: Floats
    knots: Floats
    """The share of the rows below each value, and then 1."""

    def values(self, ranks: ArrayLike) -> Floats:
        return self.distinct[np.searchsorted(self.knots[1:-1], np.asarray(ranks))]

    def shares(self, values: ArrayLike) -> tuple[Floats, Floats]:
        find = self.distinct.searchsorted
        return self.knots[find(np.asarray(values), "left")], self.knots[find(np.asarray(values), "right")]


def _sorted(values: Floats, weights: Ints) -> tuple[_Sorted, Floats]:
    """A column, and the share of each row in each slice. Tied rows share their ranks evenly."""
    distinct, codes = np.unique(values, return_inverse=True)
    counts = np.bincount(codes, weights)
    knots = np.append(0, np.cumsum(counts)) / counts.sum()
    below = np.clip((LEVELS - knots[:-1, None]) / (counts / counts.sum())[:, None], 0, 1)
    return _Sorted(distinct, knots), np.diff(below)[codes]
