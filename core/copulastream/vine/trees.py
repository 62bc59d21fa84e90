"""The trees of a regular vine, and the recursions of h-functions through them.

Columns are numbers here. An edge holds the copula of two columns given some others, and that copula
is assumed not to change with the values of those others. In the first tree nothing is given, in
the second one column, and so on. A D-vine is the regular vine whose first tree is a path.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from copulastream.cancellation import check_cancelled
from copulastream.keys import Floats
from copulastream.vine.copulas import PairCopula
from copulastream.vine.distributions import to_ranks, to_scores

Copula = TypeVar("Copula")

Conditioned = tuple[int, frozenset[int]]
"""Names the score of one column given some others."""


class Edge(NamedTuple, Generic[Copula]):
    first: int
    second: int
    given: frozenset[int]
    copula: Copula

    @property
    def members(self) -> frozenset[int]:
        return self.given | {self.first, self.second}


class Attachment(NamedTuple, Generic[Copula]):
    """A column, and the edges that join it to the columns of earlier steps, from the first tree up."""

    column: int
    edges: list[Edge[Copula]]


Edges = Sequence[Edge[PairCopula]]
"""All edges of a vine, tree after tree."""


def log_density(edges: Edges, scores: Floats) -> Floats:
    """The logarithm of the vine's density, at the rows of an (m, columns) array of scores."""
    needed = {(column, edge.given) for edge in edges for column in (edge.first, edge.second)}
    known: dict[Conditioned, Floats] = {(i, frozenset()): column for i, column in enumerate(scores.T)}
    total, tree = np.zeros(len(scores)), 0
    for first, second, given, copula in edges:
        check_cancelled()
        if len(given) > tree:
            tree = len(given)
            known = {key: value for key, value in known.items() if len(key[1]) == tree}
        a, b = known[first, given], known[second, given]
        total += copula.log_pdf(a, b)
        if (key := (second, given | {first})) in needed:
            known[key] = copula.h(a, b)
        if (key := (first, given | {second})) in needed:
            known[key] = copula.transposed.h(b, a)
    return total


def steps_through(
    edges: Sequence[Edge[Copula]], lateness: Callable[[int], float]
) -> list[Attachment[Copula]]:
    """An order in which the columns can be drawn, with those of least `lateness` as early as can be.

    Either end of the top edge is given in no edge, so the other columns form a vine without it, and
    it can be drawn last. Taking away the later of the two, again and again, gives the order backward.
    The column of least lateness always comes first, and the first steps alone are a vine too.
    """
    by_members = {edge.members: edge for edge in edges}
    left, steps = edges[-1].members, []
    while len(left) > 1:
        top = by_members[left]
        column = max(top.second, top.first, key=lateness)
        chain = [top]
        while chain[-1].given:
            chain.append(by_members[chain[-1].given | {column}])
        steps.append(Attachment(column, chain[::-1]))
        left -= {column}
    return [Attachment(min(left), []), *reversed(steps)]


class Walk:
    """Many rows, drawn one column after another, each column given all the earlier ones."""

    def __init__(self, steps: Sequence[Attachment[PairCopula]]) -> None:
        self._steps = steps
        self._done = 0
        self._known: dict[Conditioned, Floats] = {}
        self._last_use = {key: i for i, step in enumerate(steps) for _, key in _links(step)}

    def branch(self, parents: NDArray[np.intp]) -> None:
        """Go on with the rows at these places of the first axis, which may repeat."""
        self._known = {key: scores[parents] for key, scores in self._known.items()}

    def chance_below(self, rank: Floats) -> Floats:
        """For each row, the probability that the next column's rank is at most `rank`."""
        certain = (rank == 0) | (rank == 1)
        if certain.all() or not self._done:
            return rank
        score = to_scores(rank)
        for copula, key in _links(self._steps[self._done]):
            score = copula.h(self._known[key], score)
        return np.where(certain, rank, to_ranks(score))

    def draw(self, chance: Floats) -> Floats:
        """Fix the next column where the score of `chance_below` is `chance`, and return its score."""
        check_cancelled()
        step, score = self._steps[self._done], chance
        self._done += 1
        for copula, (partner, given) in reversed(list(_links(step))):
            self._remember((step.column, given | {partner}), score)
            known = self._known[partner, given]
            score = copula.h_inverse(known, score)
            if (key := (partner, given | {step.column})) in self._last_use:
                self._remember(key, copula.transposed.h(score, known))
        self._remember((step.column, frozenset()), score)
        self._known = {key: each for key, each in self._known.items() if self._last_use[key] >= self._done}
        return score

    def _remember(self, key: Conditioned, scores: Floats) -> None:
        if key in self._last_use:
            self._known[key] = scores


def draw_ranks(steps: Sequence[Attachment[PairCopula]], chances: Iterable[Floats]) -> dict[int, Floats]:
    """The ranks of each column, from an array of scores for each step. Normal noise gives a sample."""
    walk = Walk(steps)
    return {step.column: to_ranks(walk.draw(each)) for step, each in zip(steps, chances, strict=True)}


def _links(step: Attachment[PairCopula]) -> Iterator[tuple[PairCopula, Conditioned]]:
    """Each copula of a step, turned so that the step's column is its second, and its first argument."""
    for first, second, given, copula in step.edges:
        yield (copula, (first, given)) if second == step.column else (copula.transposed, (second, given))
