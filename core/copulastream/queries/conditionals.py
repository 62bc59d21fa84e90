"""Probabilities, quantiles, means and samples of the rows that meet a condition."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.estimate import Estimate
from copulastream.keys import INFINITY, Floats, to_values
from copulastream.queries import cautions, means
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
    """The rows that meet `given`, or all of them. They lie in disjoint `boxes`. `columns` names x and y."""

    def __init__(self, analysis: Analysis, columns: Sequence[str], given: Condition | None) -> None:
        self.analysis, self.given, self._columns = analysis, given, columns
        self.boxes = (ALWAYS if given is None else self.event(given)).met
        self._rows = count(self.boxes, analysis.counts)
        self._mass = self.mass_of(self.boxes)
        self.share = 1.0 if given is None else self._checked_count(given) / analysis.n
        self.support = None if given is None else self.size

    @property
    def size(self) -> int:
        """The likely number of rows."""
        return max(self.analysis.support(self.share), 1)

    @property
    def rows(self) -> float:
        """The same, as far as sampling error goes."""
        return max(self.share * self.analysis.rows, 1)

    def probability(self, condition: Condition) -> Estimate[float]:
        counts, event = self.analysis.counts, self.event(condition)
        met, failed = meet(event.met, self.boxes), meet(event.failed, self.boxes)
        lower, upper = map(float, share_bounds(count(met, counts), count(failed, counts), self._rows))
        value = min(max(self.mass_of(met) / self._mass, lower), upper) if self._mass else (lower + upper) / 2
        # A share that is 0 or 1 by logic alone is so in the population too.
        thin = self._thin() or (cautions.rare(value, self.size) if met and failed else ())
        notes = thin + self._wide(cautions.is_wide_share(value, lower, upper), met)
        return Estimate(value, lower, upper, self.support, cautions=notes)

    def quantile(self, axis: int, p: Floats) -> Estimate[Floats]:
        """Bound the subset's rows below and above each cut of the column, and invert their ratio."""
        margin, (below, above) = self._margin(axis), self._around_cuts(axis, self.boxes)
        least, most = self._share_bounds(below, above)
        lower, upper = np.clip(quantile_bounds(margin, least, most, p), *self._limits(axis))

        value = np.clip(self.likely_quantile(axis, p), lower, upper)
        # Judge the bounds by the shares that they leave open, since values have no common scale.
        cut = np.minimum(np.searchsorted(to_values(margin.last), value) + 1, margin.bins)
        open_share = np.where(lower < upper, np.maximum((most - least)[cut], (most - least)[cut - 1]), 0)
        notes = self._thin() or cautions.extreme_level(p, self.size)
        notes += self._wide(cautions.is_wide_share(p, 0, open_share), self.boxes)
        return Estimate(value, lower, upper, self.support, cautions=notes)

    def tail_mean(self, axis: int, p: Floats, *, highest: bool) -> tuple[Floats, Floats, Floats]:
        """The likely mean of the lowest or the highest share p, and bounds on it, negated if `highest`."""
        below, above = self._around_cuts(axis, self.boxes)
        least, most = self._share_bounds(*((above, below) if highest else (below, above)))
        steps = means.subset_steps(self._margin(axis), least, most, self._limits(axis), highest=highest)
        likely = means.likely_tail_mean(self.pieces(axis), p, highest=highest)
        return -likely if highest else likely, *means.tail_mean_bounds(*steps, p, self.analysis.n)

    def sample(self, size: int, rng: np.random.Generator) -> list[Floats]:
        if len(self.boxes) == 1:
            return self._sample_box(self.boxes[0], size, rng)
        masses = np.array([self._masses(box) for box in self.boxes]) + 1e-300
        chosen, columns = rng.choice(len(masses), size, p=masses / masses.sum()), np.empty((2, size))
        for place in np.unique(chosen):
            rows = chosen == place
            columns[:, rows] = self._sample_box(self.boxes[place], int(rows.sum()), rng)
        return list(columns)

    def likely_quantile(self, axis: int, p: Floats) -> Floats:
        below, _ = self._around_cuts(axis, self.boxes)
        margin = self.analysis.margins[axis]
        ranks = self._ranks_at_cuts(axis)
        masses = np.maximum.accumulate(np.sum([self._masses(box) for box in below], axis=0))
        wanted = np.clip(p, 1e-9, 1) * (1 - 1e-9) * masses[-1]
        i = np.clip(np.searchsorted(masses, wanted), 1, len(masses) - 1)
        along = (wanted - masses[i - 1]) / np.maximum(masses[i] - masses[i - 1], 1e-300)
        return _values_within(margin, self._hull[axis], ranks[i - 1] + along * (ranks[i] - ranks[i - 1]))

    def pieces(self, axis: int) -> means.BinShares:
        """How the subset's rows are likely to lie among the bins of a column."""
        margin, masses = self._margin(axis), self.masses_along(axis, self.boxes)
        ranks = self._ranks_at_cuts(axis)
        # The model leaves a trace wherever a row may be, which must not bring in a huge or infinite value.
        infinite = margin.atoms & (np.abs(margin.last) == INFINITY)
        traces = np.where(infinite, 0.5 / self.analysis.n, 1e-7 * masses.sum())
        masses = np.where(masses >= np.minimum(traces, masses.max()), masses, 0) + 1e-300 * (not masses.any())
        return means.BinShares(margin, masses / masses.sum(), ranks[:-1], ranks[1:])

    def event(self, condition: Condition) -> Event:
        return event_of(condition, self._columns, self.analysis.margins)

    def mass_of(self, boxes: list[Box]) -> float:
        """The likely share of all the rows that lies in some disjoint boxes."""
        return float(sum(self._masses(box) for box in boxes))

    def masses_along(self, axis: int, boxes: list[Box]) -> Floats:
        """The same for each bin of a column."""
        nothing = np.zeros(self._margin(axis).bins + 1)
        running = sum((self._masses(box) for box in self._around_cuts(axis, boxes)[0]), nothing)
        return np.diff(np.maximum.accumulate(running))

    def _margin(self, axis: int) -> Margin:
        return self.analysis.counts.y if axis else self.analysis.counts.x

    def _around_cuts(self, axis: int, boxes: list[Box]) -> tuple[list[Box], list[Box]]:
        """The part of each box that is below each cut of a column, and the part above."""
        cuts = np.append(-INFINITY - 1, self._margin(axis).last)[:, None].repeat(3, axis=1)
        below, above = Box.along(axis, Span(upto=cuts)), Box.along(axis, Span(after=cuts))
        return [box.meet(below) for box in boxes], [box.meet(above) for box in boxes]

    def _ranks_at_cuts(self, axis: int) -> Floats:
        """The likely rank of each cut, held within the range that the subset has in that column."""
        (below,), _ = self._around_cuts(axis, [self._hull])
        return below[axis].ranks(self.analysis.margins[axis])[1]

    def _share_bounds(self, part: list[Box], rest: list[Box]) -> tuple[Floats, Floats]:
        return share_bounds(count(part, self.analysis.counts), count(rest, self.analysis.counts), self._rows)

    @cached_property
    def _hull(self) -> Box:
        """The smallest box around all the boxes."""
        spans = ([box[axis] for box in self.boxes] for axis in (0, 1))
        return Box(
            *(Span(np.min([s.after for s in each], 0), np.max([s.upto for s in each], 0)) for each in spans)
        )

    def _limits(self, axis: int) -> tuple[Floats, Floats]:
        return _value_range(self._margin(axis), self._hull[axis].after[LEAST], self._hull[axis].upto[MOST])

    def _sample_box(self, box: Box, size: int, rng: np.random.Generator) -> list[Floats]:
        margins = self.analysis.margins
        (u0, u1), (v0, v1) = box.x.ranks(margins[0]), box.y.ranks(margins[1])
        ranks = self.analysis.model.sample(size, rng, (float(u0), float(u1)), (float(v0), float(v1)))
        return [_values_within(*each) for each in zip(margins, box, ranks, strict=True)]

    def _masses(self, box: Box) -> Floats:
        (x, y), cdf = self.analysis.margins, self.analysis.model.cdf
        (u0, u1), (v0, v1) = box.x.ranks(x), box.y.ranks(y)
        return np.maximum((cdf(u1, v1) - cdf(u0, v1)) - (cdf(u1, v0) - cdf(u0, v0)), 0)

    def _checked_count(self, given: Condition) -> int:
        if self._rows.hi == 0:
            raise no_row_meets(given)
        support = int(np.clip(round(self._mass * self.analysis.n), *self._rows))
        if support == 0:
            raise EmptySummaryError(
                f"no row meets the condition {str(given)!r} as far as the summary can tell "
                f"(at most {self._rows.hi:,} could); widen the condition"
            )
        return support

    def _thin(self) -> tuple[str, ...]:
        return () if self.support is None else cautions.thin(self.support)

    def _wide(self, wide: bool, boxes: list[Box]) -> tuple[str, ...]:
        return cautions.wide(self.analysis.accuracy, self.depth(boxes)) if wide else ()

    def depth(self, boxes: list[Box]) -> float:
        """How near to an end of a column the sides of some boxes come."""
        margins = self.analysis.margins
        ends = np.ravel(
            [span.ranks(margin) for box in boxes for span, margin in zip(box, margins, strict=True)]
        )
        depths = np.minimum(ends, 1 - ends)
        return float(np.min(depths[depths > 0], initial=0.5))


def no_row_meets(given: Condition) -> EmptySummaryError:
    return EmptySummaryError(f"no row meets the condition {str(given)!r}")


def _value_range(margin: Margin, after: np.int64, upto: np.int64) -> tuple[Floats, Floats]:
    """The least and the greatest value that a column can have in (after, upto]."""
    first, last = np.asarray(max(after + 1, margin.first[0])), np.asarray(min(upto, margin.last[-1]))
    return to_values(round_up(first, margin.whole)), to_values(round_down(last, margin.whole))


def _values_within(margin: Margin, span: Span, ranks: Floats) -> Floats:
    """The values at `ranks`, kept from being rounded out of `span`."""
    return np.clip(margin.values(ranks), *_value_range(margin, span.after[LIKELY], span.upto[LIKELY]))
