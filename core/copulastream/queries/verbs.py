"""The verbs of one pair of columns: they check arguments, orient the pair and shape the answer."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream import exact
from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.queries import cautions, comparison
from copulastream.queries.analysis import Analysis, analysis_of
from copulastream.queries.arguments import as_count, as_rank_pair, as_ranks, as_seed, check_corner
from copulastream.queries.concordance import Bracket
from copulastream.queries.conditionals import Subset
from copulastream.queries.conditions import Condition, column_index
from copulastream.queries.copula import ROUNDING
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import (
    Column,
    Corner,
    Event,
    FreshSeed,
    Given,
    Levels,
    OtherPair,
    OtherRanks,
    Rows,
)
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model
from copulastream.queries.modelling import PairModelVerbs
from copulastream.queries.quantiles import column_quantile
from copulastream.queries.results import (
    Comparison,
    Description,
    MarginDescription,
    TailDescription,
)
from copulastream.state import PairState

_DESCRIBED_QUANTILES = (0.0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0)
_DESCRIBED_TAILS = (0.05, 0.01, 0.001)


class PairVerbs(PairModelVerbs):
    """Every question about a pair, for any class that has `columns`, `state` and `transposed`.

    An `Estimate` has bounds that always hold for the rows seen. A summary without rows raises
    `EmptySummaryError`, and so does a `given` that no row meets.
    """

    if TYPE_CHECKING:

        @property
        def columns(self) -> tuple[str, str]: ...
        @property
        def state(self) -> PairState: ...
        @property
        def transposed(self) -> bool: ...

    @verb(command=False)
    def cdf(self, u: Levels, v: Levels) -> Estimate[Any]:
        """The copula C(u, v), where u is a rank of the first column. Arrays broadcast."""
        return _shaped(Estimate(*self._copula(*as_rank_pair(u=u, v=v))))

    @verb()
    def quantile(self, column: Column, p: Levels, *, given: Given = None) -> Estimate[Any]:
        """A quantile of a column, in its own units, also under a condition.

        It is the value of rank max(1, ⌈pn⌉) in `column`, among the n rows that meet `given`.
        """
        axis, levels = self._axis(column), as_ranks(p, "p")
        if given is None:
            return _shaped(Estimate(*column_quantile(self._analysis.margins[axis], levels)))
        return _shaped(self._subset(_without_or(given)).quantile(axis, levels))

    @verb(command=False)
    def probability(self, condition: Event, *, given: Given = None) -> Estimate[float]:
        """The share of the rows that meet `condition`, among those that meet `given`."""
        condition = Condition.of(condition)
        return self._subset(None if given is None else Condition.of(given)).probability(condition)

    @verb(command=False)
    def kendall_tau(self) -> Estimate[float]:
        """Kendall's tau-b, or NaN if a column is constant."""
        return self._correlation(self._exactly(exact.kendall_tau) or self._analysis.kendall_tau)

    @verb(command=False)
    def spearman_rho(self) -> Estimate[float]:
        """Spearman's rho on midranks, or NaN if a column is constant."""
        return self._correlation(self._exactly(exact.spearman_rho) or self._analysis.spearman_rho)

    @verb(command=False)
    def tail_dependence(self, p: Levels, *, corner: Corner = "upper") -> Estimate[Any]:
        """The copula's mass in a p-by-p corner, over p. In "lower-upper" the first column is low."""
        check_corner(corner)
        levels = as_ranks(p, "p")
        if np.any(levels == 0):
            raise InvalidInputError("p must be above 0: a corner of no size holds no rows")
        u_high, v_high = corner.startswith("upper"), corner.endswith("upper")
        value, lower, upper = self._copula(1 - levels if u_high else levels, 1 - levels if v_high else levels)
        # The margins are uniform, so the corner holds C, p − C or 2p − 1 + C.
        if u_high != v_high:
            value, lower, upper = levels - value, levels - upper, levels - lower
        elif u_high:
            value, lower, upper = (each + (2 * levels - 1) for each in (value, lower, upper))
        value, lower, upper = (
            np.clip(each, 0, levels) / levels for each in (value, lower - ROUNDING, upper + ROUNDING)
        )

        analysis, depth = self._analysis, float(np.min(levels, initial=1))
        support = round(depth * analysis.n)
        notes = cautions.thin(support) + cautions.not_a_tail(depth if levels.size else 0)
        if cautions.is_wide(lower, upper):
            notes += cautions.wide(analysis.accuracy, depth)
        return _shaped(Estimate(value, lower, upper, support, cautions=notes))

    @verb(command=False)
    def compare(self, other: OtherPair) -> Comparison:
        """The largest difference between this copula and `other`'s. Columns pair up by position."""
        if fetch := getattr(other, "fetch", None):  # A server's summary.
            other = fetch()
        if not isinstance(other, PairVerbs):
            raise InvalidInputError(
                f"compare takes one pair, such as table.pair(), not {type(other).__name__}"
            )
        return comparison.compare(
            *(comparison.Side(each._analysis, each.transposed) for each in (self, other))
        )

    @verb(command=False)
    def pdf(self, u: Levels, v: Levels) -> Floats:
        """The model's mean density around (u, v), over an area that suits n. It has no certificate."""
        return density_model(self).pdf(*as_rank_pair(u=u, v=v))

    @verb()
    def conditional_cdf(self, column: Column, p: Levels, *, at: OtherRanks) -> Floats:
        """The h-function: the chance that a column's rank is at most P. It has no certified bounds.

        This is P(`column`'s rank ≤ p | the other column's rank = `at`).
        """
        axis, (levels, ranks) = self._axis(column), as_rank_pair(p=p, at=at)
        model = self._analysis.model
        return (model if axis else model.transposed).h(ranks, levels)[()]

    @verb(command=False)
    def sample(self, n: Rows, *, seed: FreshSeed = 0, given: Given = None) -> Floats:
        """An (n, 2) array of rows drawn from the model, in the data's units. `seed=None` draws afresh."""
        size, rng = as_count(n, "n"), np.random.default_rng(None if seed is None else as_seed(seed))
        subset = self._subset(None if given is None else _without_or(given))
        columns = subset.sample(size, rng)
        return np.column_stack(columns[::-1] if self.transposed else columns)

    @verb(command=False)
    def describe(self) -> Description:
        """The rows, the quantiles of both columns, tau, rho and the tails."""
        first, second = (
            MarginDescription(column, _DESCRIBED_QUANTILES, self.quantile(column, _DESCRIBED_QUANTILES))
            for column in self.columns
        )
        tails = tuple(
            TailDescription(corner, level, self.tail_dependence(level, corner=corner))
            for corner in ("lower", "upper")
            for level in _DESCRIBED_TAILS
        )
        state = self.state
        return Description(
            self.columns,
            state.n,
            state.skipped,
            (first, second),
            self.kendall_tau(),
            self.spearman_rho(),
            tails,
        )

    @property
    def model(self) -> Model:
        """The checkerboard copula behind the point estimates, with u for the first column."""
        return self._analysis.model.transposed if self.transposed else self._analysis.model

    def margin(self, column: str) -> Margin:
        """The estimated distribution of `column`, which turns values into ranks and back."""
        return self._analysis.margins[self._axis(column)]

    @property
    def _analysis(self) -> Analysis:
        return analysis_of(self.state)

    def _exactly(self, measure: exact.Measure) -> Bracket | None:
        """The measure computed from the rows themselves, by a class that may hold them."""
        return None

    def _axis(self, column: str) -> int:
        """0 if `column` is the state's x, and 1 if it is its y."""
        return column_index(column, self.columns) ^ self.transposed

    def _copula(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        return self._analysis.copula(*((v, u) if self.transposed else (u, v)))

    def _subset(self, given: Condition | None) -> Subset:
        return Subset(self._analysis, self.columns[::-1] if self.transposed else self.columns, given)

    def _correlation(self, bracket: Bracket) -> Estimate[float]:
        notes = cautions.wide(self.state.accuracy) if cautions.is_wide(*bracket[1:]) else ()
        return Estimate(*bracket, cautions=notes)


def density_model(pair: PairVerbs) -> Model:
    """The pair's `model` on tiles that hold enough rows to give a density."""
    model = analysis_of(pair.state).density_model
    return model.transposed if pair.transposed else model


def _without_or(given: Condition | str) -> Condition:
    condition = Condition.of(given)
    if condition.either:
        raise InvalidInputError(
            f"only probability takes 'or'; join the clauses of {str(condition)!r} with 'and'"
        )
    return condition


def _shaped(estimate: Estimate[Any]) -> Estimate[Any]:
    """`estimate` with floats in place of arrays of no dimension."""
    if np.ndim(estimate.value):
        return estimate
    return replace(
        estimate, value=float(estimate.value), lower=float(estimate.lower), upper=float(estimate.upper)
    )
