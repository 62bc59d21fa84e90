"""Exact answers from all the rows: short, slow and plainly right."""

import math

import numpy as np
from scipy import stats


class Exact:
    def __init__(self, x, y, weights=None):
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if weights is not None:
            x, y = np.repeat(x, weights), np.repeat(y, weights)
        present = ~(np.isnan(x) | np.isnan(y))
        self.x, self.y = x[present], y[present]
        self.n = len(self.x)
        self._sorted = np.sort(self.x), np.sort(self.y)
        self._ranks = [
            (np.searchsorted(ordered, values, "left"), np.searchsorted(ordered, values, "right"))
            for ordered, values in zip(self._sorted, (self.x, self.y), strict=True)
        ]

    def share_below(self, axis, level):
        """How much of each row lies below `level`, tied rows sharing their ranks."""
        below, up_to = self._ranks[axis]
        return np.clip((level * self.n - below) / (up_to - below), 0, 1)

    def cdf(self, u, v):
        """The checkerboard empirical copula; arrays broadcast."""
        u, v = np.broadcast_arrays(np.asarray(u, dtype=float), np.asarray(v, dtype=float))
        (us, i), (vs, j) = np.unique(u, return_inverse=True), np.unique(v, return_inverse=True)
        return self.grid(us, vs)[i.reshape(u.shape), j.reshape(v.shape)]

    def grid(self, us, vs):
        """The copula at each of `us` with each of `vs`."""
        total = np.zeros((len(us), len(vs)))
        for begin in range(0, self.n, 2**15):
            a, b = (
                np.clip((np.asarray(levels)[:, None] * self.n - below[begin : begin + 2**15]) / tied, 0, 1)
                for levels, (below, up_to) in zip((us, vs), self._ranks, strict=True)
                for tied in [up_to[begin : begin + 2**15] - below[begin : begin + 2**15]]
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
