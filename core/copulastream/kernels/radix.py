"""A radix table, which finds nearly every key's slot in a margin by one look-up.

Most keys stand for floats too near zero to hold any edge but zero's own. That gap is closed up, and
what remains of the margin's range is cut into equal buckets. A bucket names the first slot that
reaches into it. Round edges fall between buckets, so that slot is mostly the answer. A bucket with
an edge inside is marked as mixed. There the answer is mostly that slot or, for an atom, the next,
and the search tree settles the rest.
"""

from typing import NamedTuple

import numpy as np

from copulastream.kernels.jit import GIVEN_INTS, INDEXES, INTS, kernel, step
from copulastream.kernels.rules import key_of
from copulastream.kernels.trees import CHUNK, MIXED, TREES, Found, Indexes, Trees, find, plant
from copulastream.keys import MAGNITUDE, Ints
from copulastream.state import RankList, Ranks

_BUCKETS_PER_EDGE = 16
# Up to this many new edges, comparing each row with all of them is quicker than a new search.
_FEW_EDGES = 8
# With more rows of a chunk in mixed buckets, as under ties, a branch on the mark is badly predicted.
_FEW_MIXED = CHUNK // 16


class _Buckets(NamedTuple):
    """A key less one, clamped to [low, high], is a position, and its slot is the number of edges up
    to it. Its bucket is its bits from `shift` up, once it has moved by `gap` toward zero."""

    low: int
    high: int
    gap: int
    shift: int


def find_in_margin(margin: Ranks, bits: Ints) -> Found:
    """Find each row in a margin."""
    trees = plant(RankList.of(margin))
    entries = np.zeros(len(trees.leaves), dtype=np.int64)
    if len(margin.edges) == 0:
        entries[0] = len(bits)
        return Found(trees.first_slot, np.zeros(len(bits), dtype=np.uint32), entries)

    table = np.empty(_BUCKETS_PER_EDGE * len(margin.edges), dtype=np.uint32)
    slot_of = np.empty(len(bits), dtype=np.uint32)
    _find_all(margin.edges, trees, table, bits, np.empty(CHUNK, dtype=np.int64), slot_of, entries)
    return Found(trees.first_slot, slot_of, entries)


def find_again(slot_of: Indexes, old: Ranks, finer: Ranks, bits: Ints) -> Indexes:
    """The slots in `finer`, which has all the edges of `old`. It may reuse `slot_of`, those in `old`."""
    if len(finer.edges) - len(old.edges) > _FEW_EDGES:
        return find_in_margin(finer, bits).slot_of
    _pass_edges(np.setdiff1d(finer.edges, old.edges, assume_unique=True), bits, slot_of)
    return slot_of


@kernel(GIVEN_INTS, GIVEN_INTS, INDEXES)
def _pass_edges(edges: Ints, bits: Ints, slot_of: Indexes) -> None:
    for begin in range(0, len(bits), CHUNK):
        chunk, slots = bits[begin : begin + CHUNK], slot_of[begin : begin + CHUNK]
        for edge in edges:
            for row in range(len(chunk)):
                slots[row] += edge < key_of(chunk[row])


@step
def _closed_up(position: int, gap: int) -> int:
    return position - min(max(position, -gap), gap)


@step
def _bucket(buckets: _Buckets, position: int) -> int:
    """It never falls as the position rises, which is all that the search relies on."""
    first = _closed_up(buckets.low, buckets.gap) >> buckets.shift
    return (_closed_up(position, buckets.gap) >> buckets.shift) - first


@step
def _finest_buckets(edges: Ints, most: int) -> _Buckets:
    nearest = MAGNITUDE
    for edge in edges:
        nearest = min(nearest, abs(edge) if abs(edge) > 1 else MAGNITUDE)
    for shift in range(64):
        # A gap of whole buckets leaves round edges between buckets.
        gap = max((nearest >> shift) - 1, 0) << shift
        buckets = _Buckets(edges[0] - 1, edges[-1], gap, shift)
        if 0 <= _bucket(buckets, buckets.high) < most:
            break
    return buckets


@step
def _fill(table: Indexes, buckets: _Buckets, edges: Ints) -> None:
    """An edge is at or below all the positions of a bucket if the position before it is in an earlier one.

    It is above them all if it is in a later one itself. Any other edge makes the bucket mixed.
    """
    filled = 0
    for slot in range(len(edges)):
        end = _bucket(buckets, edges[slot] - 1) + 1
        table[filled:end] = slot
        filled = end
    table[filled : _bucket(buckets, buckets.high) + 1] = len(edges)
    for edge in edges:
        if _bucket(buckets, edge - 1) == _bucket(buckets, edge):
            table[_bucket(buckets, edge)] |= MIXED


@step
def _slot_from(entry: np.uint32, position: int, trees: Trees) -> np.uint64:
    """The slot of a position, from its bucket's entry. The leaves end above every position."""
    slot = np.uint64(entry & (MIXED - 1))
    slot += np.uint64(trees.leaves[slot] <= position)
    if trees.leaves[slot] <= position:
        slot = np.uint64(find(trees, np.uint64(0), position + 1))
    return slot


@kernel(GIVEN_INTS, TREES, INDEXES, GIVEN_INTS, INTS, INDEXES, INTS)
def _find_all(
    margin: Ints, trees: Trees, table: Indexes, bits: Ints, positions: Ints, slot_of: Indexes, entries: Ints
) -> None:
    buckets = _finest_buckets(margin, len(table))
    _fill(table, buckets, margin)
    mixed = 0
    for begin in range(0, len(bits), CHUNK):
        chunk, slots = bits[begin : begin + CHUNK], slot_of[begin : begin + CHUNK]
        least, most = buckets.high, buckets.low
        for row in range(len(chunk)):
            positions[row] = position = min(max(key_of(chunk[row]) - 1, buckets.low), buckets.high)
            least, most = min(least, position), max(most, position)
            slots[row] = _bucket(buckets, position)
        shared = find(trees, np.uint64(0), least + 1)
        if most < trees.leaves[shared]:  # All in one slot, as sorted rows mostly are.
            slots[:] = shared
            entries[shared] += len(chunk)
        elif mixed > _FEW_MIXED:
            for row in range(len(chunk)):
                slots[row] = slot = _slot_from(table[slots[row]], positions[row], trees)
                entries[slot] += 1
        else:
            mixed = 0
            for row in range(len(chunk)):
                entry = table[slots[row]]
                slot = np.uint64(entry)
                if entry >= MIXED:
                    slot = _slot_from(entry, positions[row], trees)
                    mixed += 1
                slots[row] = slot
                entries[slot] += 1
