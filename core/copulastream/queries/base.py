"""What all the verbs of a pair share: its orientation, its analysis, and how intervals are made."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from copulastream import exact
from copulastream.cancellation import check_cancelled
from copulastream.errors import EmptySummaryError, InvalidInputError, LimitExceededError
from copulastream.estimate import Estimate, Interval, plain
from copulastream.keys import Floats
from copulastream.part import Part
from copulastream.periods import FEWEST_PERIODS, Periods
from copulastream.queries import cautions
from copulastream.queries.analysis import Analysis, analysis_of
from copulastream.queries.arguments import as_choice, as_confidence
from copulastream.queries.chance.distributions import normal_reach, student_reach
from copulastream.queries.chance.windows import RESAMPLES, jackknife_error
from copulastream.queries.concordance import Bracket
from copulastream.queries.conditionals import Subset
from copulastream.queries.conditions import Condition, column_index
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model
from copulastream.rows import PairRows
from copulastream.state import PairState

MOST_INTERVALS = 4096
"""The most points in a question that asks for confidence intervals."""

_LIKELY_ERROR = 1 / 30
"""An interval allows for an error of the estimate of this share of its bounds' width, as a standard
deviation. The bounds themselves are for the worst case, and would make every interval far too wide."""


class PairBase:
    """The base of any class that has `columns`, `state` and `transposed`."""

    periods: Periods | None = None
    """Set on the pair of a table that has windows."""

    if TYPE_CHECKING:

        @property
        def columns(self) -> tuple[str, str]: ...
        @property
        def state(self) -> PairState: ...
        @property
        def transposed(self) -> bool: ...
        @classmethod
        def from_part(cls, part: Part, columns: tuple[str, str], transposed: bool = False) -> Self: ...

    @property
    def rows(self) -> PairRows | None:
        """All the rows, in the state's orientation, from a class that may hold them."""
        return None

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

    def _subset(self, given: Condition | None) -> Subset:
        return Subset(self._analysis, self.columns[::-1] if self.transposed else self.columns, given)

    def _misreadings(self, *conditions: Condition | None) -> tuple[str, ...]:
        """Cautions for thresholds that a column of float32 values does not meet as its user expects."""
        rows = self.rows
        found: list[str] = []
        for clause in (clause for each in conditions if each for clause in each.clauses):
            values = None if rows is None else (rows.x, rows.y)[self._axis(clause.column)]
            found += cautions.single_precision(clause, self.margin(clause.column), values)
        return tuple(dict.fromkeys(found))

    def _periods(self, resample: str, *, needed: bool = True) -> Periods | None:
        """The periods to resample, or None if the rows are to be taken as independent."""
        if as_choice(resample, "resample", RESAMPLES) == "rows":
            return None
        # A pair that was updated after it was taken from its table has rows that are in no window.
        if self.periods and sum(part.n for part in self.periods.parts) == self._analysis.n:
            return self.periods
        if resample == "windows" and needed:
            raise InvalidInputError(
                f"resampling windows needs the pair of a table with rows in {FEWEST_PERIODS} windows or more"
            )
        return None

    def _with_interval(
        self,
        estimate: Estimate[Any],
        confidence: float | None,
        resample: str,
        by_rows: Callable[[float], tuple[Floats, Floats]],
        again: Callable[[Self], Estimate[Any]],
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> Estimate[Any]:
        """`estimate` with floats in place of arrays of no dimension and, given a confidence, its interval.

        `by_rows` gives the interval for independent rows, from the normal quantile of the confidence.
        `again` asks the same question of other rows. With periods it is asked without each in turn, and
        the interval is stretched to take in the one that this gives.
        """
        value, lower, upper = map(plain, (estimate.value, estimate.lower, estimate.upper))
        estimate = replace(estimate, value=value, lower=lower, upper=upper)
        if confidence is None:
            as_choice(resample, "resample", RESAMPLES)
            return estimate
        confidence = as_confidence(confidence)
        if np.size(value) > MOST_INTERVALS:
            raise LimitExceededError(
                f"a confidence takes at most {MOST_INTERVALS:,} points, not {np.size(value):,}"
            )
        periods, z = self._periods(resample), normal_reach(confidence)
        with np.errstate(invalid="ignore", over="ignore"):
            low, high = by_rows(z)
            low, high = np.minimum(low, value), np.maximum(high, value)
            if periods:
                reach = student_reach(confidence, len(periods.parts) - 1) * self._error(periods, again)
                reach = np.where(np.isnan(reach), np.inf, reach)
                low, high = np.fmin(low, value - reach), np.fmax(high, value + reach)
            own = z * _LIKELY_ERROR * np.where(lower == upper, 0, np.subtract(upper, lower))
            low = np.fmin(low, np.where(own > 0, value - np.hypot(value - low, own), low))
            high = np.fmax(high, np.where(own > 0, value + np.hypot(high - value, own), high))
        low, high = (np.where(np.isnan(value), np.nan, np.clip(each, *limits)) for each in (low, high))
        return replace(
            estimate,
            cautions=estimate.cautions or cautions.thin(self._analysis.support()),
            interval=Interval(plain(low), plain(high)),
            confidence=confidence,
            resampled="windows" if periods else "rows",
        )

    def _error(self, periods: Periods, again: Callable[[Self], Estimate[Any]]) -> Floats:
        values = []
        for part in periods.without_each:
            check_cancelled()
            try:
                values.append(again(self.from_part(part, self.columns, self.transposed)).value)
            except EmptySummaryError:  # All the rows that meet a condition are in one period.
                return np.asarray(np.inf)
        return jackknife_error(np.array(values), [part.n for part in periods.parts])


def without_or(given: Condition | str | None) -> Condition | None:
    condition = None if given is None else Condition.of(given)
    if condition and condition.either:
        raise InvalidInputError(
            f"only probability takes 'or'; join the clauses of {str(condition)!r} with 'and'"
        )
    return condition


def mapped(
    estimate: Estimate[Any], change: Callable[[Any], Any], *, rising: bool, slack: Any
) -> Estimate[Any]:
    """A monotone function of an estimate. Its bounds widen by `slack`, times their size if above 1."""
    order = 1 if rising else -1
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        value, *ends = (change(np.asarray(each)) for each in estimate.numbers().values())
        lower, upper = ends[:2][::order]
        lower, upper = (
            np.where(np.isfinite(each), each + side * slack * np.maximum(np.abs(each), 1), each)
            for each, side in ((lower, -1), (upper, 1))
        )
    interval = Interval(*map(plain, ends[2:][::order])) if estimate.interval else None
    return replace(estimate, value=plain(value), lower=plain(lower), upper=plain(upper), interval=interval)
