"""The trees of a D-vine, and the recursions of h-functions through them.

Columns are numbered along the vine. trees[t][i] is the copula of columns i and i + t + 1 given
those between them, assumed not to change with their values.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from copulastream.keys import Floats


class PairCopula(Protocol):
    """What the vine needs of a pair: its density, h(u, v) = P(V ≤ v | U = u), and h's inverse in v."""

    @property
    def transposed(self) -> "PairCopula": ...
    def pdf(self, u: Floats, v: Floats) -> Floats: ...
    def h(self, u: Floats, v: Floats) -> Floats: ...
    def h_inverse(self, u: Floats, p: Floats) -> Floats: ...


Trees = Sequence[Sequence[PairCopula]]


def density(trees: Trees, points: Floats) -> Floats:
    """The product of every pair's density, at the rows of an (m, columns) array."""
    ranks = [(points[:, i], points[:, i + 1]) for i in range(len(trees))]
    product = np.ones(len(points))
    for tree in trees:
        for copula, (u, v) in zip(tree, ranks, strict=True):
            product *= copula.pdf(u, v)
        ranks = [
            (tree[i].transposed.h(*ranks[i][::-1]), tree[i + 1].h(*ranks[i + 1]))
            for i in range(len(tree) - 1)
        ]
    return product


def between(trees: Trees, first: int, last: int) -> Trees:
    """The vine of the columns `first` to `last` alone, which is its margin."""
    return [tree[first : last - t] for t, tree in enumerate(trees[: last - first])]


def mirrored(trees: Trees) -> Trees:
    """The same vine with its columns numbered from the other end."""
    return [[copula.transposed for copula in reversed(tree)] for tree in trees]


class Walk:
    """Many rows, drawn one column after another, each column given all the earlier ones."""

    def __init__(self, trees: Trees) -> None:
        self._trees = trees
        # For each column drawn, its rank given the columns drawn after it.
        self._behind: list[Floats] = []

    def _links(self) -> Iterator[tuple[PairCopula, Floats]]:
        """The copula that joins each earlier column to the next one, nearest first, and its argument."""
        for t, u in enumerate(reversed(self._behind)):
            yield self._trees[t][len(self._behind) - 1 - t], u

    def branch(self, parents: NDArray[np.intp]) -> None:
        """Go on with the rows at these places of the first axis, which may repeat."""
        self._behind = [ranks[parents] for ranks in self._behind]

    def chance_below(self, rank: Floats) -> Floats:
        """For each row, the probability that the next column's rank is at most `rank`."""
        if not rank.any() or (rank == 1).all():
            return rank
        for copula, u in self._links():
            rank = copula.h(u, rank)
        return rank

    def draw(self, chance: Floats) -> Floats:
        """Fix the next column at the rank whose `chance_below` is `chance`, and return that rank."""
        rank, behind = chance, []
        more = len(self._behind) < len(self._trees)
        for copula, u in reversed(list(self._links())):
            rank = copula.h_inverse(u, rank)
            behind.append(copula.transposed.h(rank, u) if more else u)
        self._behind = [*behind, rank]
        return rank
