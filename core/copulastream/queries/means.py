"""Means, and means of tails (expected shortfall), with certified bounds.

The mean of the lowest share p of some rows is (1/p) ∫₀ᵖ Q(t) dt, where Q is their quantile function.
A row that lies across p counts in part. The plain mean is the case p = 1, and the mean of the highest
rows is that of the lowest after a change of sign.

Suppose that the share of the rows below each cut is known to lie from `least` to `most`. Where `most`
first reaches t at the end of bin i, fewer than t of the rows lie before bin i, so Q(t) is at least that
bin's first value. Where `least` first reaches t at the end of bin i, Q(t) is at most that bin's last
value. So Q lies between two step functions, and its integral lies between theirs.

A tail that holds one infinity has that mean, and one that holds both has none: NaN. If the summary cannot
tell whether it does, the bounds are infinite.
"""

from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints, to_values
from copulastream.queries.margin import Margin
from copulastream.queries.quantiles import COARSE_ROWS, NEARLY

_TINY = 1e-300


class StepFunction(NamedTuple):
    """A rising step function: `values[i]` from `shares[i − 1]` to `shares[i]`. The last share is 1."""

    values: Floats
    shares: Floats


class BinShares(NamedTuple):
    """The likely rows in each bin of a margin: their share of the rows, and the ranks that they span."""

    margin: Margin
    masses: Floats
    starts: Floats
    ends: Floats

    def means(self) -> Floats:
        return mean_between(self.margin, np.arange(self.margin.bins), self.starts, self.ends)


def tail_mean_bounds(floor: StepFunction, ceiling: StepFunction, p: Floats, n: int) -> tuple[Floats, Floats]:
    """Bounds on the mean of the lowest share p of at most n rows, whose quantiles lie between two steps."""
    (lower, may_be_low, surely_high), (upper, surely_low, may_be_high) = (
        _integral(steps, p, n, side) for steps, side in ((floor, -1), (ceiling, 1))
    )
    lower = np.where(may_be_low, -np.inf, np.where(surely_high, np.inf, lower))
    upper = np.where(may_be_high, np.inf, np.where(surely_low, -np.inf, upper))
    undefined = surely_low & surely_high
    return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)


def exact_tail_mean(steps: StepFunction, p: Floats, n: int) -> tuple[Floats, Floats, Floats]:
    """The mean of the lowest share p of rows that are at hand, and bounds that allow only for rounding."""
    lower, upper = tail_mean_bounds(steps, steps, p, n)
    return (
        np.where(np.isfinite(lower) & np.isfinite(upper), _integral(steps, p, n, 0)[0], lower),
        lower,
        upper,
    )


def _integral(steps: StepFunction, p: Floats, n: int, side: int) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The mean of the finite steps up to p, rounded toward `side`; and whether −∞ and +∞ are among them."""
    masses = np.diff(steps.shares, prepend=0.0)
    values, shares, masses = (each[masses > 0] for each in (*steps, masses))
    # As for a quantile, a level that is a rounding error above k/n takes in k rows and no more.
    nearly = np.where((p < 1) & (n < COARSE_ROWS), NEARLY, 0.0)
    last = np.minimum(np.searchsorted(shares, p - nearly), len(values) - 1)

    # Halving keeps the sums of the largest floats from overflowing.
    halves = np.where(np.isfinite(values), values, 0.0) / 2
    sums, before = (np.append(0.0, each)[last] for each in (np.cumsum(masses * halves), shares))
    mean = sums / p + (1 - before / p) * halves[last]
    # Each share and each term of the running sum is off by at most 2⁻⁵³ of p, times the largest value.
    largest = np.maximum.accumulate(np.abs(halves))[last]
    slack = (last + 16) * 2.0**-51 * largest + _TINY / np.maximum(p, 2.0**-53)
    with np.errstate(over="ignore"):
        mean = np.clip(2 * (mean + side * slack), values[0], values[last])
    return mean, np.broadcast_to(values[0] == -np.inf, np.shape(p)), values[last] == np.inf


def column_steps(margin: Margin, *, highest: bool) -> tuple[StepFunction, StepFunction]:
    """The floor and the ceiling of a whole column's quantiles; with `highest`, of the negated column's.

    The least and the greatest value each belong to a row, which adds a step of one row at either end.
    """
    n, first, last, lo, hi = margin.n, to_values(margin.first), to_values(margin.last), margin.lo, margin.hi
    if highest:
        first, last, lo, hi = -last[::-1], -first[::-1], n - hi[::-1], n - lo[::-1]
    floor = StepFunction(np.append(first, last[-1]), np.append(np.minimum(hi[1:], n - 1), n) / n)
    ceiling = StepFunction(np.append(first[0], last), np.append(1, np.maximum(lo[1:], 1)) / n)
    return floor, ceiling


def subset_steps(
    margin: Margin, least: Floats, most: Floats, limits: tuple[Floats, Floats], *, highest: bool
) -> tuple[StepFunction, StepFunction]:
    """The same for some rows whose values are within `limits`.

    `least` and `most` bound their share below each cut or, with `highest`, above each cut.
    """
    first, last = (np.clip(to_values(keys), *limits) for keys in (margin.first, margin.last))
    if highest:
        first, last, least, most = -last[::-1], -first[::-1], least[::-1], most[::-1]
    # Shares never fall, so a bound at one cut also holds on one side of it.
    least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1]
    return StepFunction(first, np.append(most[1:-1], 1.0)), StepFunction(last, np.append(least[1:-1], 1.0))


def exact_steps(values: Floats, weights: Ints | None, *, highest: bool) -> StepFunction:
    """The quantile function of rows that are at hand."""
    signed = -values if highest else values
    if weights is None:
        return StepFunction(np.sort(signed), np.arange(1, len(values) + 1) / len(values))
    order = np.argsort(signed)
    return StepFunction(signed[order], np.cumsum(weights[order]) / weights.sum())


def likely_tail_mean(pieces: BinShares, p: Floats, *, highest: bool) -> Floats:
    """The estimate of the mean of the lowest or the highest share p."""
    bins = np.flatnonzero(pieces.masses > 0)[:: -1 if highest else 1]
    masses, means = pieces.masses[bins], pieces.means()[bins]
    shares = np.cumsum(masses)
    last = np.minimum(np.searchsorted(shares, p * (1 - 1e-12)), len(bins) - 1)
    with np.errstate(invalid="ignore", over="ignore"):
        sums, before = (np.append(0.0, each)[last] for each in (np.cumsum(masses * means), shares))
        start, end = pieces.starts[bins[last]], pieces.ends[bins[last]]
        taken = np.clip((p - before) / masses[last], 0, 1) * (end - start)
        ranks = (end - taken, end) if highest else (start, start + taken)
        return sums / p + (1 - before / p) * mean_between(pieces.margin, bins[last], *ranks)


def mean_between(margin: Margin, bins: Ints, start: Floats, end: Floats) -> Floats:
    """The likely mean of the values between two ranks that lie in one bin.

    Across a bin, the value is taken as a straight function of the log-odds of the rank. In the middle of
    a column that is even spreading. In a tail it follows the thinning rows, where even spreading would
    put every bin's mean too far out.
    """
    low, high = (each[bins] for each in margin.finite_ends)
    left, right = margin.knots[bins], margin.knots[bins + 1]

    def log_odds(rank: Floats) -> Floats:
        # Half a row on each side puts the least and the greatest value at finite places.
        return np.log((rank * margin.n + 0.5) / ((1 - rank) * margin.n + 0.5))

    nodes, weights = np.polynomial.legendre.leggauss(6)
    ranks = np.asarray(start)[..., None] + np.multiply.outer(end - start, (nodes + 1) / 2)
    along = log_odds(np.clip(ranks, 0, 1)) @ (weights / 2) - log_odds(left)
    along = np.clip(along / np.maximum(log_odds(right) - log_odds(left), _TINY), 0, 1)
    with np.errstate(over="ignore"):
        mean = np.clip(
            (1 - along) * (low - 0.5 * margin.whole) + along * (high + 0.5 * margin.whole), low, high
        )
    return np.where(margin.atoms[bins], to_values(margin.last[bins]), mean)
