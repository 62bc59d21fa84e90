"""Weighing a pair's rows by the age of their windows.

Why the bounds hold. Multiply every count in a state by a whole number w. Each lo ≤ count ≤ hi still
holds, now for the same rows taken w times each, and each row is still filed in the strip that it was.
Spreads and capacities are both linear in the counts, so the accuracy is kept too. The result is thus
a state of the repeated rows, as a held row of weight w is. A merge of such states is a state of all
the weighted rows, and every proof about a state applies to it unchanged.

So weights must be whole. The newest window's is the largest power of two that leaves the total under
2⁵⁰, and the others are rounded. That moves a row's weight by at most 2⁻⁵⁰ of the total.
"""

import calendar
import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from copulastream.cells.spec import Spec
from copulastream.cells.windows import NO_TIME, length_of
from copulastream.part import Part
from copulastream.rows import PairRows
from copulastream.state import PairState, Weighing

_TOTAL_BITS = 50
_PLACES = {"min": 60, "h": 3600, "d": 1440, "mo": 1, "y": 12}
"""Each unit in the terms of `_place`."""


def decay(spec: Spec, parts: Mapping[int, Part], half_life: str) -> tuple[dict[int, Part], Weighing]:
    """From a pair's part in each window, the weighted ones that still count, and how many rows there are."""
    assert spec.windows is not None
    filled = {start: part for start, part in sorted(parts.items()) if start != NO_TIME and part.n}
    count, unit = length_of(half_life, "the half-life")
    places = np.array([_place(start, unit, spec.windows.zone) for start in filled], dtype=np.float64)
    shares = np.exp2((places - places.max(initial=-np.inf)) / (count * _PLACES[unit]))
    rows = np.array([part.n for part in filled.values()], dtype=np.float64)
    heaviest = 2 ** max(_TOTAL_BITS - math.frexp(float(shares @ rows))[1], 0)
    weights = np.rint(shares * heaviest)

    weighted = {at: _times(part, int(w)) for (at, part), w in zip(filled.items(), weights, strict=True) if w}
    effective = float(weights @ rows) ** 2 / max(float(weights**2 @ rows), 1.0)
    n, skipped = sum(part.n for part in filled.values()), sum(part.skipped for part in parts.values())
    return weighted, Weighing(n, skipped, effective, heaviest)


def _place(instant: int, unit: str, zone: tzinfo) -> float:
    """An instant in seconds, in minutes of the local clock, or in months, to suit the unit."""
    if unit in ("min", "h"):
        return instant
    clock = datetime.fromtimestamp(instant, zone)
    of_day = clock.hour * 60 + clock.minute
    if unit == "d":
        return clock.toordinal() * 1440 + of_day
    of_month = (clock.day - 1 + of_day / 1440) / calendar.monthrange(clock.year, clock.month)[1]
    return (clock.year - 2000) * 12 + clock.month + of_month


def _times(part: Part, weight: int) -> Part:
    """The part in which each row that has both values counts `weight` times as often."""
    state, (x, y, weights) = part.summary, part.held
    if state.n:
        x_ranks, y_ranks = (
            each._replace(lo=each.lo * weight, hi=each.hi * weight) for each in (state.x, state.y)
        )
        strips = state.strips._replace(lo=state.strips.lo * weight, hi=state.strips.hi * weight)
        state = replace(state, x=x_ranks, y=y_ranks, strips=strips, skipped=0)
    else:
        state = PairState.empty(state.accuracy)
    weights = np.full(len(x), weight) if weights is None else weights * weight
    return Part(state, (PairRows(x, y, weights),) if len(x) else ())
