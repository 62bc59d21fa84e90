"""Search trees, which find the slot of a key without a branch on the data.

A rank summary with k edges has k + 1 slots. Slot j takes the keys in (edge j − 1, edge j], so
the first and the last slot lie outside its range, and the others are its bins. Slots are
numbered through a whole list of summaries, with gaps, so that each summary starts a leaf.

Each summary gets a static 16-way search tree. Its leaves hold its edges, padded with a key above
all values. Its inner nodes are laid out as a heap, and hold the last edge under each child.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from copulastream.kernels.buffers import aligned
from copulastream.kernels.intrinsics import counter
from copulastream.kernels.jit import INTS, RANK_LIST, kernel, step
from copulastream.keys import MAGNITUDE, Ints
from copulastream.state import RankList

Indexes = NDArray[np.uint32]

CHUNK = 512
"""Searches take this many rows through one step before the next. Short loops let the CPU work on
many rows at once, and the first step compiles to vector instructions."""

# A leaf is one cache line, and a root with its leaves holds nearly any strip at the default accuracy.
_NODE, _LEAF = 16, 8
_below_in_node, _below_in_leaf = counter(_NODE), counter(_LEAF)


class Trees(NamedTuple):
    """The search trees of a list. Summary i owns the leaves from first_slot[i] and the inner keys
    from first_inner[i], each up to those of summary i + 1."""

    first_slot: Ints
    first_inner: Ints
    leaves: Ints
    inner: Ints


class Found(NamedTuple):
    """Where the rows of a batch fall in a list, whose summary i has the slots from first_slot[i]."""

    first_slot: Ints
    slot_of: Indexes  # For each row.
    entries: Indexes  # For each slot, how many rows.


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
        leaves = (start[i + 1] - start[i]) // _LEAF + 1
        nodes, reach = 1, _NODE
        while reach < leaves:
            nodes, reach = nodes + reach, reach * _NODE
        first_slot[i + 1] = first_slot[i] + leaves * _LEAF
        first_inner[i + 1] = first_inner[i] + nodes * _NODE


@kernel(RANK_LIST, TREES)
def _fill(summaries: RankList, trees: Trees) -> None:
    for i in range(len(summaries.start) - 1):
        edges = summaries.edges[summaries.start[i] : summaries.start[i + 1]]
        leaves = trees.leaves[trees.first_slot[i] : trees.first_slot[i + 1]]
        for j in range(len(edges)):
            leaves[j] = edges[j]
        leaves[len(edges) :] = MAGNITUDE

        inner = trees.inner[trees.first_inner[i] : trees.first_inner[i + 1]]
        span = _LEAF  # The slots under one key of the current level, from the root down.
        while span * _NODE < len(leaves):
            span *= _NODE
        level, width = 0, _NODE
        while level < len(inner):
            for j in range(width):
                inner[level + j] = leaves[min((j + 1) * span, len(leaves)) - 1]
            level, width, span = level + width, width * _NODE, span // _NODE


@step
def _find_leaf(trees: Trees, summary: np.uint64, key: int) -> int:
    """The first slot of the leaf with `key`. The node under the inner key at position p of the heap
    starts at position _NODE · (p + 1), and the leaves follow the inner nodes."""
    first_inner = trees.first_inner[summary]
    inner_keys = trees.first_inner[summary + np.uint64(1)] - first_inner
    at = _below_in_node(trees.inner, first_inner, key)
    if inner_keys > _NODE:
        node = _NODE * (at + 1)
        while node < inner_keys:
            node = _NODE * (node + _below_in_node(trees.inner, first_inner + node, key) + 1)
        at = (node - inner_keys) // _NODE
    return trees.first_slot[summary] + _LEAF * at


@step
def find(trees: Trees, summary: np.uint64, key: int) -> int:
    """The slot of `key` in one summary."""
    leaf = _find_leaf(trees, summary, key)
    return leaf + _below_in_leaf(trees.leaves, leaf, key)


@step
def find_each(trees: Trees, owners: Indexes, keys: Ints, slots: Indexes) -> None:
    """The slot of each key in a summary of its own, where `owners` number the summaries from 1."""
    for row in range(len(slots)):
        slots[row] = _find_leaf(trees, np.uint64(owners[row]) - np.uint64(1), keys[row])
    for row in range(len(slots)):
        slots[row] += _below_in_leaf(trees.leaves, slots[row], keys[row])
