"""Probabilities, quantiles and draws inside a box of ranks, by Genz's separation of variables.

Each column is drawn inside its side of the box, given the earlier ones, and the row is weighted
by the chance of landing there. Every draw lands in the box, so boxes far too rare for plain
sampling are measured too. Integrals take their draws from randomized quasi-Monte Carlo points.

A side is a rising array of an even number of ranks: the start and the end of each range that the
column may take. It has several ranges only if a condition leaves out a value.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count, islice

import numpy as np

from copulastream.keys import Floats
from copulastream.vine.copulas import PairCopula
from copulastream.vine.distributions import to_ranks, to_scores
from copulastream.vine.trees import Attachment, Walk

REPLICATES = 8
"""How many independent shifts of the same points are averaged. Their scatter gives the error."""

Steps = Sequence[Attachment[PairCopula]]

_BOXES_AT_ONCE, _DRAWS_AT_ONCE = 256, 1 << 15


def box_probabilities(steps: Steps, sides: Sequence[Floats], seed: int, draws: int) -> Floats:
    """A (boxes, REPLICATES) array of independent estimates. `sides[i][k]` is box k's side for step i.

    Every box gets the same draws, so its answer does not depend on which others were asked for.
    """
    sums = np.zeros((len(sides[0]), REPLICATES))
    order = np.lexsort([side[:, -1] for side in reversed(sides)])
    for begin in range(0, len(order), _BOXES_AT_ONCE):
        boxes = order[begin : begin + _BOXES_AT_ONCE]
        for points in _points(len(steps) - 1, seed, draws, _DRAWS_AT_ONCE // len(boxes)):
            weights = _weights(steps, [side[boxes] for side in sides], points)
            sums[boxes] += weights.mean(axis=-1) * points.shape[-1]
    return sums / (draws // REPLICATES)


def weighted_ranks(
    steps: Steps, sides: Sequence[Floats], column: int, seed: int, draws: int
) -> tuple[Floats, Floats]:
    """Draws of one column's rank inside one box, and their weights, as (REPLICATES, m) arrays."""
    ranks, weights = [], []
    for points in _points(len(steps), seed, draws, _DRAWS_AT_ONCE):
        weight, _, drawn = draw_inside(steps, sides, points)
        ranks.append(drawn[column])
        weights.append(weight)
    return np.hstack(ranks), np.hstack(weights)


def draw_inside(
    steps: Steps, sides: Sequence[Floats], points: Floats
) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Rows inside one box, from an array of uniform numbers for each step.

    It returns their weights, the scores from which `draw_ranks` would make them, and each column's ranks.
    """
    walk, weights, chances, ranks = Walk(steps), np.ones(points.shape[1:]), [], {}
    for step, side, uniform in zip(steps, sides, points, strict=True):
        ends = [walk.chance_below(np.asarray(end)) for end in side]
        weights = weights * _length(ends)
        chances.append(_between(ends, uniform))
        ranks[step.column] = to_ranks(walk.draw(chances[-1]))
    return weights, np.array(chances), ranks


def _weights(steps: Steps, sides: Sequence[Floats], points: Floats) -> Floats:
    """The weight of each point in each box.

    Neighbouring boxes share one walk for as long as their sides agree, which on a grid is most of the way.
    """
    walk, weights = Walk(steps), np.ones((1, 1, 1))
    leads = np.arange(len(sides[0])) == 0
    walk_of = np.zeros(len(leads), dtype=np.intp)
    for i, side in enumerate(sides):
        leads[1:] |= (side[1:] != side[:-1]).any(axis=1)
        parents, walk_of = walk_of[leads], np.cumsum(leads) - 1
        walk.branch(parents)
        ends = [walk.chance_below(end[:, None, None]) for end in side[leads].T]
        weights = weights[parents] * _length(ends)
        if i < len(points):
            walk.draw(_between(ends, points[i]))
    return weights[walk_of]


def _length(ends: Sequence[Floats]) -> Floats:
    return np.maximum(np.asarray(sum(ends[1::2]) - sum(ends[::2])), 0.0)


def _between(ends: Sequence[Floats], uniform: Floats) -> Floats:
    """The score of the place that lies this share of the way through the ranges between `ends`."""
    place = ends[0] + uniform * _length(ends)
    for end, next_start in zip(ends[1:-1:2], ends[2::2], strict=True):
        place = np.where(place > end, place + next_start - end, place)
    return to_scores(place)


def _points(dimensions: int, seed: int, draws: int, at_once: int) -> Iterator[Floats]:
    """The draws in (dimensions, REPLICATES, m) blocks."""
    each, stride = draws // REPLICATES, at_once // REPLICATES
    shifts = np.random.default_rng(seed).random((dimensions, REPLICATES, 1))
    for first in range(0, each, stride):
        points = shifts + _strides(dimensions)[:, None, None] * np.arange(first, min(first + stride, each))
        # Folding the points makes the integrand periodic, where such a sequence does best.
        yield 2 * np.abs(points - np.rint(points))


@cache
def _strides(dimensions: int) -> Floats:
    """The strides of Richtmyer's sequence: the fractional parts of the roots of the primes."""
    primes = (n for n in count(2) if all(n % factor for factor in range(2, n)))
    return np.sqrt(np.fromiter(islice(primes, dimensions), dtype=np.float64)) % 1
