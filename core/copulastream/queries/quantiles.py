"""Quantiles: the value of rank max(1, ⌈pn⌉), found by inverting bounds on a distribution."""

import math

import numpy as np

from copulastream.keys import Floats, Ints, to_values
from copulastream.queries.margin import Margin

NEARLY = 2.0**-50
"""A level this close above k/n is k/n, so that rounding does not move a quantile up a rank."""
COARSE_ROWS = 2**44
"""From here on, floats no longer tell a level's rank for certain, and bounds allow for that."""


def column_quantile(margin: Margin, p: Floats) -> tuple[Floats, Floats, Floats]:
    """The p-quantile of a column, with its lower and upper bound.

    The estimate lies in the bin whose likely counts enclose the rank. So do that bin's lo and hi,
    which keeps the estimate within one capacity, εn, of its rank.
    """
    n = margin.n
    lower, upper = quantile_bounds(margin, margin.lo / n, margin.hi / n, p)
    rank = np.maximum(np.ceil((p - NEARLY) * n), 1)
    # Both extremes are known exactly, whatever else their bins hold.
    is_least, is_most = (rank == 1, rank == n) if n < COARSE_ROWS else (p == 0, p == 1)
    upper = np.where(is_least, to_values(margin.first[0]), upper)
    lower = np.where(is_most, to_values(margin.last[-1]), lower)
    return np.clip(margin.values((rank - 0.5) / n), lower, upper), lower, upper


def quantile_bounds(margin: Margin, least: Floats, most: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Bounds on the p-quantile of some rows, of which a share from `least` to `most` is below each cut.

    The quantile is below a cut exactly if the share there is positive and at least p. Shares never
    fall, so a bound at one cut also holds on one side of it.
    """
    least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1]
    doubt = 0.0 if margin.n < COARSE_ROWS else 4 * NEARLY
    surely_below = np.searchsorted(least, np.clip(p - NEARLY + doubt, 1e-300, 1))
    maybe_below = np.searchsorted(most, np.maximum(p - NEARLY - doubt, 1e-300))
    lowest, highest = (np.clip(cut - 1, 0, margin.bins - 1) for cut in (maybe_below, surely_below))
    return to_values(margin.first[lowest]), to_values(margin.last[highest])


def exact_quantile(values: Floats, weights: Ints | None, p: float) -> float:
    """The p-quantile of rows that are at hand."""
    n = len(values) if weights is None else int(weights.sum())
    rank = max(math.ceil((p - NEARLY * (n < COARSE_ROWS)) * n), 1)
    if weights is None:
        return float(np.partition(values, rank - 1)[rank - 1])
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), rank)]])
