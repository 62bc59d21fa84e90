"""The copula of one edge of a vine, from a pair's summary or from whole rows."""

from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints
from copulastream.queries.margin import Margin
from copulastream.queries.verbs import PairVerbs
from copulastream.vine.copulas import PairCopula, Tiled
from copulastream.vine.distributions import to_ranks, to_scores
from copulastream.vine.smoothing import Axis, smooth

_SUMMARY_SLICES = 128
_ROWS_AXIS = Axis(64)
_NARROW = 0.02
"""A tie of a smaller share of the rows than this hardly weakens a dependence, and is overlooked."""

Spans = Floats
"""The normal scores of some rows in one column, as a (3, rows) array.

A tied value has a span of ranks, from LOW to HIGH, and a POINT drawn between them. If a column's
ties are all narrow, the array has only the line POINT.
"""
POINT, LOW, HIGH = range(3)


class Estimated(NamedTuple):
    """A copula, and the rows that it joins."""

    copula: PairCopula
    a: Spans
    b: Spans


def spans_between(below: Floats, up_to: Floats, n: int, rng: np.random.Generator) -> Spans:
    """The spans of rows with these shares of a column's n rows below them, and up to them."""
    # The shares are estimates, which may put the least and the greatest value at the very ends.
    points = np.clip(below + rng.random(len(below)) * (up_to - below), 0.25 / n, 1 - 0.25 / n)
    return to_scores([points, below, up_to] if np.any(up_to - below > _NARROW) else [points])


def from_summary(pair: PairVerbs, n: float) -> PairCopula:
    """The pair's copula, smoothed as n independent rows need. If they need no smoothing, its own model."""
    u, v = (Axis(_SUMMARY_SLICES, _wide_ties(pair.margin(column))) for column in pair.columns)
    copula, sharp = smooth(pair.model.tiles(u.knots, v.knots) * n, u, v)
    return Tiled(pair.model, unsmoothed=True) if sharp else copula


def from_rows(a: Spans, b: Spans, copies: float, rng: np.random.Generator) -> Estimated:
    """The copula of rows whose ranks, where values are tied, are only known to lie in a span.

    A point drawn evenly in the span is independent of the other rank, and so weakens the
    dependence. Stochastic EM mends that: it draws the points again under the last estimate.
    So many `copies` of a row count as one independent row.
    """
    copula = _from_points(a[POINT], b[POINT], copies)
    if (width := max(_mean_width(a), _mean_width(b))) > _NARROW:
        # The more of the ranks the ties hide, the less each round gains.
        for _ in range(4 + round(16 * width)):
            b = _redraw(copula, a[POINT], b, rng)
            a = _redraw(copula.transposed, b[POINT], a, rng)
            copula = _from_points(a[POINT], b[POINT], copies)
    return Estimated(copula, a, b)


def slices_of(values: Floats, knots: Floats) -> Ints:
    """For each value, the slice between `knots` that holds its rank among the values."""
    ends = np.rint(knots * len(values)).astype(np.int64)
    slices = np.empty(len(values), dtype=np.int64)
    slices[np.argsort(values)] = np.repeat(np.arange(len(knots) - 1), np.diff(ends))
    return slices


def tile_counts(i: Ints, j: Ints, slices: int) -> Floats:
    """How many rows lie in each tile, if row k lies in the slices i[k] and j[k]."""
    return np.bincount(i * slices + j, minlength=slices**2).reshape(slices, slices).astype(np.float64)


def _from_points(a: Floats, b: Floats, copies: float) -> PairCopula:
    knots = _ROWS_AXIS.knots
    counts = tile_counts(slices_of(a, knots), slices_of(b, knots), len(knots) - 1)
    return smooth(counts / copies, _ROWS_AXIS, _ROWS_AXIS).copula


def _redraw(copula: PairCopula, given: Floats, spans: Spans, rng: np.random.Generator) -> Spans:
    if len(spans) == 1:
        return spans
    low, high = to_ranks(copula.h(given, spans[[LOW, HIGH]]))
    point = copula.h_inverse(given, to_scores(low + rng.random(len(given)) * (high - low)))
    return np.array([np.clip(point, spans[LOW], spans[HIGH]), spans[LOW], spans[HIGH]])


def _mean_width(spans: Spans) -> float:
    return float(np.mean(to_ranks(spans[HIGH]) - to_ranks(spans[LOW]))) if len(spans) > 1 else 0.0


def _wide_ties(margin: Margin) -> list[tuple[float, float]]:
    wide = np.flatnonzero(margin.atoms & (np.diff(margin.knots) > _NARROW))
    return [(margin.knots[i], margin.knots[i + 1]) for i in wide]
