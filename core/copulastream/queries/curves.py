"""Smooth rising curves through given points, many at once."""

import numpy as np
from numpy.typing import NDArray

from copulastream.keys import Floats


class RisingCurves:
    """Monotone cubic interpolation (Fritsch and Butland's slopes) through points with rising `x`.

    `joined[i]` tells whether points i and i + 1 belong to one curve. Points with equal `x` make a
    jump. Where a curve ends or jumps, it does not bend.
    """

    def __init__(self, x: Floats, y: Floats, joined: NDArray[np.bool_]) -> None:
        run, rise = np.diff(x), np.diff(y)
        smooth = joined & (run > 0) & (rise > 0)
        slope = np.where(smooth, rise, 1) / np.where(smooth, run, 1)
        # The slope at a point is a weighted harmonic mean of the slopes on its two sides.
        weight = (2 * run[1:] + run[:-1]) / np.maximum(3 * (run[1:] + run[:-1]), 1e-300)
        at_point = 1 / (weight / slope[:-1] + (1 - weight) / slope[1:])
        inner = smooth[:-1] & smooth[1:]
        # How much steeper than its chord each piece starts and ends: from −1 to 2, so it rises.
        start = np.append(0, np.where(inner, at_point / slope[1:] - 1, 0))
        end = np.append(np.where(inner, at_point / slope[:-1] - 1, 0), 0)
        start, end = (
            np.where(np.append(False, inner), start, -end / 2),
            np.where(np.append(inner, False), end, -start / 2),
        )

        self._x, self._y, self._points = x, y, np.arange(len(x), dtype=np.float64)
        # A piece is y + rise · t · (1 + (1 − t) · (start · (1 − t) − end · t)), here in powers of t.
        terms = 1 + start, -2 * start - end, start + end
        self._linear, self._square, self._cubic = (np.append(rise * each, 0) for each in terms)

    def __call__(self, at: Floats) -> Floats:
        done = np.interp(at, self._x, self._points)
        i = done.astype(np.intp)
        done -= i
        value = self._cubic.take(i)
        for coefficients in (self._square, self._linear, self._y):
            value *= done
            value += coefficients.take(i)
        return value
