"""Exact answers from all the rows, to set beside the summary's."""

import math

import numpy as np

from copulastream.keys import Floats


class Exact:
    """Two columns with few distinct values, held as the share of rows at each pair of values."""

    def __init__(self, x: Floats, y: Floats) -> None:
        (xs, row), (ys, column) = (np.unique(each, return_inverse=True) for each in (x, y))
        counts = np.bincount(row * len(ys) + column, minlength=len(xs) * len(ys))
        self._shares = counts.reshape(len(xs), len(ys)) / len(x)
        self._margins = self._shares.sum(axis=1), self._shares.sum(axis=0)

    def cdf(self, u: float, v: float) -> float:
        """Tied rows are split in proportion."""
        a, b = (
            np.clip((level - margin.cumsum()) / margin + 1, 0, 1)
            for level, margin in zip((u, v), self._margins, strict=True)
        )
        return float(a @ self._shares @ b)

    def lower_tail(self, p: float) -> float:
        return self.cdf(p, p) / p

    def upper_tail(self, p: float) -> float:
        return (2 * p - 1 + self.cdf(1 - p, 1 - p)) / p

    def kendall_tau(self) -> float:
        """Tau-b: each row against those with a smaller x, which agree if their y is smaller too."""
        earlier = self._shares.cumsum(axis=0) - self._shares
        at_most = earlier.cumsum(axis=1)
        agreement = (at_most - earlier) - (at_most[:, -1:] - at_most)
        untied = math.prod(1 - margin @ margin for margin in self._margins)
        return float(2 * (self._shares * agreement).sum() / math.sqrt(untied))


def quantile(values: Floats, p: float) -> float:
    return float(np.quantile(values, p, method="inverted_cdf"))
