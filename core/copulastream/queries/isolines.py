"""Curves on which a joint event of two high values has a given chance. They are read from the model.

Each is found in terms of a = 1 − u and b = 1 − v, the chances of exceeding in each column. Along a ray
from a corner the chance of the event only rises or only falls, so bisection finds where the ray meets the
curve. The rays fan out from one axis to the other.
"""

from collections.abc import Callable

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.model import Model

ISOLINE_KINDS = ("and", "or", "kendall")

_RAYS_A_SIDE = 51
_HALVINGS = 50


def isoline(model: Model, chance: float, kind: str) -> tuple[Floats, Floats]:
    """The ranks u and v along the curve, with u rising and v falling."""
    if kind == "and":
        # In logarithms these curves are between a straight line and a right angle, so even rays suit them.
        x, y = _fan(np.linspace(0, 1, _RAYS_A_SIDE))
        along = _bisect(lambda t: _both(model, chance ** (t * x), chance ** (t * y)) <= chance, len(x))
        u, v = 1 - chance ** (along * x), 1 - chance ** (along * y)
    else:
        either = chance if kind == "or" else 1 - _kendall_level(model, chance)
        y, x = _fan(np.append(0, np.geomspace(0.01, 1, _RAYS_A_SIDE - 1)))
        along = _bisect(lambda t: 1 - model.cdf(1 - t * either * x, 1 - t * either * y) >= either, len(x))
        u, v = 1 - along * either * x, 1 - along * either * y
    return np.maximum.accumulate(u), np.minimum.accumulate(v)


def _both(model: Model, a: Floats, b: Floats) -> Floats:
    return a + b - 1 + model.cdf(1 - a, 1 - b)


def _fan(slopes: Floats) -> tuple[Floats, Floats]:
    """The directions (s, 1) for rising s, and then (1, s) for falling s."""
    ones = np.ones(len(slopes) - 1)
    return np.append(slopes, ones), np.append(ones, slopes[::-1])


def _bisect(reached: Callable[[Floats], np.ndarray], count: int) -> Floats:
    """For each ray, the least t in [0, 1] at which `reached` holds, or 1 if there is none."""
    low, high = np.zeros(count), np.ones(count)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        passed = reached(middle)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return high


def _kendall_level(model: Model, chance: float) -> float:
    """The t for which C(U, V) exceeds t with the given chance. The grid is finest in the upper corner."""
    knots = np.unique(np.append(np.linspace(0, 1, 129), 1 - np.geomspace(chance / 100, 1, 400)))
    centres = (knots[:-1] + knots[1:]) / 2
    levels = model.cdf(centres[:, None], centres).ravel()
    order = np.argsort(-levels)
    above = np.cumsum(model.tiles(knots, knots).ravel()[order])
    return float(levels[order[min(int(np.searchsorted(above, chance)), len(order) - 1)]])
