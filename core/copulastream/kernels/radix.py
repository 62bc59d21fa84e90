"""A radix table, which finds nearly every key's slot in a margin by one look-up.

Most keys stand for floats too near zero to hold any edge but zero's own. That gap is closed up, and
what remains of the margin's range is cut into equal buckets. A bucket names the first slot that
reaches into it. Round edges fall between buckets, so that slot is mostly the answer. A bucket with
an edge inside is marked as mixed. There the answer is mostly that slot or, for an atom, the next,
and the search tree settles the rest.
"""

from typing import NamedTuple

import numpy as np

from copulastream.kernels.jit import GIVEN_INTS, INDEXES, kernel, step
from copulastream.kernels.rules import key_of
from copulastream.kernels.tables import MIXED, count_rows, list_mixed
from copulastream.kernels.trees import CHUNK, TREES, Found, Indexes, Trees, find, plant
from copulastream.keys import MAGNITUDE, Ints
from copulastream.state import RankList, Ranks

_BUCKETS_PER_EDGE = 16
# Up to this many new edges, comparing each row with all of them is quicker than a new search.
_FEW_EDGES = 8
# With more rows of a chunk in mixed buckets, as under ties, listing them does not pay.
_FEW_MIXED = CHUNK // 4
_ONLY = np.uint64(0)  # A margin is the only summary of its list.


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
    entries = np.zeros(len(trees.leaves), dtype=np.uint32)
    if len(margin.edges) == 0:
        entries[0] = len(bits)
        return Found(trees.first_slot, np.zeros(len(bits), dtype=np.uint32), entries)

    table = np.empty(_BUCKETS_PER_EDGE * len(margin.edges), dtype=np.uint32)
    slot_of = np.empty(len(bits), dtype=np.uint32)
    _find_all(margin.edges, trees, table, bits, np.empty(CHUNK, dtype=np.uint32), slot_of, entries)
    return Found(trees.first_slot, slot_of, entries)


def find_again(slot_of: Indexes, old: Ranks, finer: Ranks, bits: Ints) -> Indexes:
    """The slots in `finer`, which has all the edges of `old`, given `slot_of`, those in `old`."""
    added = len(finer.edges) - len(old.edges)
    if added == 0:
        return slot_of
    if added > _FEW_EDGES:
        return find_in_margin(finer, bits).slot_of
    moved = np.empty_like(slot_of)
    _pass_edges(np.setdiff1d(finer.edges, old.edges, assume_unique=True), bits, slot_of, moved)
    return moved


@kernel(GIVEN_INTS, GIVEN_INTS, INDEXES, INDEXES)
def _pass_edges(edges: Ints, bits: Ints, slot_of: Indexes, moved: Indexes) -> None:
    for begin in range(0, len(bits), CHUNK):
        chunk, before = bits[begin : begin + CHUNK], slot_of[begin : begin + CHUNK]
        slots = moved[begin : begin + CHUNK]
        for row in range(len(chunk)):
            slots[row] = before[row] + (edges[0] < key_of(chunk[row]))
        for edge in edges[1:]:
            for row in range(len(chunk)):
                slots[row] += edge < key_of(chunk[row])


@step
def _closed_up(position: int, gap: int) -> int:
    return position - min(max(position, -gap), gap)


@step
def _bucket(buckets: _Buckets, position: int) -> int:
    """It never falls as the position rises, which is all that the search relies on."""
    first = _closed_up(buckets.low, buckets.gap) >> buckets.shift << buckets.shift
    # Unsigned, since the distance can pass 2**63, and since AVX2 has no signed shift of 64 bits.
    distance = np.uint64(_closed_up(position, buckets.gap)) - np.uint64(first)
    return int(np.int64(distance >> np.uint64(buckets.shift)))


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
def _slot_from(entry: np.uint32, trees: Trees, key: int) -> np.uint64:
    """The slot of a key, from its bucket's entry. The leaves end with a key that is below no other."""
    slot = np.uint64(entry & (MIXED - 1))
    slot += np.uint64(trees.leaves[slot] < key)
    if trees.leaves[slot] < key:
        slot = np.uint64(find(trees, _ONLY, key))
    return slot


@step
def _shared_slot(trees: Trees, bits: Ints) -> int:
    """The slot of all the rows, or -1 if they have several."""
    slot = find(trees, _ONLY, key_of(bits[0]))
    if slot != find(trees, _ONLY, key_of(bits[-1])):
        return -1
    least = most = key_of(bits[0])
    for row in range(len(bits)):
        least, most = min(least, key_of(bits[row])), max(most, key_of(bits[row]))
    return slot if most <= trees.leaves[slot] and slot == find(trees, _ONLY, least) else -1


@kernel(GIVEN_INTS, TREES, INDEXES, GIVEN_INTS, INDEXES, INDEXES, INDEXES)
def _find_all(
    margin: Ints, trees: Trees, table: Indexes, bits: Ints, rows: Indexes, slot_of: Indexes, entries: Indexes
) -> None:
    buckets = _finest_buckets(margin, len(table))
    _fill(table, buckets, margin)
    mixed = 0
    for begin in range(0, len(bits), CHUNK):
        chunk, slots = bits[begin : begin + CHUNK], slot_of[begin : begin + CHUNK]
        shared = _shared_slot(trees, chunk)
        if shared >= 0:  # All in one slot, as sorted rows mostly are.
            slots[:] = shared
            entries[shared] += len(chunk)
            continue
        for row in range(len(chunk)):
            slots[row] = _bucket(buckets, min(max(key_of(chunk[row]) - 1, buckets.low), buckets.high))
        if mixed > _FEW_MIXED:
            for row in range(len(chunk)):
                slots[row] = slot = _slot_from(table[slots[row]], trees, key_of(chunk[row]))
                entries[slot] += 1
            continue
        for row in range(len(chunk)):
            slots[row] = table[slots[row]]
        mixed = list_mixed(slots, rows)
        for row in rows[:mixed]:
            slots[row] = _slot_from(slots[row], trees, key_of(chunk[row]))
        count_rows(slots, entries)
