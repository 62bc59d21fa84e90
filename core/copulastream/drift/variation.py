"""How much a baseline varies by itself, from one period to the next.

Rows that are close in time are rarely independent, and a quiet week has its ups and downs. So the
baseline is cut into periods about as large as what is compared with it, each measure is taken in each
period, and a difference counts only if it stands out among theirs, by Student's t.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from copulastream.cells.windows import Window
from copulastream.keys import Floats
from copulastream.queries.chance.distributions import f_tail

FEWEST_PERIODS = 10
_MOST_PERIODS = 32
_FEWEST_ROWS = 20
_MOST_CORRELATION = 0.9
_LEAST_LOG_VARIANCE = 0.03
"""Distances have a long upper tail, which a few dozen periods seldom show. With this floor, one must be
about twice the usual to count."""


def cut(windows: Mapping[Window, int], rows: int) -> tuple[Window, ...]:
    """Periods of these windows, given with their rows, that are to be compared with so many `rows`.

    If there could be more than are needed, they are spread over all the windows.
    """
    wanted = min(rows, sum(windows.values()) / _MOST_PERIODS)
    periods, start, filled = [], None, 0
    for window, n in sorted(windows.items()):
        start, filled = window.start if start is None else start, filled + n
        if filled + n / 2 >= wanted and filled >= _FEWEST_ROWS:
            periods.append(Window(start, window.end))
            start, filled = None, 0
    chosen = np.linspace(0, len(periods) - 1, min(len(periods), _MOST_PERIODS)).round().astype(int)
    return tuple(periods[each] for each in chosen) if len(periods) >= FEWEST_PERIODS else ()


class Variation(NamedTuple):
    """The baseline has `count` periods, and what is compared with it is `worth` so many of them.

    Each period's measures have this `correlation` with those of the next.
    """

    count: int  # type: ignore[assignment]
    worth: float
    correlation: float

    @staticmethod
    def of(scores: Floats, levels: Floats, worth: float) -> "Variation":
        """Both arrays have a row for each period: some related measures, and where its columns lie.

        While the columns wander slowly, several periods together show a dependence that none shows alone.
        So the correlation is the larger of the two arrays'.
        """
        count, found = len(scores), max(_correlation_with_next(scores), _correlation_with_next(levels))
        # The sample's correlation is too low by about this much (Marriott and Pope).
        return Variation(count, worth, min(max(found + (1 + 3 * found) / count, 0), _MOST_CORRELATION))

    def p_value(self, now: float, whole: float, mean: float, variance: float) -> float:
        """The chance of a score as far from the baseline's as `now`. `whole` is that of all its rows,
        and `mean` and `variance` are those of its periods' scores.

        A measure of a short period can be biased: it misses what moves slowly. What is compared lies
        between a period and the whole in size, so its gap is taken from the nearer of the two.
        """
        low, high = sorted((whole, float(mean)))
        gap = max(now - high, low - now, 0)
        return _student(gap, float(variance) * self._scale, self.count - 1)

    def p_value_of_tiles(self, now: Floats, whole: Floats, periods: Floats) -> float:
        """The same for a grid, by the logarithm of its χ² distance from the baseline's."""
        mean, count = periods.mean(axis=0), self.count
        weights = 1 / (whole + np.outer(whole.sum(axis=1), whole.sum(axis=0)))

        def distance(difference: Floats) -> Floats:
            return np.log(np.sum(weights * difference**2, axis=(-2, -1)) + 1e-12)

        own = distance((periods - mean) * math.sqrt(count / (count - 1) * self._scale))
        gap = float(min(distance(now - mean), distance(now - whole)) - own.mean())
        variance = max(float(own.var(ddof=1)), _LEAST_LOG_VARIANCE)
        return _student(max(gap, 0), variance * (1 + 1 / count), count - 1)

    @property
    def _scale(self) -> float:
        """The variance of the gap, over the variance that the periods show."""
        of_baseline = self._variance_of_mean(self.count)
        shown = (1 - of_baseline) * self.count / (self.count - 1)
        return (self._variance_of_mean(self.worth) + of_baseline) / shown

    def _variance_of_mean(self, periods: float) -> float:
        """That of so many consecutive periods, over that of one, if their correlation fades geometrically."""
        if periods <= 1:
            return 1 / periods
        r = self.correlation
        return ((1 + r) / (1 - r) - 2 * r * (1 - r**periods) / (periods * (1 - r) ** 2)) / periods


def _correlation_with_next(series: Floats) -> float:
    centred = series - series.mean(axis=0)
    squares = np.sum(centred**2, axis=0)
    lagged = np.sum(centred[1:] * centred[:-1], axis=0)[squares > 0] / squares[squares > 0]
    return float(lagged.mean()) if len(lagged) else 0.0


def _student(gap: float, variance: float, freedom: int) -> float:
    # Scores are of the order of 1, so the floor only keeps rounding from counting as a change.
    return f_tail(gap**2 / max(variance, 1e-12), 1, freedom)
