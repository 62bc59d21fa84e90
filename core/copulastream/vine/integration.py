"""The probability of a box of ranks under a D-vine, by randomized quasi-Monte Carlo.

Each column is drawn inside its side of the box, given the earlier ones, and the row is weighted
by the chance of landing there (Genz's separation of variables). Every draw lands in the box, so
boxes far too rare for plain sampling are measured too.
"""

from functools import cache
from itertools import count, islice

import numpy as np

from copulastream.keys import Floats
from copulastream.vine.trees import Trees, Walk

REPLICATES = 8
"""How many independent shifts of the same points are averaged. Their scatter gives the error."""

_BOXES_AT_ONCE, _DRAWS_AT_ONCE = 256, 1 << 17


def box_probabilities(trees: Trees, lower: Floats, upper: Floats, seed: int, draws: int) -> Floats:
    """A (boxes, REPLICATES) array of independent estimates, for (boxes, columns) arrays of corners.

    Every box gets the same draws, so its answer does not depend on which others were asked for.
    """
    each = draws // REPLICATES
    shifts = np.random.default_rng(seed).random((len(trees), REPLICATES, 1))
    steps = _steps(len(trees))[:, None, None]
    sums = np.zeros((len(lower), REPLICATES))
    order = np.lexsort(upper.T[::-1])
    for begin in range(0, len(order), _BOXES_AT_ONCE):
        boxes = order[begin : begin + _BOXES_AT_ONCE]
        stride = _DRAWS_AT_ONCE // (REPLICATES * len(boxes))
        for first in range(0, each, stride):
            points = shifts + steps * np.arange(first, min(first + stride, each))
            # Folding the points makes the integrand periodic, where such a sequence does best.
            points = 2 * np.abs(points - np.rint(points))
            sums[boxes] += (
                _weights(trees, lower[boxes], upper[boxes], points).mean(axis=-1) * points.shape[-1]
            )
    return sums / each


def _weights(trees: Trees, lower: Floats, upper: Floats, points: Floats) -> Floats:
    """The weight of each point in each box.

    Neighbouring boxes share one walk for as long as their sides agree, which on a grid is most of the way.
    """
    walk, weights = Walk(trees), np.ones((1, 1, 1))
    parts_ways = np.logical_or.accumulate((lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1]), axis=1)
    walk_of = np.zeros(len(lower), dtype=np.intp)
    for column in range(lower.shape[1]):
        leads = np.append(True, parts_ways[:, column])
        parents, walk_of = walk_of[leads], np.cumsum(leads) - 1
        walk.branch(parents)
        below, up_to = (walk.chance_below(corner[leads, column, None, None]) for corner in (lower, upper))
        inside = np.maximum(up_to - below, 0.0)
        weights = weights[parents] * inside
        if column < len(points):
            walk.draw(np.minimum(below + points[column] * inside, 1.0))
    return weights[walk_of]


@cache
def _steps(dimensions: int) -> Floats:
    """The steps of Richtmyer's sequence: the fractional parts of the roots of the primes."""
    primes = (n for n in count(2) if all(n % factor for factor in range(2, n)))
    return np.sqrt(np.fromiter(islice(primes, dimensions), dtype=np.float64)) % 1
