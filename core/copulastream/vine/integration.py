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

_ROWS_AT_ONCE = 1 << 15


def box_probabilities(trees: Trees, lower: Floats, upper: Floats, seed: int, draws: int) -> Floats:
    """A (boxes, REPLICATES) array of independent estimates, for (boxes, columns) arrays of corners.

    Every box gets the same draws, so its answer does not depend on which others were asked for.
    """
    each = draws // REPLICATES
    shifts = np.random.default_rng(seed).random((len(trees), REPLICATES))
    steps = _steps(len(trees))[:, None]
    sums = np.zeros(len(lower) * REPLICATES)
    for begin in range(0, len(sums) * each, _ROWS_AT_ONCE):
        slot, draw = np.divmod(np.arange(begin, min(begin + _ROWS_AT_ONCE, len(sums) * each)), each)
        box, replicate = np.divmod(slot, REPLICATES)
        points = shifts[:, replicate] + steps * draw
        # Folding the points makes the integrand periodic, where such a sequence does best.
        points = 2 * np.abs(points - np.rint(points))
        weights = _weights(trees, lower.T[:, box], upper.T[:, box], points)
        sums[slot[0] : slot[-1] + 1] += np.bincount(slot - slot[0], weights)
    return sums.reshape(-1, REPLICATES) / each


def _weights(trees: Trees, lower: Floats, upper: Floats, points: Floats) -> Floats:
    walk, weights = Walk(trees), np.ones(lower.shape[1])
    for column in range(len(lower)):
        below = walk.chance_below(lower[column])
        inside = np.maximum(walk.chance_below(upper[column]) - below, 0.0)
        weights *= inside
        if column < len(points):
            walk.draw(np.minimum(below + points[column] * inside, 1.0))
    return weights


@cache
def _steps(dimensions: int) -> Floats:
    """The steps of Richtmyer's sequence: the fractional parts of the roots of the primes."""
    primes = (n for n in count(2) if all(n % factor for factor in range(2, n)))
    return np.sqrt(np.fromiter(islice(primes, dimensions), dtype=np.float64)) % 1
