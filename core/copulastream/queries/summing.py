"""Certified bounds on the distribution of a weighted sum of columns.

Sort the rows by their sum S. A *floor* is a step function that lies at or below the sum of every rank.
The floor of −S, turned round, is a ceiling of S, so only floors are derived here. A quantile or the
mean of a tail rises with every row's sum, so the same figure of the floor and the ceiling bounds it.

Each term w·x is first moved outward by more than rounding can move a sum of so many terms. The bounds
therefore hold for the sum in exact arithmetic, and for the sum in floats, added in any order.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.errors import InvalidInputError
from copulastream.keys import INFINITY, Floats, Ints, to_values
from copulastream.queries.conditions import column_index
from copulastream.queries.counts import Counts
from copulastream.queries.margin import Margin

_SLAB_EDGES = 96
_THRESHOLDS = 256
_LARGEST = 1e290
"""Terms up to this size can be added over 2⁵³ rows without overflow."""
_UNDERFLOW = 1e-300
"""Near 0, rounding is no longer a share of the result. This covers it there."""


class Steps(NamedTuple):
    """Sorted values. The rows after through[i − 1], up to and with through[i], have values[i]."""

    values: Floats
    through: Floats

    @staticmethod
    def of(values: Floats, rows: Floats | Ints) -> "Steps":
        order = np.argsort(values)
        return Steps(values[order], np.cumsum(rows[order], dtype=np.float64))

    @property
    def negated(self) -> "Steps":
        return Steps(-self.values[::-1], self.through[-1] - np.append(self.through[-2::-1], 0))

    def at(self, ranks: Floats) -> Floats:
        return self.values[np.searchsorted(self.through[:-1], ranks)]

    def mean_of_lowest(self, rows: Floats) -> tuple[Floats, Floats]:
        """The mean of so many rows, which may end in a part of one, and a bound on its rounding error."""
        before = np.append(0, self.through[:-1])
        last = np.searchsorted(self.through[:-1], rows)
        total, size = (
            np.append(0, np.cumsum(each * (self.through - before)))[last] + each[last] * (rows - before[last])
            for each in (self.values, np.abs(self.values))
        )
        return total / rows, (last + 8) * 2.0**-51 * (size / rows + np.abs(self.values[last])) + _UNDERFLOW


def as_named_numbers(weights: Any, name: str = "weights") -> dict[str, float]:
    """A mapping or a pandas series from columns to finite numbers, as a dictionary."""
    if not hasattr(weights, "items"):
        raise InvalidInputError(
            f"{name} must map columns to numbers, as in {{'a': 0.5}}, not {weights!r:.60}"
        )
    found: dict[str, float] = {}
    for column, weight in weights.items():
        if not isinstance(column, str) or column in found:
            raise InvalidInputError(f"{name} must name each column once, as text, unlike {column!r:.60}")
        if not isinstance(weight, Real) or not abs(weight) <= _LARGEST:  # type: ignore[operator]
            raise InvalidInputError(f"the weight of {column!r} must be a finite number, not {weight!r:.60}")
        found[column] = float(weight)
    if not any(found.values()):
        raise InvalidInputError(f"{name} must give at least one column a weight other than 0")
    return found


def as_sum_weights(weights: Any, columns: Sequence[str]) -> dict[str, float]:
    """The weights that are not 0, in the order of `columns`."""
    named = sorted(as_named_numbers(weights).items(), key=lambda item: column_index(item[0], columns))
    return {column: weight for column, weight in named if weight}


def check_finite(weights: Mapping[str, float], columns: Sequence[Margin] | Floats) -> None:
    """Refuse columns, given as margins or as their values, whose terms cannot be added."""
    for (name, weight), column in zip(weights.items(), columns, strict=True):
        values = to_values(np.append(column.first, column.last)) if isinstance(column, Margin) else column
        if not abs(weight) * (largest := float(np.abs(values).max())) <= _LARGEST:
            raise InvalidInputError(
                f"a weighted sum needs finite terms of at most {_LARGEST:g}, but {name!r} has the weight"
                f" {weight:g} and a value of size {largest:g}"
            )


def lowered(terms: Floats, count: int) -> Floats:
    """The terms of a sum of `count`, less a margin for rounding. Their order stays as it is."""
    return terms * np.where(terms < 0, 1 + (count + 8) * 2.0**-51, 1 - (count + 8) * 2.0**-51) - _UNDERFLOW


def floor_from_margins(weights: Floats, margins: Sequence[Margin]) -> Steps:
    """The floor of a sum of d columns of the same n rows, whatever their dependence.

    At most k − 1 rows lie below the k-th least value of a term. So at most d(k − 1) rows do so in
    any term, and each rank beyond that has at least the sum of those d values.
    """
    floors = []
    for weight, margin in zip(weights, margins, strict=True):
        # No more than hi rows lie below a cut, and no more than n − lo above it.
        rows = margin.hi[1:] if weight >= 0 else margin.n - margin.lo[-2::-1]
        floors.append(Steps(np.sort(_least_terms(weight, margin, len(weights))), rows.astype(np.float64)))
    ranks = np.unique(np.concatenate([floor.through for floor in floors]))
    values = np.sum([floor.at(ranks) for floor in floors], axis=0)
    return Steps(values, np.minimum(ranks * len(weights), margins[0].n))


def floor_from_counts(weights: Floats, counts: Counts, likely: Steps) -> Steps:
    """The floor of weights[0]·x + weights[1]·y. `likely` estimates the sum, and only says where to look.

    If at most m rows have a sum of t or less, every rank beyond m has more than t. Where t is low,
    the few rows up to it are counted. Where it is high, the few rows above it are.
    """
    n = counts.n
    thresholds = np.unique(likely.at(n * _levels(n, _THRESHOLDS)))
    # Many rows may have just that sum, and a threshold a little below it leaves them out.
    thresholds -= 1e-9 * (np.abs(thresholds) + np.median(np.abs(thresholds)))
    low, high = np.split(thresholds, [np.searchsorted(thresholds, likely.at(np.array(n / 2)))])
    most = np.concatenate([_rows(weights, counts, low, False), n - _rows(-weights, counts, -high, True), [n]])
    least = _least_terms(weights[0], counts.x, 2).min() + _least_terms(weights[1], counts.y, 2).min()
    values = np.maximum.accumulate(np.append(least, thresholds))
    return Steps(values, np.minimum.accumulate(most[::-1])[::-1].astype(np.float64))


def _rows(weights: Floats, counts: Counts, thresholds: Floats, surely: bool) -> Ints:
    """The most rows whose sum can be at most each threshold or, if `surely`, the fewest that lie below it.

    Cut x into slabs. In a slab, a row that can be at most the threshold lies in one of the bins of y
    that are, together with the slab's least term. Those bins and the slab make a box, and the most
    rows of all boxes add up to a bound. Likewise the greatest terms give boxes whose rows are all
    below the threshold. Narrow slabs follow the line of equal sums closely, but each cut adds its
    strays to the doubt. Any choice of cuts is valid, and a shortest path finds the best for each
    threshold. It includes the choices of two slabs, which give what the margins alone imply.
    """
    x, y = counts.x, counts.y
    sign = -1 if surely else 1
    x_terms, y_terms = (
        sign * _least_terms(sign * w, each, 2) for w, each in zip(weights, (x, y), strict=True)
    )
    y_terms = np.sort(y_terms)
    # The m bins of y with the least terms hold the keys in (y_after[m], y_upto[m]].
    y_after, y_upto = np.full(y.bins + 1, -INFINITY - 1), np.append(-INFINITY - 1, y.last)
    if weights[1] < 0:
        y_after, y_upto = np.append(INFINITY, y.first[::-1] - 1), np.full(y.bins + 1, INFINITY)

    cuts = np.unique(np.concatenate([[0, x.bins], np.searchsorted(x.knots, _levels(x.n, _SLAB_EDGES))]))
    cuts = np.union1d(cuts, np.maximum(cuts - 1, 0)) if len(cuts) < _SLAB_EDGES // 2 else cuts
    extreme, count = (np.maximum, counts.at_least) if surely else (np.minimum, counts.at_most)
    best = np.zeros((len(thresholds), len(cuts)), dtype=np.int64)
    for j, end in enumerate(cuts[1:], 1):
        check_cancelled()
        starts = cuts[:j]
        left_for_y = thresholds[:, None] - extreme(x_terms[starts], x_terms[end - 1])
        bins = np.searchsorted(y_terms, left_for_y, side="left" if surely else "right")
        rows = count(x.first[starts] - 1, x.last[end - 1], y_after[bins], y_upto[bins])
        best[:, j] = extreme.reduce(best[:, :j] + rows, axis=1)
    return best[:, -1]


def _least_terms(weight: float, margin: Margin, count: int) -> Floats:
    """For each bin, a number at or below `weight` times any value in it."""
    return lowered(weight * to_values(margin.first if weight >= 0 else margin.last), count)


def _levels(n: int, count: int) -> Floats:
    """Shares of n rows that are even in log-odds, and so reach far into both tails."""
    reach = min(math.log(2 * n), 12)
    return 1 / (1 + np.exp(np.linspace(reach, -reach, count)))
