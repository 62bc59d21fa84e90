"""Certified bounds on the copula.

With r = un and s = vn, nC(u, v) = Σ a·b over the rows, where a is the part of a row that falls in
the lowest r ranks of x (a fraction under ties), b is the same for y, Σa = r and Σb = s.

Inner cuts. Let i be the last cut of x with hi ≤ r. Every row filed left of it has a = 1. If the
next bin is an atom, a row filed there has the atom's value or a lower one, so its a is at least
f = (r − hi[i]) / (hi[i + 1] − hi[i]), since (r − F⁻) / (F − F⁻) falls as either count grows.
That gives weights w ≤ a: 1 left of the cut, f in that strip and 0 beyond. The last cut j of y
with hi ≤ s gives z ≤ b in the same way. Sums of w, z and wz interpolate the tables, and

    Σ wz  ≤  nC  ≤  Σ wb + Σ(a − w)  =  s − Σ(1 − w)b + (r − Σw)  ≤  s − Σ(1 − w)z + (r − Σw).

Both Σwz and Σ(1 − w)z are at least their own strips' lo, and at least the y margin's lo less the
other strips' hi. The bounds differ by r − Σw and s − Σz, each at most the spread of a bin that is
no atom or the doubt at a cut, and by the doubt of the strips on the side that has less of it.

Outer cuts. Let I and J be the first cuts with lo ≥ r and lo ≥ s. Rows above them have a = 0 and
b = 0, and at most strays[I] rows below I are filed right of it. The point (u, v) splits the square
into quadrants of nC, r − nC, s − nC and n − r − s + nC rows, and each holds at least what the
cuts leave inside it and at most what they enclose. That adds six bounds, which are the tight ones
in a corner with weak dependence.
"""

from functools import reduce

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.counts import Counts
from copulastream.queries.margin import Margin
from copulastream.queries.model import bilinear

ROUNDING = 2.0**-48
"""Covers the float error of a bound on C: under 32 roundings, each of at most 2⁻⁵³ of n."""


class CopulaBounds:
    """The bounds on C, as a function of arrays u and v in the unit square. The arrays broadcast."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        x, y = counts.x, counts.y
        self._x, self._y, self._all = (
            (lo.astype(np.float64), hi.astype(np.float64))
            for lo, hi in ((x.lo, x.hi), (y.lo, y.hi), (counts.lo[-1], counts.hi[-1]))
        )
        self._x_rate, self._y_rate = _atom_rates(x), _atom_rates(y)

    def __call__(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        n, lo, hi = float(self._counts.n), self._counts.lo, self._counts.hi
        (x_lo, x_hi), (y_lo, y_hi), (all_lo, all_hi) = self._x, self._y, self._all
        r, s = u * n, v * n

        i, j = x_hi[1:-1].searchsorted(r, "right"), y_hi[1:-1].searchsorted(s, "right")
        f, g = (r - x_hi[i]) * self._x_rate[i], (s - y_hi[j]) * self._y_rate[j]
        left_lo, left_hi = bilinear(lo, i, f, j, g), bilinear(hi, i, f, j, g)
        right_lo = all_lo[j] + g * (all_lo[j + 1] - all_lo[j]) - left_lo
        right_hi = all_hi[j] + g * (all_hi[j + 1] - all_hi[j]) - left_hi
        margin_lo = y_lo[j] + g * (y_lo[j + 1] - y_lo[j])
        unused = r - x_lo[i] - f * (x_lo[i + 1] - x_lo[i])

        outer_i, outer_j = x_lo.searchsorted(r), y_lo.searchsorted(s)
        wide_lo, tall_hi, whole_hi = lo[outer_i, j], hi[i, outer_j], hi[outer_i, outer_j]
        excess, outer_strays = x_hi[outer_i] - r, x_hi[outer_i] - x_lo[outer_i]

        floors = (
            left_lo,
            margin_lo - right_hi,
            wide_lo - excess,  # the upper left quadrant, at most
            s - (all_hi[outer_j] - tall_hi),  # the lower right, at most
            s - (all_hi[outer_j] - whole_hi) - excess,  # the upper right, at least
        )
        ceilings = (
            s - right_lo + unused,
            s - margin_lo + left_hi + unused,
            whole_hi + outer_strays,  # the lower left quadrant, at most
            r - x_lo[i] + tall_hi,  # the upper left, at least
            s - (all_lo[j] - wide_lo) + outer_strays,  # the lower right, at least
        )
        lower, upper = reduce(np.maximum, floors) / n - ROUNDING, reduce(np.minimum, ceilings) / n + ROUNDING
        # Fréchet's bounds. In this form u + v − 1 is exact wherever it is positive.
        smaller = np.minimum(u, v)
        overlap = np.maximum(smaller - (1.0 - np.maximum(u, v)), 0.0)
        return np.maximum(lower, overlap), np.minimum(upper, smaller)


def _atom_rates(margin: Margin) -> Floats:
    """How fast each bin's weight grows with rank: 1 / (hi[i + 1] − hi[i]) for an atom, else 0."""
    rows = np.diff(margin.hi)
    return np.where(margin.atoms & (rows > 0), 1 / np.maximum(rows, 1), 0.0)
