"""`WeightedSum`: the distribution of a weighted sum of columns, such as a portfolio's return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Protocol

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats, Ints
from copulastream.queries import cautions
from copulastream.queries.analysis import analysis_of
from copulastream.queries.arguments import as_choice, as_ranks
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Kind, Levels, Tail
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model
from copulastream.queries.summing import (
    Steps,
    as_named_numbers,
    check_finite,
    floor_from_counts,
    floor_from_margins,
    lowered,
)
from copulastream.rows import PairRows
from copulastream.state import PairState

Weights = Annotated[
    Mapping[str, float], Kind(as_named_numbers, "The weight of each column.", "A=W,...", columns=list)
]


_POINTS = 2**17


class Summarized(Protocol):
    """What a sum reads of a pair. The pair's own class makes sums, so it cannot be imported here."""

    @property
    def columns(self) -> tuple[str, str]: ...
    @property
    def state(self) -> PairState: ...
    @property
    def transposed(self) -> bool: ...
    @property
    def rows(self) -> PairRows | None: ...
    def mean(self, column: str) -> Estimate[float]: ...


class WeightedSum:
    """Σ weight × column, over the rows that have every column whose weight is not 0.

    Its answers are exact if the summary holds all its rows. Otherwise a sum of one summarized pair is
    estimated from that pair's summary, and any other from a vine. The bounds always hold, but for a
    vine they are far apart, and a caution says so. Later updates of the summary do not change a sum.
    """

    def __init__(
        self,
        weights: Mapping[str, float],
        likely: Steps,
        floors: tuple[Steps, Steps] | None,
        mean: Estimate[float] | None = None,
        notes: tuple[str, ...] = (),
        row_weight: float = 1.0,
    ) -> None:
        """`floors` are those of the sum and of its negative, or None if nothing is certain.

        Under decay, a row counts as `row_weight` at most.
        """
        self._row_weight = row_weight
        self.weights = dict(weights)
        self._likely, self._floors, self._mean, self._notes = likely, floors, mean, notes
        self._n = float(np.rint(likely.through[-1]) if floors is None else floors[0].through[-1])

    @verb()
    def quantile(self, p: Levels) -> Estimate[Any]:
        """The sum of rank max(1, ⌈pn⌉). Of returns, `quantile(0.01)` is minus the 99% value at risk."""
        levels = as_ranks(p, "p")

        def rank(nudge: float) -> Floats:
            return np.clip(np.ceil((levels - nudge * 2.0**-50) * self._n), 1, self._n)

        # A level just above k/n counts as k/n. With very many rows, floats leave the rank in doubt.
        doubt = 4 if self._n >= 2**44 else 0
        value = self._likely.at(rank(1) - 0.5)
        lower, upper = np.full_like(value, -np.inf), np.full_like(value, np.inf)
        if self._floors is not None:
            lower, upper = self._floors[0].at(rank(1 + doubt)), self._floors[1].negated.at(rank(1 - doubt))
        inner = levels[(levels > 0) & (levels < 1)]
        depth = float(np.minimum(inner, 1 - inner).min()) if inner.size else None
        return self._estimate(value, lower, upper, depth)

    @verb()
    def expected_shortfall(self, p: Levels, *, tail: Tail = "lower") -> Estimate[Any]:
        """The mean of the lowest share p of the sums, or with `tail="upper"` of the highest."""
        levels, upper_tail = as_ranks(p, "p"), as_choice(tail, "tail", ("lower", "upper")) == "upper"
        if np.any(levels == 0):
            raise InvalidInputError("p must be above 0: a tail of no size holds no rows")
        value, lower, upper = self._mean_of_lowest(np.maximum(levels * self._n, 0.5), of_negative=upper_tail)
        if upper_tail:
            value, lower, upper = -value, -upper, -lower
        depth = float(np.min(levels, initial=1))
        return self._estimate(value, lower, upper, depth, cautions.not_a_tail(depth))

    @verb()
    def mean(self) -> Estimate[float]:
        """The mean of the sums."""
        if self._mean is not None:
            return self._mean
        return self._estimate(*self._mean_of_lowest(np.array(self._n), of_negative=False), depth=None)

    def __repr__(self) -> str:
        terms = " + ".join(f"{weight:g}·{column}" for column, weight in self.weights.items())
        return f"<WeightedSum {terms.replace('+ -', '− ')} of {self._n:,.0f} rows>"

    def _mean_of_lowest(self, rows: Floats, of_negative: bool) -> tuple[Floats, Floats, Floats]:
        value, _ = (self._likely.negated if of_negative else self._likely).mean_of_lowest(rows)
        if self._floors is None:
            return value, np.full_like(value, -np.inf), np.full_like(value, np.inf)
        own, opposite = self._floors[::-1] if of_negative else self._floors
        (lower, slack), (upper, other_slack) = own.mean_of_lowest(rows), opposite.negated.mean_of_lowest(rows)
        return value, lower - slack, upper + other_slack

    def _estimate(
        self, value: Any, lower: Any, upper: Any, depth: float | None, notes: tuple[str, ...] = ()
    ) -> Estimate[Any]:
        """`depth` is the share of the rows in the thinnest tail that was asked about."""
        support = None if depth is None else round(depth * self._n / self._row_weight)
        notes = self._notes + notes + (() if support is None else cautions.thin(support))
        value, lower, upper = (
            each if np.ndim(each) else float(each) for each in (np.clip(value, lower, upper), lower, upper)
        )
        return Estimate(value, lower, upper, support=support, cautions=notes)


def sum_of_rows(weights: Mapping[str, float], rows: Floats, copies: Ints) -> WeightedSum:
    """The exact sum of an (m, weights) array, in which row i counts copies[i] times."""
    check_finite(weights, rows.T)
    terms = rows * np.array(list(weights.values()))
    floor, opposite = (Steps.of(lowered(each, len(weights)).sum(axis=1), copies) for each in (terms, -terms))
    return WeightedSum(weights, Steps.of(terms.sum(axis=1), copies), (floor, opposite))


def sum_of_pair(weights: Mapping[str, float], pair: Summarized, *, only_its_rows: bool = True) -> WeightedSum:
    """The sum of one or both columns of a summary.

    Without `only_its_rows`, the sum is also about rows that the pair skipped for want of its other column.
    """
    names = pair.columns[::-1] if pair.transposed else pair.columns
    if only_its_rows and (held := pair.rows) is not None and (held := held.complete()).total:
        rows = np.column_stack([(held.x, held.y)[names.index(name)] for name in weights])
        return sum_of_rows(
            weights, rows, np.ones(len(rows), np.int64) if held.weights is None else held.weights
        )
    analysis = analysis_of(pair.state)
    check_finite(weights, [analysis.margins[names.index(name)] for name in weights])
    factors = np.array([weights.get(name, 0.0) for name in names])
    owners = [pair] * len(weights)
    if len(weights) == 1:
        (axis,) = np.flatnonzero(factors)
        likely, floors = _one_term(factors[axis], analysis.margins[axis])
    else:
        likely = _from_model(factors, analysis.model, analysis.margins)
        floors = (
            floor_from_counts(factors, analysis.counts, likely),
            floor_from_counts(-factors, analysis.counts, likely.negated),
        )
    return sum_with_model(weights, owners, likely, floors, same_rows=only_its_rows)


def sum_with_model(
    weights: Mapping[str, float],
    owners: Sequence[Summarized],
    likely: Steps,
    floors: tuple[Steps, Steps],
    notes: tuple[str, ...] = (),
    *,
    same_rows: bool = False,
) -> WeightedSum:
    """A sum whose floors and mean come from one pair for each column.

    They hold only if those pairs have just the rows of the sum. That is so if `same_rows` says it,
    or if none of them skipped a row.
    """
    weighing = owners[0].state.weighing
    row_weight = weighing.heaviest if weighing else 1
    if not same_rows and any(owner.state.skipped for owner in owners):
        note = "values are missing, so the summaries hold other rows than the sum does and give it no bounds"
        return WeightedSum(weights, likely, None, notes=(*notes, note), row_weight=row_weight)
    means = [owner.mean(name) for name, owner in zip(weights, owners, strict=True)]
    terms = np.array([[each.value, each.lower, each.upper] for each in means]).T * list(weights.values())
    lower = float(lowered(terms[1:].min(axis=0), len(means)).sum())
    upper = -float(lowered(-terms[1:].max(axis=0), len(means)).sum())
    return WeightedSum(
        weights, likely, floors, Estimate(float(terms[0].sum()), lower, upper), notes, row_weight
    )


def _one_term(weight: float, margin: Margin) -> tuple[Steps, tuple[Steps, Steps]]:
    """The estimate and the floors of `weight` times one column."""
    knots = np.union1d(margin.knots, np.linspace(0, 1, 2**14 + 1))
    likely = Steps.of(weight * margin.values((knots[:-1] + knots[1:]) / 2), np.diff(knots) * margin.n)
    own, opposite = (floor_from_margins(np.array([each]), [margin]) for each in (weight, -weight))
    return likely, (own, opposite)


def _from_model(factors: Floats, model: Model, margins: Sequence[Margin]) -> Steps:
    """The sums at points that share each tile's mass, and lie evenly within the tiles."""
    i, j = np.nonzero(model.masses)
    copies = np.ceil(model.masses[i, j] * _POINTS).astype(np.int64)
    rows = np.repeat(model.masses[i, j] / copies * margins[0].n, copies)
    sums = np.zeros(len(rows))
    # Multiples of these two numbers fill the unit square evenly (Roberts' R2 sequence).
    axes = zip(
        factors, margins, (model.u_knots, model.v_knots), (i, j), (0.7548776662, 0.5698402910), strict=True
    )
    for factor, margin, knots, tiles, stride in axes:
        tile, along = np.repeat(tiles, copies), (0.5 + stride * np.arange(len(rows))) % 1
        sums += factor * margin.values(knots[tile] + (0.001 + 0.998 * along) * np.diff(knots)[tile])
    return Steps.of(sums, rows)
