"""Combine: removing edges that the capacity does not need.

An edge goes only if the joined bin fits its capacity, and no other edge changes, so the invariant
holds. The least round edges go first. Summaries that never met then keep the same edges, and
merging equal edges adds no uncertainty, which is what keeps merged summaries small.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from copulastream.accuracy import Capacity
from copulastream.kernels.buffers import blank_list, trimmed
from copulastream.kernels.intrinsics import trailing_zeros
from copulastream.kernels.jit import CAPACITY, FLAGS, INDEXES, RANK_LIST, kernel, step
from copulastream.kernels.rules import put, put_run, room, roundest
from copulastream.kernels.trees import Indexes
from copulastream.keys import ROUND_BITS
from copulastream.state import RankList

# Rows that a full bin leaves free. Without any, small strips use up the slack of later merges.
_SPARE_ROWS = 1
_END = 65  # The roundness of the end edges, which always stay.


class _Chain(NamedTuple):
    """The edges of one summary as a doubly linked list, and a stack of those still to be judged.

    Places are unsigned, which spares Numba the test for an index from the end.
    """

    roundness: Indexes
    previous: Indexes
    following: Indexes
    waiting: Indexes


def combine(summaries: RankList, capacity: Capacity, chosen: NDArray[np.bool_] | None = None) -> RankList:
    """`summaries`, with fewer and rounder edges in all of them or in the chosen ones."""
    sizes = np.diff(summaries.start)
    chosen = np.ones(len(sizes), dtype=np.bool_) if chosen is None else chosen
    longest = 2 * int(sizes.max())
    chain = _Chain(*np.empty((4, longest), dtype=np.uint32))
    out = blank_list(len(sizes), len(summaries.edges) + int(sizes[chosen].sum()))
    _combine(summaries, capacity, chosen, blank_list(1, longest), chain, out)
    return trimmed(out)


@step
def _offer_round_edges(old: RankList, begin: int, end: int, capacity: Capacity, out: RankList) -> int:
    """Copy a summary, adding the roundest key of each roomy bin where that beats both its edges.

    Both parts keep the bin's spread, so they fit. The new edge may then outlive those around it.
    A bin whose two edges have the same bounds gets one however full it is, since that adds no doubt.
    """
    size, n = put(out, 0, old.edges[begin], old.lo[begin], old.hi[begin]), old.lo[end - 1]
    for i in range(begin + 1, end):
        left, right = np.uint64(i - 1), np.uint64(i)
        before, edge, lo, hi = old.edges[left], old.edges[right], old.lo[left], old.hi[right]
        inside = roundest(before, edge + 1)
        # The offer is always written, and overwritten if unwanted, so there is no branch to guess.
        put(out, size, inside, lo, hi)
        is_free = (old.lo[right] == lo) & (old.hi[left] == hi)
        size += (is_free | (2 * (hi - lo) <= room(capacity, lo, hi, n))) & (before < inside) & (inside < edge)
        size = put(out, size, edge, old.lo[right], hi)
    return size


@step
def _judge(i: int, ranks: RankList, n: int, capacity: Capacity, chain: _Chain) -> None:
    """Unlink edge i if the joined bin is at most half full, which leaves it room to grow, or if
    that bin fits and is one that any summary would choose, both of its edges being as round.

    A value of the data goes whenever the bin fits: it takes many bytes, and no other summary shares it.
    """
    before, after = chain.previous[i], chain.following[i]
    lo, hi = ranks.lo[before], ranks.hi[after]
    limit = room(capacity, lo, hi, n)
    natural = min(chain.roundness[before], chain.roundness[after]) >= chain.roundness[i]
    is_data = chain.roundness[i] < ROUND_BITS
    if (2 - is_data) * (hi - lo) <= limit or (natural and hi - lo + _SPARE_ROWS <= limit):
        chain.following[before], chain.previous[after] = after, before


@step
def _thin(ranks: RankList, size: int, capacity: Capacity, chain: _Chain) -> None:
    """Link the edges of ranks[:size] that stay."""
    for i in range(size):
        chain.roundness[i] = trailing_zeros(ranks.edges[i]) if 0 < i < size - 1 else _END
        chain.previous[i], chain.following[i] = i - 1, i + 1
    # An edge's fate depends only on the edges up to the next rounder one on each side. So
    # judging it when that one arrives is the same as judging all in order of roundness.
    waiting, n = 0, ranks.lo[size - 1]
    for i in range(1, size):
        roundness = chain.roundness[np.uint64(i)]
        while waiting and chain.roundness[chain.waiting[np.uint64(waiting - 1)]] <= roundness:
            waiting -= 1
            _judge(chain.waiting[np.uint64(waiting)], ranks, n, capacity, chain)
        chain.waiting[np.uint64(waiting)] = i
        waiting += 1


@kernel(RANK_LIST, CAPACITY, FLAGS, RANK_LIST, types.NamedUniTuple(INDEXES, 4, _Chain), RANK_LIST)
def _combine(
    old: RankList,
    capacity: Capacity,
    chosen: NDArray[np.bool_],
    ranks: RankList,
    chain: _Chain,
    out: RankList,
) -> None:
    at = 0
    for summary in range(len(chosen)):
        begin, end = old.start[summary], old.start[summary + 1]
        if chosen[summary] and begin < end:
            size = _offer_round_edges(old, begin, end, capacity, ranks)
            _thin(ranks, size, capacity, chain)
            i = 0
            while i < size:
                at = put(out, at, ranks.edges[i], ranks.lo[i], ranks.hi[i])
                i = chain.following[i]
        else:
            at = put_run(out, at, old, begin, end, 0)
        out.start[summary + 1] = at
