"""Growing a vine tree by tree. The h-functions of each tree give the rows of the next."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.vine.copulas import PairCopula
from copulastream.vine.estimation import POINT, Estimated, Spans, from_rows, slices_of, tile_counts
from copulastream.vine.trees import Edge

_KNOTS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
_ROWS_TO_CHOOSE_BY = 8192


class _Node(NamedTuple):
    """A column, or an edge of the tree below. `ends` has the rows of each end, given the other members."""

    members: frozenset[int]
    ends: dict[int, Spans]


class _Join(NamedTuple):
    """An edge that a tree could have: the two nodes that it links, and the column that each brings."""

    left: int
    right: int
    first: int
    second: int


def grow(
    columns: Sequence[Spans],
    *,
    regular: bool,
    copies: float,
    summarized: Callable[[int, int], PairCopula | None] = lambda first, second: None,
) -> Iterator[Edge[Estimated]]:
    """The edges of a vine, tree after tree, for rows that stand in random order.

    A D-vine joins neighbours in `columns`. A regular vine takes, for each tree, the edges that hold
    the most dependence (Dißmann's method). `summarized` gives the first tree's copulas that need not
    be estimated from these rows. `copies` is as `copies_in` gives it.
    """
    rng = np.random.default_rng(0)
    nodes = [_Node(frozenset({i}), {i: spans}) for i, spans in enumerate(columns)]
    while len(nodes) > 1:
        links = (combinations(range(len(nodes)), 2)) if regular else pairwise(range(len(nodes)))
        joins = [join for left, right in links if (join := _join(nodes, left, right))]
        above = []
        for left, right, first, second in joins if len(joins) < len(nodes) else _strongest_tree(nodes, joins):
            check_cancelled()
            given = nodes[left].members - {first}
            a, b = nodes[left].ends[first], nodes[right].ends[second]
            known = None if given else summarized(first, second)
            estimated = from_rows(a, b, copies, rng) if known is None else Estimated(known, a, b)
            yield (edge := Edge(first, second, given, estimated))
            copula, a, b = estimated
            ends = {first: copula.transposed.h(b[POINT], a), second: copula.h(a[POINT], b)}
            above.append(_Node(edge.members, ends))
        nodes = above


def _join(nodes: Sequence[_Node], left: int, right: int) -> _Join | None:
    """Two nodes can be joined if they have all members in common but for one end of each."""
    ours, theirs = nodes[left].members - nodes[right].members, nodes[right].members - nodes[left].members
    if len(ours) == 1 and ours <= nodes[left].ends.keys() and theirs <= nodes[right].ends.keys():
        return _Join(left, right, min(ours), min(theirs))
    return None


def _strongest_tree(nodes: Sequence[_Node], joins: Sequence[_Join]) -> list[_Join]:
    """The spanning tree with the most mutual information (Kruskal). Unlike tau, that sees a U shape."""
    slices = [
        {end: slices_of(spans[POINT, :_ROWS_TO_CHOOSE_BY], _KNOTS) for end, spans in node.ends.items()}
        for node in nodes
    ]

    def information(join: _Join) -> float:
        # All joins have the same margins, so their information differs only in this sum.
        counts = tile_counts(slices[join.left][join.first], slices[join.right][join.second], len(_KNOTS) - 1)
        return float(np.sum(counts * np.log(np.maximum(counts, 1))))

    parts, chosen = list(range(len(nodes))), []
    for join in sorted(joins, key=information, reverse=True):
        if (ours := parts[join.left]) != (theirs := parts[join.right]):
            parts = [ours if part == theirs else part for part in parts]
            chosen.append(join)
    return sorted(chosen)
