"""The normal and Student t distributions, read from tables, since NumPy has neither.

A vine passes *normal scores* between its pairs: the score of the rank u is Φ⁻¹(u). Scores are as
precise in the upper tail as in the lower, and a Gaussian copula is linear in them. The tables are
good to about five digits, far finer than a vine's fit to its rows.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from copulastream.keys import Floats

REACH = 8.0
"""Scores stay within this distance of 0, which leaves out a share of 6e-16 at each end."""

_POINTS = 4097
_SCORES = np.linspace(-REACH, REACH, _POINTS)


class _Curve:
    """A rising function, interpolated from evenly spaced arguments, and constant beyond them."""

    def __init__(self, arguments: Floats, values: Floats) -> None:
        """`arguments` rise from some −r to r, but need not be evenly spaced."""
        self._reach = float(arguments[-1])
        self._rate = (_POINTS - 1) / (2 * self._reach)
        self._values = np.interp(np.linspace(-self._reach, self._reach, _POINTS), arguments, values)
        self._slopes = np.append(np.diff(self._values), 0.0)

    def __call__(self, arguments: Floats) -> Floats:
        place = np.clip(arguments * self._rate + (_POINTS - 1) / 2, 0, _POINTS - 1)
        whole = place.astype(np.intp)
        return self._values.take(whole) + (place - whole) * self._slopes.take(whole)


_LOG_ODDS = np.log([math.erfc(-z / math.sqrt(2)) / math.erfc(z / math.sqrt(2)) for z in _SCORES])
_TO_LOG_ODDS, _FROM_LOG_ODDS = _Curve(_SCORES, _LOG_ODDS), _Curve(_LOG_ODDS, _SCORES)


def to_ranks(scores: Floats) -> Floats:
    return 1 / (1 + np.exp(-_TO_LOG_ODDS(scores)))


def to_scores(ranks: ArrayLike) -> Floats:
    ranks = np.clip(ranks, 1e-16, 1 - 1e-16)
    return _FROM_LOG_ODDS(np.log(ranks / (1 - ranks)))


class StudentT:
    """Student's t distribution. `student_t` shares one for each number of degrees of freedom."""

    def __init__(self, degrees: float) -> None:
        self._degrees = degrees
        self._log_peak = (
            math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - math.log(degrees * math.pi) / 2
        )
        # In s = asinh(t) even the heaviest tail falls exponentially, so the trapezoid rule can sum it.
        s = np.linspace(0, 25, 2**16)
        heights = np.exp(self.log_pdf(np.sinh(s))) * np.cosh(s)
        beyond = np.cumsum(heights[::-1])[::-1] - heights / 2
        scores = -to_scores(beyond / (2 * beyond[0]))
        inside = np.flatnonzero(scores < REACH)[1:]
        s, scores = (np.concatenate([-each[inside][::-1], [0.0], each[inside]]) for each in (s, scores))
        self._to_scores, self.values = _Curve(s, scores), _Curve(scores, np.sinh(s))

    def scores(self, values: Floats) -> Floats:
        """The normal score of each value's rank. `values` is the inverse."""
        return self._to_scores(np.arcsinh(values))

    def log_pdf(self, values: Floats) -> Floats:
        return self._log_peak - (self._degrees + 1) / 2 * np.log1p(values * values / self._degrees)


student_t = cache(StudentT)
