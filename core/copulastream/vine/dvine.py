"""`Vine`: the joint distribution of a table's columns, as a D-vine."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.keys import Floats
from copulastream.queries.arguments import as_count, as_seed
from copulastream.queries.conditions import Clause, Condition, column_index
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Event, Families, FreshSeed, Given, Rows, Seed
from copulastream.queries.verbs import density_model
from copulastream.vine import building, work
from copulastream.vine.arguments import CDF_DRAWS, PROBABILITY_DRAWS, Draws, Points, as_draws, as_points
from copulastream.vine.integration import REPLICATES, box_probabilities
from copulastream.vine.results import Approximation, VineDescription, VineFit
from copulastream.vine.source import Table
from copulastream.vine.trees import Walk, between, density, mirrored

_ROWS_AT_ONCE = 1 << 15


class Vine:
    """A D-vine whose first tree is the table's pairs, and whose higher trees come from its kept rows.

    It is a model, so no answer has certified bounds. The columns of `u` and of samples are
    `columns`, in the table's order, whatever the vine's `order`. `cautions` holds what
    `TableSummary.vine` warns of. Later updates of the table do not change a vine.
    """

    def __init__(self, table: Table, order: Sequence[str] | None = None) -> None:
        self.order = building.choose_order(table, order)
        self.columns = tuple(name for name in table.spec.columns if name in self.order)
        self._pairs = [table.pair(*names) for names in pairwise(self.order)]
        self._rows = building.kept_rows(table, self.order)
        self.kept_rows = len(self._rows)
        higher = [[each.model for each in tree] for tree in building.higher_trees(self._pairs, self._rows)]
        self._trees = [[pair.model for pair in self._pairs], *higher]
        self.cautions = building.cautions(self._pairs, self.kept_rows)
        # Each column's values and quantiles come from the fuller of its pairs.
        self._owners = {
            name: pair for pair in sorted(self._pairs, key=lambda p: p.state.n) for name in pair.columns
        }
        self._places = [self.columns.index(name) for name in self.order]

    @verb()
    def describe(self) -> VineDescription:
        """The vine's order, the kept rows that it rests on, and its cautions."""
        return VineDescription(self.order, self.kept_rows, self.cautions)

    @verb(work=work.of_cdf)
    def cdf(self, u: Points, *, seed: Seed = 0, draws: Draws = None) -> Approximation[Any]:
        """The copula at one point, or at each row of an (m, d) array."""
        points, shape = as_points(u, self.columns)
        seed, draws = as_seed(seed), as_draws(draws, CDF_DRAWS)
        estimates = box_probabilities(
            self._trees, np.zeros_like(points), points[:, self._places], seed, draws
        )
        value, error = (
            each.reshape(shape) if shape else float(each[0]) for each in _mean_and_error(estimates)
        )
        return Approximation(value, error, seed, draws, cautions=self.cautions)  # type: ignore[type-var]

    @verb(work=work.of_pdf)
    def pdf(self, u: Points) -> Floats:
        """The copula's density at one point, or at each row of an (m, d) array."""
        points, shape = as_points(u, self.columns)
        trees = [[density_model(pair) for pair in self._pairs], *self._trees[1:]]
        return density(trees, points[:, self._places]).reshape(shape)[()]

    @verb(work=work.of_probability)
    def probability(
        self, condition: Event, *, given: Given = None, seed: Seed = 0, draws: Draws = None
    ) -> Approximation[float]:
        """The chance of a condition over any of the columns, such as "a > 60 and b <= q(0.05) and c > 0"."""
        condition = Condition.of(condition)
        seed, draws = as_seed(seed), as_draws(draws, PROBABILITY_DRAWS)
        known = () if given is None else Condition.of(given).clauses
        if given is not None and Condition.of(given).either:
            raise InvalidInputError("`given` takes clauses joined by 'and', not 'or'")

        joint = self._chance(condition.clauses + known, seed, draws)
        if condition.either:
            joint = sum(self._chance((clause, *known), seed, draws) for clause in condition.clauses) - joint
        base = self._chance(known, seed, draws)
        if base.mean() <= 0:
            raise EmptySummaryError(f"the vine gives no chance to the condition {given}")
        value = joint.mean() / base.mean()
        # The standard error of a ratio of means, to first order.
        _, error = _mean_and_error((joint - value * base) / base.mean())
        return Approximation(float(np.clip(value, 0, 1)), float(error), seed, draws, cautions=self.cautions)

    @verb(work=work.of_sample)
    def sample(self, n: Rows, *, seed: FreshSeed = 0) -> Floats:
        """An (n, d) array of rows drawn from the vine, in the data's units. Atoms stay atoms."""
        n = as_count(n, "n")
        rng = np.random.default_rng(None if seed is None else as_seed(seed))
        rows = rng.random((n, len(self.columns)))
        for begin in range(0, n, _ROWS_AT_ONCE):
            walk, block = Walk(self._trees), rows[begin : begin + _ROWS_AT_ONCE]
            for name, place in zip(self.order, self._places, strict=True):
                block[:, place] = self._owners[name].margin(name).values(walk.draw(block[:, place].copy()))
        return rows

    @verb(work=work.of_fit)
    def fit(self, *, families: Families = None) -> VineFit:
        """A parametric vine of the same order, with the family of least BIC for each pair."""
        from copulastream.vine.parametric import fit_trees

        return VineFit(self.columns, self.order, fit_trees(self._pairs, self._rows, families))

    def __repr__(self) -> str:
        return f"<Vine of {' – '.join(self.order)} on {self.kept_rows:,} kept rows>"

    def _chance(self, clauses: Sequence[Clause], seed: int, draws: int) -> Floats:
        """Independent estimates of the chance that all clauses hold."""
        lower, upper = np.zeros(len(self.order)), np.ones(len(self.order))
        for clause in clauses:
            at = column_index(clause.column, self.order)
            least, most = self._side(clause)
            lower[at], upper[at] = max(lower[at], least), min(upper[at], most)
        widths = upper - lower
        bound = np.flatnonzero(widths < 1)
        if len(bound) < 2 or widths.min() <= 0:
            return np.full(REPLICATES, max(widths.min(), 0.0))
        # Free columns at the ends drop out, and starting from the rarer end wastes fewer draws.
        first, last = bound[0], bound[-1]
        trees, columns = between(self._trees, first, last), np.arange(first, last + 1)
        if widths[last] < widths[first]:
            trees, columns = mirrored(trees), columns[::-1]
        return box_probabilities(trees, lower[None, columns], upper[None, columns], seed, draws)[0]

    def _side(self, clause: Clause) -> tuple[float, float]:
        """The ranks at which a clause holds."""
        pair = self._owners[clause.column]
        threshold = float(pair.quantile(clause.column, clause.number)) if clause.is_level else clause.number
        below, up_to = (each[0] for each in pair.margin(clause.column).shares(np.array([threshold])))
        sides = {"<": (0, below), "<=": (0, up_to), "==": (below, up_to), ">=": (below, 1), ">": (up_to, 1)}
        return sides[clause.operator]


def _mean_and_error(estimates: Floats) -> tuple[Floats, Floats]:
    return estimates.mean(axis=-1), estimates.std(axis=-1, ddof=1) / np.sqrt(REPLICATES)
