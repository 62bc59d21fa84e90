"""Confidence intervals for shares, quantiles and means of the rows that meet a condition.

Each rests on the mean θ of some function ψ over those rows: whether a row meets an event, whether it is
below a value, or its value. With independent rows, and a condition that a share B of them meets,

    φ = (ψ − θ) · 1[meets] / B  −  Σ g · (1[rank ≤ p] − p),

and θ has the variance of φ over the number of rows. The sum has a term for each threshold q(p), which is
itself estimated from the rows. There g is how fast θ changes with p.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.keys import Floats
from copulastream.queries.chance.ranks import Ends, share_interval
from copulastream.queries.conditionals import Subset
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.events import Box, meet

Move = Callable[[Condition], Condition]
Total = Callable[[list[Box], Move], Floats]
"""The model's integral of ψ over some boxes. If ψ has a condition, that is first changed by the move."""


def probability_interval(subset: Subset, condition: Condition, share: float, z: float) -> Ends:
    def total(boxes: list[Box], move: Move) -> Floats:
        return np.asarray(subset.mass_of(meet(subset.event(move(condition)).met, boxes)))

    variance = _variance(subset, total, np.asarray(share * (1 - share)), condition)
    return share_interval(np.asarray(share), variance, subset.rows, z)


def quantile_interval(subset: Subset, axis: int, p: Floats, z: float) -> Ends:
    """The quantiles at the ends of an interval for the share below the population's (Woodruff's method).

    An end that lies past the least or the greatest row is infinite.
    """
    pieces, rows = subset.pieces(axis), subset.rows
    before = np.cumsum(pieces.masses) - pieces.masses
    below = np.clip((p[..., None] - before) / np.maximum(pieces.masses, 1e-300), 0, 1)
    variance = _variance(subset, lambda boxes, _: below @ subset.masses_along(axis, boxes), p * (1 - p))
    # The rows below a quantile are a binomial count, which is skewed (the Cornish–Fisher term).
    centre, reach = p + (z**2 - 1) * (1 - 2 * p) / (6 * rows), z * np.sqrt(variance)
    low, high = centre - reach, centre + reach
    lowest, highest = (subset.likely_quantile(axis, np.clip(each, 0, 1)) for each in (low, high))
    return np.where(low < 0.5 / rows, -np.inf, lowest), np.where(high > 1 - 0.5 / rows, np.inf, highest)


def tail_mean_interval(
    subset: Subset, axis: int, p: Floats, mean: Floats, z: float, *, highest: bool
) -> Ends:
    """ψ is how far a row is beyond the tail's edge, over p. The interval leans the way that ψ is skewed."""
    pieces, rows = subset.pieces(axis), subset.rows
    edge = subset.likely_quantile(axis, 1 - p if highest else p)
    with np.errstate(all="ignore"):
        beyond = np.where(pieces.masses > 0, pieces.means() - edge[..., None], 0)
        beyond = (np.maximum if highest else np.minimum)(beyond, 0) / p[..., None]
        centred = beyond - (beyond @ pieces.masses)[..., None]
        spread = centred**2 @ pieces.masses
        variance = _variance(subset, lambda boxes, _: beyond @ subset.masses_along(axis, boxes), spread)
        skew = np.nan_to_num(centred**3 @ pieces.masses / spread**1.5)
        lean = np.clip(skew * (2 * z**2 + 1) / (6 * np.sqrt(rows)), -z / 2, z / 2)
        # With few rows in the tail, their spread is itself in doubt. This is Student's t to first order.
        reach = z + (z**3 + z) / (4 * np.maximum(p * rows - 1, 1e-9))
        error = np.where(p * rows >= 2, np.sqrt(variance), np.inf)
        low, high = mean + (lean - reach) * error, mean + (lean + reach) * error
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _variance(subset: Subset, total: Total, spread: Floats, condition: Condition | None = None) -> Floats:
    """The variance of θ. `spread` is that of ψ among the subset's rows."""
    n, share = subset.analysis.rows, subset.share

    def boxes_after(move: Move) -> list[Box]:
        return subset.boxes if subset.given is None else subset.event(move(subset.given)).met

    def mean_after(move: Move) -> Floats | None:
        boxes = boxes_after(move)
        return total(boxes, move) / mass if (mass := subset.mass_of(boxes)) > 0 else None

    mean, variance = mean_after(_unmoved), spread / share
    clauses = [clause for each in (subset.given, condition) if each for clause in each.clauses]
    terms: list[tuple[Floats, list[Box]]] = []
    for column, level in dict.fromkeys((each.column, each.number) for each in clauses if each.is_level):
        check_cancelled()
        step = 2 * (level * (1 - level) / n) ** 0.5
        ends = [
            (each, mean_after(_mover(column, level, each)))
            for each in (max(level - step, 0), level, min(level + step, 1))
        ]
        known = [(each, found) for each, found in ends if found is not None]
        if mean is None or known[0][0] == known[-1][0]:
            continue
        slope = (known[-1][1] - known[0][1]) / (known[-1][0] - known[0][0])
        low = subset.event(Condition((Clause(column, "<=", level, is_level=True),))).met
        inside = meet(subset.boxes, low)
        variance = variance - 2 * slope * (total(inside, _unmoved) - mean * subset.mass_of(inside)) / share
        terms.append((slope, low))
    for slope, low in terms:
        for other_slope, other in terms:
            together = subset.mass_of(meet(low, other)) - subset.mass_of(low) * subset.mass_of(other)
            variance = variance + slope * other_slope * together
    return np.maximum(variance, 0) / n


def _unmoved(condition: Condition) -> Condition:
    return condition


def _mover(column: str, level: float, to: float) -> Move:
    def moved(clause: Clause) -> Clause:
        is_it = clause.is_level and (clause.column, clause.number) == (column, level)
        return replace(clause, number=to) if is_it else clause

    return lambda condition: replace(condition, clauses=tuple(map(moved, condition.clauses)))
