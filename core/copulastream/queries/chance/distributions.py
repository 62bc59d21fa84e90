"""The distribution functions that intervals and tests need, from the incomplete beta function."""

import math
from functools import lru_cache
from statistics import NormalDist

_PLENTY = 1e7
"""Degrees of freedom that stand for infinitely many."""


def normal_reach(confidence: float) -> float:
    """The z for which a standard normal number is within ±z with this chance."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


@lru_cache(maxsize=256)
def student_reach(confidence: float, freedom: float) -> float:
    """The same for Student's t."""
    low, high = 0.0, 1e9
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if f_tail(middle**2, 1, freedom) > 1 - confidence else (low, middle)
    return high


def f_tail(ratio: float, freedom: float, other_freedom: float = math.inf) -> float:
    """The chance that Fisher's F exceeds `ratio`. By default that is a χ² over its degrees of freedom."""
    other_freedom = min(other_freedom, _PLENTY)
    return _beta(other_freedom / (other_freedom + freedom * ratio), other_freedom / 2, freedom / 2)


def _beta(x: float, a: float, b: float) -> float:
    """The regularized incomplete beta function, by its continued fraction (DLMF 8.17.22) in Lentz's form."""
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):
        return 1 - _beta(1 - x, b, a)
    fraction, numerator, denominator = 1.0, 1.0, 0.0
    for step in range(1, 20_000):
        m = step // 2
        term = -(a + m) * (a + b + m) if step % 2 else m * (b - m)
        term *= x / ((a + step - 1) * (a + step))
        denominator = 1 / (1 + term * denominator or 1e-300)
        numerator = 1 + term / numerator or 1e-300
        fraction *= numerator * denominator
        if abs(numerator * denominator - 1) < 1e-14:
            break
    scale = a * math.log(x) + b * math.log1p(-x) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return math.exp(scale) / (a * fraction)
