"""The order in which cells merge: a tree whose shape depends only on their keys.

A server keeps the merge of each branch, and merges again only those above a changed cell. A local
table follows the same tree, and so gives the same answers.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

from copulastream.cells.spec import CellKey

Value = TypeVar("Value")

_MEAN_PARTS, _MOST_PARTS = 16, 32


class Tree(NamedTuple):
    """The merge of `parts`, under which lie `leaves`. A leaf is a tree without parts."""

    leaves: tuple[Any, ...]
    parts: tuple["Tree", ...] = ()

    def fold(self, leaf: Callable[[Any], Value], merge: Callable[[list[Value]], Value]) -> Value:
        if len(self.leaves) == 1:
            return leaf(self.leaves[0])
        return merge([part.fold(leaf, merge) for part in self.parts])


def arrange(names: Sequence[Any]) -> Tree:
    """A tree over `names` in their order. A few make one branch.

    The names themselves say where branches end, so one more or less reshapes only those near it.
    """
    trees = [Tree((name,)) for name in names]
    rarity = 1
    while len(trees) > _MOST_PARTS:
        rarity *= _MEAN_PARTS
        groups: list[list[Tree]] = [[]]
        for tree in trees:
            group = groups[-1]
            group.append(tree)
            if len(group) == _MOST_PARTS or (len(group) > 1 and _mark(tree.leaves[-1]) % rarity == 0):
                groups.append([])
        trees = [_branch(group) for group in groups if group]
    return _branch(trees)


def in_merging_order(keys: Iterable[CellKey]) -> list[CellKey]:
    """The keys by window and then by labels, which is the order of a tree's leaves."""
    return sorted(keys, key=itemgetter(1, 0))


def arrange_cells(keys: Iterable[CellKey]) -> Tree:
    """The tree over cells. The last window, which is the one that changes, has a branch of its own."""
    ordered = in_merging_order(keys)
    last = [key for key in ordered if key.window == ordered[-1].window]
    return _branch([arrange(part) for part in (ordered[: len(ordered) - len(last)], last) if part])


def _branch(parts: list[Tree]) -> Tree:
    if len(parts) == 1:
        return parts[0]
    return Tree(tuple(leaf for part in parts for leaf in part.leaves), tuple(parts))


@lru_cache(maxsize=2**16)
def _mark(name: object) -> int:
    # Python's own hash of a text differs from one process to the next.
    return zlib.crc32(ascii(tuple(name) if isinstance(name, tuple) else name).encode())
