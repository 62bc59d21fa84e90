"""Interval arithmetic: the least and the greatest result when each operand may be anywhere in a range.

Rounding never reverses an order, so the result of the same float operation on any two numbers in the
ranges lies within the result's range. A range of NaN stands for an undefined statistic, and stays so.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Range = tuple[Any, Any]
"""A low and a high end: two floats, or two arrays."""


def apply(operation: Callable[[Any, Any], Any], first: Range, second: Range) -> Range:
    """The range of a sum, a difference, a product or a quotient.

    Each of these is monotone in one operand while the other stays fixed, so its extremes are at the
    ends of the ranges. The exception is a divisor that may be 0, for which nothing can be said.
    """
    with np.errstate(all="ignore"):
        corners = [operation(one, other) for one in first for other in second]
    # A corner such as ∞ − ∞ has no value. The results near it lie between the other corners.
    low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)
    defined = ~(np.isnan(first[0]) | np.isnan(second[0]))
    if operation in (np.multiply, np.divide):
        # Near 0 · ∞ or ∞ / ∞, however, the results also come near 0.
        near_zero = defined & reduce(np.logical_or, map(np.isnan, corners))
        low, high = np.where(near_zero, np.fmin(low, 0), low), np.where(near_zero, np.fmax(high, 0), high)
    if operation is np.divide:
        unbounded = defined & (second[0] <= 0) & (second[1] >= 0)
        low, high = np.where(unbounded, -np.inf, low), np.where(unbounded, np.inf, high)
    return low, high
