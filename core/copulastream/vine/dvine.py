"""`Vine`: the joint distribution of a table's columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.keys import Floats
from copulastream.queries.arguments import as_choice, as_count, as_ranks, as_seed
from copulastream.queries.conditions import Clause, Condition, column_index
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Column, Event, Families, FreshSeed, Given, Levels, Rows, Seed
from copulastream.queries.verbs import density_model
from copulastream.vine import work
from copulastream.vine.arguments import (
    CDF_DRAWS,
    PROBABILITY_DRAWS,
    STRUCTURES,
    Draws,
    Points,
    as_draws,
    as_order,
    as_points,
)
from copulastream.vine.boxes import RankBox
from copulastream.vine.building import Ingredients
from copulastream.vine.checking import CHECK_DRAWS, check_pairs
from copulastream.vine.copulas import Tiled
from copulastream.vine.distributions import to_scores
from copulastream.vine.integration import REPLICATES, Steps, box_probabilities
from copulastream.vine.parametric import fit_trees
from copulastream.vine.results import Approximation, VineDescription, VineFit
from copulastream.vine.source import ModelledTable
from copulastream.vine.trees import Edge, draw_ranks, log_density, steps_through

_ROWS_AT_ONCE = 1 << 13
_FEW_DRAWS = 100


class Vine:
    """A model of many columns. Its first tree comes from the table's pairs, and the others from whole rows.

    No answer has certified bounds. Instead the vine compares its own samples with the rows: `checks`
    has the result for each pair, and `cautions` holds what `TableSummary.vine` warns of. The columns
    of `u` and of samples are `columns`, in the table's order, whatever the vine's `order`. Later
    updates of the table do not change a vine.
    """

    def __init__(
        self, table: ModelledTable, order: Sequence[str] | None = None, structure: str = "d-vine"
    ) -> None:
        self.structure = as_choice(structure, "structure", STRUCTURES)
        order = None if order is None else as_order(table.spec, order)
        self._parts = parts = Ingredients(table, order, regular=structure == "regular")
        self._edges = [Edge(*edge[:3], edge.copula.copula) for edge in parts.edges()]
        self._steps = steps_through(self._edges, lambda column: column)
        self.columns = tuple(sorted(parts.names, key=table.spec.position))
        self.order = tuple(parts.names[step.column] for step in self._steps)
        self.kept_rows = len(parts.rows)
        self._places = [self.columns.index(name) for name in parts.names]

        first_tree = [(edge.first, edge.second) for edge in self._edges if not edge.given]
        self.first_tree = tuple((parts.names[i], parts.names[j]) for i, j in first_tree)
        self.checks, misfits = check_pairs(parts, self.sample(CHECK_DRAWS)[:, self._places])
        self.cautions = parts.cautions(first_tree) + misfits

    @verb()
    def describe(self) -> VineDescription:
        """The vine's shape, the kept rows that it rests on, its checks and its cautions."""
        return VineDescription(self.order, self.kept_rows, self.cautions, self.first_tree, self.checks)

    @verb(work=work.of_cdf)
    def cdf(self, u: Points, *, seed: Seed = 0, draws: Draws = None) -> Approximation[Any]:
        """The copula at one point, or at each row of an (m, d) array."""
        points, shape = as_points(u, self.columns)
        seed, draws = as_seed(seed), as_draws(draws, CDF_DRAWS)
        sides = [np.outer(points[:, self._places[step.column]], [0, 1]) for step in self._steps]
        estimates = box_probabilities(self._steps, sides, seed, draws)
        return self._answer(estimates.mean(axis=-1), _error(estimates), shape, seed, draws)

    @verb(work=work.of_pdf)
    def pdf(self, u: Points) -> Floats:
        """The copula's density at one point, or at each row of an (m, d) array."""
        points, shape = as_points(u, self.columns)
        edges = list(self._edges)
        for i, edge in enumerate(edges):
            # Most tiles of a pair's own model are empty, so a density needs them pooled.
            if isinstance(edge.copula, Tiled) and edge.copula.unsmoothed:
                edges[i] = edge._replace(copula=Tiled(density_model(self._parts.pairs[edge[:2]])))
        logs = log_density(edges, to_scores(points[:, self._places]))
        return np.exp(np.minimum(logs, 700)).reshape(shape)[()]

    @verb(work=work.of_probability)
    def probability(
        self, condition: Event, *, given: Given = None, seed: Seed = 0, draws: Draws = None
    ) -> Approximation[float]:
        """The chance of a condition over any of the columns, such as "a > 60 and b <= q(0.05) and c > 0"."""
        condition, known = Condition.of(condition), _clauses(given)
        seed, draws = as_seed(seed), as_draws(draws, PROBABILITY_DRAWS)

        def chance(*clauses: Clause) -> Floats:
            return RankBox(self._parts, self._edges, clauses + known).probability(seed, draws)

        joint, base = chance(*condition.clauses), chance()
        if condition.either:
            joint = sum(map(chance, condition.clauses)) - joint
        if base.mean() <= 0:
            raise EmptySummaryError(f"the vine gives no chance to the condition {given}")
        value = joint.mean() / base.mean()
        # The standard error of a ratio of means, to first order.
        return self._answer(
            np.clip(value, 0, 1), _error((joint - value * base) / base.mean()), (), seed, draws
        )

    @verb(work=work.of_probability)
    def quantile(
        self, column: Column, p: Levels, *, given: Given = None, seed: Seed = 0, draws: Draws = None
    ) -> Approximation[Any]:
        """The p-quantile of a column in its own units, under a condition over any of the columns.

        `vine.quantile("b", 0.05, given="a < -3 and c < -3")` is b's 5% value at risk when a and c crash.
        """
        asked, levels = column_index(column, self._parts.names), as_ranks(p, "p")
        seed, draws = as_seed(seed), as_draws(draws, PROBABILITY_DRAWS)
        if given is None:
            value = self._parts.owners[asked].quantile(column, levels).value
            return self._answer(value, np.zeros(levels.shape), levels.shape, seed, draws)
        box = RankBox(self._parts, self._edges, _clauses(given), asked)
        values, weights = box.weighted_values(asked, seed, draws)
        replicates = np.stack(
            [_quantile(*each, levels) for each in zip(values, weights, strict=True)], axis=-1
        )
        value = _quantile(values.ravel(), weights.ravel(), levels)

        shares, depth = weights / weights.sum(), np.min(np.minimum(levels, 1 - levels), initial=0.5)
        notes = []
        if (beyond := depth / np.sum(shares**2)) < _FEW_DRAWS:
            notes.append(
                f"only about {beyond:.0f} draws lie beyond this quantile; more `draws` would steady it"
            )
        if (
            rows := box.probability(seed, draws).mean()
            * self._parts.owners[asked].margin(column).rows
            * depth
        ) < 10:
            notes.append(
                f"about {rows:.2g} of the rows would meet the condition and lie beyond this quantile,"
                " so it rests on the model's assumptions more than on the rows"
            )
        with np.errstate(invalid="ignore", over="ignore"):  # An infinite quantile has no error to state.
            return self._answer(value, _error(replicates), levels.shape, seed, draws, *notes)

    @verb(work=work.of_sample)
    def sample(self, n: Rows, *, seed: FreshSeed = 0, given: Given = None) -> Floats:
        """An (n, d) array of rows drawn from the vine, in the data's units. All of them meet `given`."""
        n = as_count(n, "n")
        rng = np.random.default_rng(None if seed is None else as_seed(seed))
        if given is None:
            return self._rows(self._steps, rng.standard_normal((n, len(self.columns))))
        box = RankBox(self._parts, self._edges, _clauses(given))
        return self._rows(box.steps, box.chances(n, rng).T.copy())

    @verb(work=work.of_fit)
    def fit(self, *, families: Families = None) -> VineFit:
        """A parametric vine of the same structure, with the family of least BIC for each pair."""
        return VineFit(self.columns, self.order, fit_trees(self._parts, families))

    def to_frame(self) -> Any:
        """The `checks` as a pandas frame, with a line for each pair."""
        return self.describe().to_frame()

    def _repr_html_(self) -> str:
        return self.describe()._repr_html_()

    def __repr__(self) -> str:
        names = (
            " – ".join(self.order) if self.structure == "d-vine" else f"{', '.join(self.columns)} (regular)"
        )
        return f"<Vine of {names} on {self.kept_rows:,} kept rows>"

    def _rows(self, steps: Steps, chances: Floats) -> Floats:
        """Turn an (n, steps) array of scores into rows, in place."""
        for begin in range(0, len(chances), _ROWS_AT_ONCE):
            block = chances[begin : begin + _ROWS_AT_ONCE]
            for column, ranks in draw_ranks(steps, block.T.copy()).items():
                margin = self._parts.owners[column].margin(self._parts.names[column])
                block[:, self._places[column]] = margin.values(ranks)
        return chances

    def _answer(
        self, value: Any, error: Any, shape: tuple[int, ...], seed: int, draws: int, *notes: str
    ) -> Approximation[Any]:
        value, error = (
            np.reshape(each, shape) if shape else float(np.ravel(each)[0]) for each in (value, error)
        )
        return Approximation(value, error, seed, draws, cautions=self.cautions + notes)


def _clauses(given: Condition | str | None) -> tuple[Clause, ...]:
    if given is None:
        return ()
    if (condition := Condition.of(given)).either:
        raise InvalidInputError("`given` takes clauses joined by 'and', not 'or'")
    return condition.clauses


def _quantile(values: Floats, weights: Floats, levels: Floats) -> Floats:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def _error(estimates: Floats) -> Floats:
    """The standard error of the mean of the replicates, which lie along the last axis."""
    return estimates.std(axis=-1, ddof=1) / np.sqrt(REPLICATES)
