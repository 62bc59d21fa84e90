"""Probabilities, quantiles and samples of the rows that meet a condition."""

from collections.abc import Sequence

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.estimate import Estimate
from copulastream.keys import INFINITY, Floats, to_values
from copulastream.queries import cautions
from copulastream.queries.analysis import Analysis
from copulastream.queries.conditions import Condition
from copulastream.queries.events import (
    ALWAYS,
    LEAST,
    LIKELY,
    MOST,
    Box,
    Event,
    Span,
    count,
    event_of,
    meet,
    share_bounds,
)
from copulastream.queries.margin import Margin, round_down, round_up
from copulastream.queries.quantiles import quantile_bounds


class Subset:
    """The rows that meet `given`, or all of them. `columns` names x and y."""

    def __init__(self, analysis: Analysis, columns: Sequence[str], given: Condition | None) -> None:
        self._analysis, self._columns = analysis, columns
        self._boxes = (ALWAYS if given is None else self._event(given)).met
        self._rows = count(self._boxes, analysis.counts)
        self._mass = self._mass_of(self._boxes)
        self._support = None if given is None else self._checked_support(given)

    def probability(self, condition: Condition) -> Estimate[float]:
        counts, event = self._analysis.counts, self._event(condition)
        met, failed = meet(event.met, self._boxes), meet(event.failed, self._boxes)
        lower, upper = map(float, share_bounds(count(met, counts), count(failed, counts), self._rows))
        value = min(max(self._mass_of(met) / self._mass, lower), upper) if self._mass else (lower + upper) / 2
        notes = self._cautions(cautions.is_wide_share(value, lower, upper), met)
        return Estimate(value, lower, upper, self._support, cautions=notes)

    def quantile(self, axis: int, p: Floats) -> Estimate[Floats]:
        """Bound the subset's rows below and above each cut of the column, and invert their ratio."""
        (box,), counts = self._boxes, self._analysis.counts
        margin = counts.y if axis else counts.x
        cuts = np.append(-INFINITY - 1, margin.last)[:, None].repeat(3, axis=1)
        below, above = (box.meet(Box.along(axis, span)) for span in (Span(upto=cuts), Span(after=cuts)))
        least, most = share_bounds(below.rows(counts), above.rows(counts), self._rows)
        lowest, highest = _value_range(margin, box[axis].after[LEAST], box[axis].upto[MOST])
        lower, upper = np.clip(quantile_bounds(margin, least, most, p), lowest, highest)

        value = np.clip(self._likely_quantile(axis, box, below, p), lower, upper)
        # Judge the bounds by the shares that they leave open, since values have no common scale.
        cut = np.minimum(np.searchsorted(to_values(margin.last), value) + 1, margin.bins)
        open_share = np.where(lower < upper, np.maximum((most - least)[cut], (most - least)[cut - 1]), 0)
        notes = self._cautions(cautions.is_wide_share(p, 0, open_share), self._boxes)
        return Estimate(value, lower, upper, self._support, cautions=notes)

    def sample(self, size: int, rng: np.random.Generator) -> list[Floats]:
        (box,), margins = self._boxes, self._analysis.margins
        (u0, u1), (v0, v1) = box.x.ranks(margins[0]), box.y.ranks(margins[1])
        ranks = self._analysis.model.sample(size, rng, (float(u0), float(u1)), (float(v0), float(v1)))
        return [_values_within(*each) for each in zip(margins, box, ranks, strict=True)]

    def _likely_quantile(self, axis: int, box: Box, below: Box, p: Floats) -> Floats:
        margin = self._analysis.margins[axis]
        ranks = below[axis].ranks(margin)[1]
        masses = np.maximum.accumulate(self._masses(below))
        wanted = np.clip(p, 1e-9, 1) * (1 - 1e-9) * masses[-1]
        i = np.clip(np.searchsorted(masses, wanted), 1, len(masses) - 1)
        along = (wanted - masses[i - 1]) / np.maximum(masses[i] - masses[i - 1], 1e-300)
        return _values_within(margin, box[axis], ranks[i - 1] + along * (ranks[i] - ranks[i - 1]))

    def _event(self, condition: Condition) -> Event:
        return event_of(condition, self._columns, self._analysis.margins)

    def _masses(self, box: Box) -> Floats:
        (x, y), cdf = self._analysis.margins, self._analysis.model.cdf
        (u0, u1), (v0, v1) = box.x.ranks(x), box.y.ranks(y)
        return np.maximum((cdf(u1, v1) - cdf(u0, v1)) - (cdf(u1, v0) - cdf(u0, v0)), 0)

    def _mass_of(self, boxes: list[Box]) -> float:
        return float(sum(self._masses(box) for box in boxes))

    def _checked_support(self, given: Condition) -> int:
        if self._rows.hi == 0:
            raise EmptySummaryError(f"no row meets the condition {str(given)!r}")
        support = int(np.clip(round(self._mass * self._analysis.n), *self._rows))
        if support == 0:
            raise EmptySummaryError(
                f"no row meets the condition {str(given)!r} as far as the summary can tell "
                f"(at most {self._rows.hi:,} could); widen the condition"
            )
        return support

    def _cautions(self, wide: bool, boxes: list[Box]) -> tuple[str, ...]:
        notes = () if self._support is None else cautions.thin(self._support)
        if not wide:
            return notes
        margins = self._analysis.margins
        ends = np.ravel(
            [span.ranks(margin) for box in boxes for span, margin in zip(box, margins, strict=True)]
        )
        depths = np.minimum(ends, 1 - ends)
        return notes + cautions.wide(self._analysis.accuracy, np.min(depths[depths > 0], initial=0.5))


def _value_range(margin: Margin, after: np.int64, upto: np.int64) -> tuple[Floats, Floats]:
    """The least and the greatest value that a column can have in (after, upto]."""
    first, last = np.asarray(max(after + 1, margin.first[0])), np.asarray(min(upto, margin.last[-1]))
    return to_values(round_up(first, margin.whole)), to_values(round_down(last, margin.whole))


def _values_within(margin: Margin, span: Span, ranks: Floats) -> Floats:
    """The values at `ranks`, kept from being rounded out of `span`."""
    return np.clip(margin.values(ranks), *_value_range(margin, span.after[LIKELY], span.upto[LIKELY]))
