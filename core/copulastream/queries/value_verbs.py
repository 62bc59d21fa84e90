"""The verbs of a pair that ask in the columns' own units. The examples use this pair:

>>> from copulastream import CopulaSummary
>>> s = CopulaSummary(("rain", "flow"))
>>> s.update([0, 0, 0, 0, 2, 5, 9, 14, 30, 45], [3, 4, 2, 5, 8, 6, 20, 24, 64, 51])
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate, Interval, plain
from copulastream.keys import Floats, to_keys
from copulastream.queries import cautions, isolines, means
from copulastream.queries.arguments import as_choice, as_positive, as_ranks, as_tail_sizes, as_values
from copulastream.queries.base import PairBase, mapped, without_or
from copulastream.queries.chance import values as intervals
from copulastream.queries.chance.ranks import share_interval
from copulastream.queries.conditionals import no_row_meets
from copulastream.queries.conditions import Condition
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import (
    Column,
    Confidence,
    Event,
    Given,
    IsolineKind,
    Levels,
    PerYear,
    Resample,
    Tail,
    TailSizes,
    Values,
    Years,
)
from copulastream.queries.quantiles import column_quantile, exact_quantile
from copulastream.queries.results import TAILS
from copulastream.rows import PairRows


class ValueVerbs(PairBase):
    @verb(command=False)
    def probability(
        self,
        condition: Event,
        *,
        given: Given = None,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[float]:
        """The share of the rows that meet `condition`, among those that meet `given`.

        A condition is text such as "rain > 10 and flow <= q(0.9)". Tied rows meet it or fail it together.

        >>> s.probability("flow > 50", given="rain != 0")
        0.3333 [0.3333, 0.3334]
        """
        event, known = Condition.of(condition), None if given is None else Condition.of(given)
        subset = self._subset(known)
        share = subset.probability(event)
        return self._with_interval(
            replace(share, cautions=self._misreadings(event, known) + share.cautions),
            confidence,
            resample,
            lambda z: intervals.probability_interval(subset, event, share.value, z),
            lambda pair: pair.probability(event, given=known),
            (0, 1),
        )

    @verb(command=False)
    def quantile(
        self,
        column: Column,
        p: Levels,
        *,
        given: Given = None,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[Any]:
        """A quantile of a column, in its own units, also under a condition.

        It is the value of rank max(1, ⌈pn⌉) in `column`, among the n rows that meet `given`.
        With a condition on the other column's tail, this is CoVaR.

        >>> s.quantile("flow", [0.5, 1], given="rain > 0")
        [20 [20, 20], 64 [64, 64]]
        """
        axis, levels, known = self._axis(column), as_ranks(p, "p"), without_or(given)
        if known is None:
            margin = self._analysis.margins[axis]
            found = Estimate(
                *column_quantile(margin, levels), cautions=cautions.extreme_level(levels, margin.support())
            )
        else:
            found = self._subset(known).quantile(axis, levels)
            found = replace(found, cautions=self._misreadings(known) + found.cautions)
        found = self._with_interval(
            found,
            confidence,
            resample,
            lambda z: intervals.quantile_interval(self._subset(known), axis, levels, z),
            lambda pair: pair.quantile(column, levels, given=known),
        )
        if found.interval is None or not self._analysis.margins[axis].whole:
            return found
        low, high = found.interval
        return replace(found, interval=Interval(plain(np.floor(low)), plain(np.ceil(high))))

    @verb()
    def rank(
        self, column: Column, values: Values, *, confidence: Confidence = None, resample: Resample = "auto"
    ) -> Estimate[Any]:
        """The share of the rows in which a column is at or below each value.

        This is the inverse of `quantile`: it says how unusual a reading is.

        >>> s.rank("rain", [0, 40]).value
        array([0.4, 0.9])
        """
        axis, points = self._axis(column), as_values(values, "values")
        margin, keys = self._analysis.margins[axis], to_keys(points)
        n = margin.n
        if (rows := self.rows) is not None:
            steps = means.exact_steps((rows.x, rows.y)[axis], rows.weights, highest=False)
            share = lower = upper = np.append(0.0, steps.shares)[
                np.searchsorted(steps.values, points, "right")
            ]
        else:
            # The rows below the last cut under a value are at most that value, and those above the first
            # cut over it are not. The least and the greatest value each belong to a row.
            lower = np.maximum(margin.lo[margin.cut_below(keys)], keys >= margin.first[0]) / n
            upper = np.minimum(margin.hi[margin.cut_above(keys)], n - (keys < margin.last[-1])) / n
            share = np.clip(margin.row_share(keys), lower, upper)
        notes = cautions.rare(share, margin.support())
        if cautions.is_wide_share(share, lower, upper):
            notes += cautions.wide(self._analysis.accuracy, float(np.min(np.minimum(share, 1 - share))))
        return self._with_interval(
            Estimate(share, lower, upper, cautions=notes),
            confidence,
            resample,
            lambda z: share_interval(share, share * (1 - share) / margin.rows, margin.rows, z),
            lambda pair: pair.rank(column, points),
            (0, 1),
        )

    @verb()
    def mean(
        self,
        column: Column,
        *,
        given: Given = None,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[float]:
        """The mean of a column, also under a condition.

        Given that the other column is in its worst tail, this is the marginal expected shortfall.
        It is infinite if the rows hold one infinity, and NaN if they hold both.

        >>> s.mean("flow", given="rain > q(0.8)")
        57.5000 [57.5000, 57.5000]
        """
        return self.expected_shortfall(column, 1.0, given=given, confidence=confidence, resample=resample)

    @verb()
    def expected_shortfall(
        self,
        column: Column,
        p: TailSizes,
        *,
        tail: Tail = "lower",
        given: Given = None,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[Any]:
        """The mean of the lowest or the highest share P of a column, also under a condition.

        It is in the column's units and keeps its sign, so that of losses in a column of returns is negative.
        A row that lies across the tail's edge counts in part. `support` is the rows in the tail.

        >>> s.expected_shortfall("flow", 0.2, tail="upper")
        57.5000 [57.5000, 57.5000]
        """
        axis, sizes, known = self._axis(column), as_tail_sizes(p), without_or(given)
        highest = as_choice(tail, "tail", TAILS) == "upper"
        value, lower, upper, among, depth = self._tail_mean(axis, sizes, known, highest)
        value = np.clip(value, lower, upper)
        if highest:
            value, lower, upper = 0.0 - value, 0.0 - upper, 0.0 - lower

        smallest = float(np.min(sizes, initial=1))
        support = None if known is None and smallest == 1 else round(smallest * among)
        notes = self._misreadings(known) + (() if support is None else cautions.thin(support))
        notes += cautions.not_a_tail(smallest)
        if cautions.is_wide_mean(value, lower, upper, self._analysis.margins[axis]):
            notes += cautions.wide(self._analysis.accuracy, min(depth, smallest))
        return self._with_interval(
            Estimate(value, lower, upper, support, cautions=notes),
            confidence,
            resample,
            lambda z: intervals.tail_mean_interval(
                self._subset(known), axis, sizes, value, z, highest=highest
            ),
            lambda pair: pair.expected_shortfall(column, sizes, tail=tail, given=known),
        )

    @verb()
    def return_period(
        self,
        condition: Event,
        *,
        per_year: PerYear = 365.25,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[float]:
        """The mean time in years from one row that meets a condition to the next.

        It is 1 / (`per_year` · the share of such rows), where `per_year` is the rows in a year. Each such
        row counts, so a flood of three days is three events in daily rows. It is infinite if no row
        meets the condition. `support` is the rows that do.

        >>> s.return_period("rain > 20 and flow > 50", per_year=1)
        5.0000 [5.0000, 5.0000]
        """
        rate = as_positive(per_year, "per_year")
        share = self.probability(condition, confidence=confidence, resample=resample)
        years = mapped(share, lambda each: 1 / (rate * each), rising=False, slack=2.0**-50)
        return replace(years, support=self._analysis.support(share.value))

    @verb()
    def isoline(self, years: Years, *, per_year: PerYear = 365.25, kind: IsolineKind = "and") -> Floats:
        """The pairs of high values whose joint event has one return period. It has no certified bounds.

        The result is an (m, 2) array in the data's units, with the first column rising. The event is that
        both columns exceed a point ("and"), that either does ("or"), or that a row lies beyond the whole
        curve ("kendall"). A summary knows nothing past its rows, so it warns if they span few such periods.

        >>> s.update(np.arange(1000), np.arange(1000))
        >>> s.isoline(5, per_year=10).shape
        (101, 2)
        """
        rows_between = as_positive(years, "years") * as_positive(per_year, "per_year")
        as_choice(kind, "kind", isolines.ISOLINE_KINDS)
        if rows_between <= 1:
            raise InvalidInputError(
                f"a return period must be longer than one row, which is {1 / per_year:.3g} years"
            )
        n = self._analysis.support()
        if n < cautions.FEW_EVENTS * rows_between:
            cautions.warn(cautions.short_record(n / per_year, years))
        ranks = isolines.isoline(self.model, 1 / rows_between, kind)
        return np.column_stack(
            [self.margin(name).values(each) for name, each in zip(self.columns, ranks, strict=True)]
        )

    def _tail_mean(
        self, axis: int, p: Floats, given: Condition | None, highest: bool
    ) -> tuple[Floats, Floats, Floats, int, float]:
        """The mean of a tail and its bounds, all negated if `highest`.

        They are followed by the rows that meet `given`, and how far into a tail that condition reaches.
        """
        margin = self._analysis.margins[axis]
        if (rows := self.rows) is not None:
            rows = rows if given is None else self._rows_that_meet(rows, given)
            steps = means.exact_steps((rows.x, rows.y)[axis], rows.weights, highest=highest)
            return *means.exact_tail_mean(steps, p, margin.n), rows.total, 0.5
        if given is not None:
            subset = self._subset(given)
            return *subset.tail_mean(axis, p, highest=highest), subset.size, subset.depth(subset.boxes)
        pieces = means.BinShares(margin, np.diff(margin.knots), margin.knots[:-1], margin.knots[1:])
        likely = means.likely_tail_mean(pieces, p, highest=highest)
        bounds = means.tail_mean_bounds(*means.column_steps(margin, highest=highest), p, margin.n)
        return -likely if highest else likely, *bounds, margin.support(), 0.5

    def _rows_that_meet(self, rows: PairRows, given: Condition) -> PairRows:
        met = np.ones(len(rows.x), dtype=bool)
        for clause in given.clauses:
            values, threshold = (rows.x, rows.y)[self._axis(clause.column)], clause.number
            met &= clause.holds(
                values, exact_quantile(values, rows.weights, threshold) if clause.is_level else threshold
            )
        if not met.any():
            raise no_row_meets(given)
        return rows.take(met)
