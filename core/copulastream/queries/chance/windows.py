"""Sampling error when rows that are close in time are not independent.

A table's windows are gathered into runs of consecutive ones, called periods, and only whole periods are
taken to be independent. Both functions here know nothing of what is measured, so they serve any statistic.
"""

from collections.abc import Sequence

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.chance.distributions import f_tail

RESAMPLES = ("auto", "rows", "windows")


def jackknife_error(without_each: Floats, sizes: Sequence[int]) -> Floats:
    """The standard error of a statistic, from its values without each period in turn, along the first axis.

    `sizes` are the periods' rows. The error has one degree of freedom fewer than there are periods.
    """
    kept = (1 - np.divide(sizes, sum(sizes))).reshape(-1, *[1] * (without_each.ndim - 1))
    with np.errstate(invalid="ignore", over="ignore"):
        centre = np.sum(kept * without_each, axis=0) / kept.sum()
        return np.sqrt(np.sum((kept * (without_each - centre)) ** 2, axis=0) * len(sizes) / (len(sizes) - 1))


def p_value_by_periods(statistic: float, freedom: int, sides: Sequence[Floats]) -> float:
    """The p-value of the squared length of a vector, judged by how much the periods differ.

    Each of `sides` is one independent sample. It has a row for each period: how much more that period adds
    to the vector than its rows' share. The squares of those rows add up to the length that chance alone
    would give. Where they point the same few ways, the length has fewer degrees of freedom than `freedom`.
    This is Rao and Scott's second-order correction, with an F distribution for the few periods.
    """
    scaled = [side * (len(side) / (len(side) - 1)) ** 0.5 for side in sides]
    sizes = np.array([np.sum(side**2) for side in scaled])
    if not sizes.sum():
        return float(statistic == 0)
    periods = sizes.sum() ** 2 / np.sum(sizes**2 / [len(side) - 1 for side in sides])
    stacked = np.concatenate(scaled)
    # The unbiased estimate of the sum of the squared eigenvalues of the covariance.
    squares = np.sum((stacked @ stacked.T) ** 2) - sizes.sum() ** 2 / periods
    squares *= periods**2 / ((periods - 1) * (periods + 2))
    effective = float(np.clip(sizes.sum() ** 2 / max(squares, 1e-300), 1, freedom))
    return f_tail(statistic / sizes.sum(), effective, effective * periods)
