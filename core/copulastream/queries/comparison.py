"""The largest difference between two copulas."""

from typing import NamedTuple

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.keys import Floats
from copulastream.queries import cautions
from copulastream.queries.analysis import Analysis
from copulastream.queries.copula import ROUNDING
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model
from copulastream.queries.results import Comparison

_POINTS_AT_ONCE = 2**15


class Side(NamedTuple):
    """One of the two copulas, the way round that its owner sees it."""

    analysis: Analysis
    transposed: bool

    @property
    def model(self) -> Model:
        return self.analysis.model.transposed if self.transposed else self.analysis.model

    def margin(self, axis: int) -> Margin:
        return self.analysis.margins[axis ^ self.transposed]

    def bounds(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        return self.analysis.copula_bounds(*((v, u) if self.transposed else (u, v)))


def compare(one: Side, other: Side) -> Comparison:
    """Bound the difference on a grid, and allow for what it can do between the grid's points.

    Each partial derivative of a copula is in [0, 1], so the difference of two changes by at most
    the distance moved along an axis, and every point is within half a step of the grid on each.
    """
    u, v, difference = _likely_peak(one.model, other.model)
    accuracy = max(one.analysis.accuracy, other.analysis.accuracy, key=lambda each: each.epsilon)
    steps = int(np.clip(4 / accuracy.epsilon, 256, 2048))
    (us, u_reach), (vs, v_reach) = (_grid(one.margin(axis), other.margin(axis), steps) for axis in (0, 1))
    us, vs = np.append(us, u), np.append(vs, v)

    lower = upper = 0.0
    for block in _blocks(us, vs):
        check_cancelled()
        (one_lo, one_hi), (other_lo, other_hi) = one.bounds(block, vs), other.bounds(block, vs)
        lower = max(lower, np.max(one_lo - other_hi), np.max(other_lo - one_hi))
        upper = max(upper, np.max(one_hi - other_lo), np.max(other_hi - one_lo))
    # No two copulas differ by more than Fréchet's bounds do.
    lower, upper = float(max(lower - ROUNDING, 0)), float(min(upper + u_reach + v_reach + ROUNDING, 0.5))
    value = min(max(abs(difference), lower), upper)
    notes = cautions.thin(min(one.analysis.support(), other.analysis.support()))
    if cautions.is_wide(lower, upper):
        notes += cautions.wide(accuracy)
    signed = value if difference >= 0 else -value
    return Comparison(value, lower, upper, cautions=notes, u=u, v=v, difference=signed)


def _grid(one: Margin, other: Margin, steps: int) -> tuple[Floats, float]:
    """Ranks along one axis, and how far the difference can rise between them."""
    if one.exact and other.exact and one.bins + other.bins <= 2 * steps:
        return np.union1d(one.knots, other.knots), 0.0  # Both copulas are linear between these.
    return np.linspace(0, 1, steps + 1), 0.5 / steps


def _likely_peak(one: Model, other: Model) -> tuple[float, float, float]:
    """Where two models differ most, and by what. Both are bilinear between their joint knots."""
    us, vs = np.union1d(one.u_knots, other.u_knots), np.union1d(one.v_knots, other.v_knots)
    peak = (0.5, 0.5, 0.0)
    for block in _blocks(us, vs):
        check_cancelled()
        differences = one.cdf(block, vs) - other.cdf(block, vs)
        i, j = np.unravel_index(np.argmax(np.abs(differences)), differences.shape)
        if abs(differences[i, j]) > abs(peak[2]):
            peak = (float(block[i, 0]), float(vs[j]), float(differences[i, j]))
    return peak


def _blocks(us: Floats, vs: Floats) -> list[Floats]:
    """`us` as columns, each small enough for its grid with `vs` to stay in the processor's cache."""
    return np.array_split(us[:, None], -(-len(us) * len(vs) // _POINTS_AT_ONCE))
