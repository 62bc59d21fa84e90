"""Exact answers from all the rows: short, slow and plainly right."""

import math
from functools import cached_property

import numpy as np
from scipy import stats

_ROWS_AT_ONCE = 2**11
"""Few enough that the work on them stays in the processor's cache."""


class Exact:
    def __init__(self, x, y, weights=None):
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if weights is not None:
            x, y = np.repeat(x, weights), np.repeat(y, weights)
        present = ~(np.isnan(x) | np.isnan(y))
        self.x, self.y = x[present], y[present]
        self.n = len(self.x)
        self._sorted = np.sort(self.x), np.sort(self.y)

    @cached_property
    def _ranks(self):
        """For each column and row, how many rows have a lower value, and how many have no higher one."""
        ranks = []
        for values in (self.x, self.y):
            _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
            up_to = np.cumsum(counts)
            ranks.append(((up_to - counts)[places], up_to[places]))
        return ranks

    def share_below(self, axis, level, rows=slice(None)):
        """How much of each row lies below `level`, tied rows sharing their ranks."""
        below, up_to = (each[rows] for each in self._ranks[axis])
        return np.clip((level * self.n - below) / (up_to - below), 0, 1)

    def cdf(self, u, v):
        """The checkerboard empirical copula; arrays broadcast."""
        u, v = np.broadcast_arrays(np.asarray(u, dtype=float), np.asarray(v, dtype=float))
        (us, i), (vs, j) = np.unique(u, return_inverse=True), np.unique(v, return_inverse=True)
        return self.grid(us, vs)[i.reshape(u.shape), j.reshape(v.shape)]

    def grid(self, us, vs):
        """The copula at each of `us` with each of `vs`."""
        total = np.zeros((len(us), len(vs)))
        for begin in range(0, self.n, _ROWS_AT_ONCE):
            rows = slice(begin, begin + _ROWS_AT_ONCE)
            a, b = (
                self.share_below(axis, np.asarray(levels)[:, None], rows)
                for axis, levels in enumerate((us, vs))
            )
            total += a @ b.T
        return total / self.n

    def quantile(self, axis, p):
        """The value of rank max(1, ⌈pn⌉), where a pn within rounding of an integer is that integer."""
        rank = p * self.n
        rank = round(rank) if math.isclose(rank, round(rank), rel_tol=1e-14) else math.ceil(rank)
        return self._sorted[axis][max(1, rank) - 1]

    def tau(self):
        return math.nan if self._constant() else stats.kendalltau(*self._midranks()).statistic

    def rho(self):
        return math.nan if self._constant() else np.corrcoef(*self._midranks())[0, 1]

    def _midranks(self):
        return [(below + up_to) / 2 for below, up_to in self._ranks]

    def _constant(self):
        return any(ordered[0] == ordered[-1] for ordered in self._sorted)
