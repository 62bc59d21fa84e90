"""Finding the bin of each row, without branches on the data.

A rank summary with k edges has k + 1 slots. Slot j takes the keys in (edge j − 1, edge j], so
the first and the last slot lie outside its range, and the others are its bins. Slots are
numbered through a whole list of summaries, with gaps, so that each summary starts a node.

Each summary gets a static 16-way search tree. Its leaves are its edges, padded with a key above
all values. Its inner nodes are laid out as a heap, and hold the last edge under each child.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from copulastream.kernels.buffers import aligned
from copulastream.kernels.intrinsics import NODE, count_below
from copulastream.kernels.jit import GIVEN_INTS, INDEXES, INTS, RANK_LIST, kernel, step
from copulastream.kernels.rules import key_of
from copulastream.keys import MAGNITUDE, Ints
from copulastream.state import RankList

Indexes = NDArray[np.uint32]


class Trees(NamedTuple):
    """The search trees of a list. Summary i owns the leaves from first_slot[i] and the inner keys
    from first_inner[i], each up to those of summary i + 1."""

    first_slot: Ints
    first_inner: Ints
    leaves: Ints
    inner: Ints


TREES = types.NamedUniTuple(INTS, 4, Trees)


def plant(summaries: RankList) -> Trees:
    """Build the search trees of `summaries`."""
    first_slot, first_inner = np.zeros((2, len(summaries.start)), dtype=np.int64)
    _measure(summaries.start, first_slot, first_inner)
    trees = Trees(first_slot, first_inner, aligned(first_slot[-1]), aligned(first_inner[-1]))
    _fill(summaries, trees)
    return trees


@kernel(INTS, INTS, INTS)
def _measure(start: Ints, first_slot: Ints, first_inner: Ints) -> None:
    for i in range(len(start) - 1):
        leaves = (start[i + 1] - start[i]) // NODE + 1
        nodes, reach = 1, NODE
        while reach < leaves:
            nodes, reach = nodes + reach, reach * NODE
        first_slot[i + 1] = first_slot[i] + leaves * NODE
        first_inner[i + 1] = first_inner[i] + nodes * NODE


@kernel(RANK_LIST, TREES)
def _fill(summaries: RankList, trees: Trees) -> None:
    for i in range(len(summaries.start) - 1):
        edges = summaries.edges[summaries.start[i] : summaries.start[i + 1]]
        leaves = trees.leaves[trees.first_slot[i] : trees.first_slot[i + 1]]
        for j in range(len(edges)):
            leaves[j] = edges[j]
        leaves[len(edges) :] = MAGNITUDE

        inner = trees.inner[trees.first_inner[i] : trees.first_inner[i + 1]]
        span = NODE  # The slots under one key of the current level, from the root down.
        while span * NODE < len(leaves):
            span *= NODE
        level, width = 0, NODE
        while level < len(inner):
            for j in range(width):
                inner[level + j] = leaves[min((j + 1) * span, len(leaves)) - 1]
            level, width, span = level + width, width * NODE, span // NODE


@step
def _find(trees: Trees, first_slot: int, first_inner: int, inner_keys: int, key: int) -> int:
    """The slot of `key` in one tree. The node that follows the inner key at position p of the heap
    starts at position NODE · (p + 1), and the leaves follow the inner nodes."""
    at = NODE * (count_below(trees.inner, first_inner, key) + 1)
    while at < inner_keys:
        at = NODE * (at + count_below(trees.inner, first_inner + at, key) + 1)
    leaf = first_slot + at - inner_keys
    return leaf + count_below(trees.leaves, leaf, key)


@kernel(TREES, GIVEN_INTS, INDEXES)
def find_in_margin(trees: Trees, bits: Ints, slots: Indexes) -> None:
    """Write each row's slot in the one summary of `trees`."""
    inner_keys = len(trees.inner)
    for row in range(len(bits)):
        slots[row] = _find(trees, 0, 0, inner_keys, key_of(bits[row]))


@kernel(TREES, INDEXES, GIVEN_INTS, INDEXES)
def find_in_strips(trees: Trees, x_slots: Indexes, bits: Ints, slots: Indexes) -> None:
    """Write each row's slot in the strip under its slot of x, which must be a bin."""
    for row in range(len(bits)):
        after = np.uint64(x_slots[row])
        strip = after - np.uint64(1)
        first_inner = trees.first_inner[strip]
        inner_keys = trees.first_inner[after] - first_inner
        slots[row] = _find(trees, trees.first_slot[strip], first_inner, inner_keys, key_of(bits[row]))
