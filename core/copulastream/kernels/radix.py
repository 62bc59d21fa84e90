"""A radix table, which finds nearly every key's slot in a margin by two look-ups.

The margin's range is cut into at most 4,096 equal sections, which for data that spans zero are
the floats' exponents. Each section is cut into a few equal buckets for each edge that it has, and
a bucket names the first slot that reaches into it. Round edges fall between buckets, so the answer
is mostly that slot or the next. The search tree settles the rest.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from copulastream.kernels.intrinsics import leading_zeros
from copulastream.kernels.jit import GIVEN_INTS, INDEXES, INT, INTS, kernel, step
from copulastream.kernels.rules import key_of
from copulastream.kernels.trees import CHUNK, TREES, Found, Indexes, Trees, find, plant
from copulastream.keys import Ints
from copulastream.state import RankList, Ranks

_SECTION_BITS = 12
_BUCKET_BITS = 3  # At least 2**3 buckets, and at most twice that, for each edge in a section.


class _Table(NamedTuple):
    """A key less one, clamped to [low, high], is a position. The position's section is its bits
    from section_shift up, less first_section. Its bucket is offset + (position >> shift)."""

    low: int
    high: int
    section_shift: int
    first_section: int
    offset: Ints
    shift: Ints
    first_slot: Indexes


_TABLE = types.NamedTuple((INT, INT, INT, INT, INTS, INTS, INDEXES), _Table)


def find_in_margin(margin: Ranks, bits: Ints) -> Found:
    """Find each row in a margin."""
    trees = plant(RankList.of(margin))
    entries = np.zeros(len(trees.leaves), dtype=np.int64)
    if len(margin.edges) == 0:
        entries[0] = len(bits)
        return Found(trees.first_slot, np.zeros(len(bits), dtype=np.uint32), entries)

    low, high = int(margin.edges[0]) - 1, int(margin.edges[-1])
    section_shift = max((high - low).bit_length() - _SECTION_BITS, 0)
    sections = (high >> section_shift) - (low >> section_shift) + 1
    buckets = np.empty(sections + (len(margin.edges) << _BUCKET_BITS + 1), dtype=np.uint32)
    offset, shift = np.empty((2, sections), dtype=np.int64)
    table = _Table(low, high, section_shift, low >> section_shift, offset, shift, buckets)
    _fill(trees.leaves, table)
    slot_of = np.empty(len(bits), dtype=np.uint32)
    _find_all(table, trees, bits, np.empty(CHUNK, dtype=np.int64), slot_of, entries)
    return Found(trees.first_slot, slot_of, entries)


@kernel(INTS, _TABLE)
def _fill(edges: Ints, table: _Table) -> None:
    """A key's slot is the number of edges up to its position. `edges` ends above every position."""
    slot = bucket = 0
    for section in range(len(table.offset)):
        begin = (table.first_section + section) << table.section_shift
        last = min(begin + (1 << table.section_shift) - 1, table.high)
        inside = 0
        while edges[slot + inside] <= last:
            inside += 1
        bits = min(64 - leading_zeros(inside) + _BUCKET_BITS, table.section_shift) if inside else 0
        shift = table.section_shift - bits
        table.shift[section] = shift
        table.offset[section] = bucket - (begin >> shift)
        following = slot + inside
        for i in range(1 << bits):
            while edges[slot] <= min(begin + (i << shift), last):
                slot += 1
            table.first_slot[bucket + i] = slot
        slot, bucket = following, bucket + (1 << bits)


@step
def _bucket(table: _Table, position: int) -> np.uint64:
    section = np.uint64((position >> table.section_shift) - table.first_section)
    return np.uint64(table.offset[section] + (position >> table.shift[section]))


@kernel(_TABLE, TREES, GIVEN_INTS, INTS, INDEXES, INTS)
def _find_all(
    table: _Table, trees: Trees, bits: Ints, positions: Ints, slot_of: Indexes, entries: Ints
) -> None:
    edges = trees.leaves
    for begin in range(0, len(bits), CHUNK):
        chunk, slots = bits[begin : begin + CHUNK], slot_of[begin : begin + CHUNK]
        least, most = table.high, table.low
        for row in range(len(chunk)):
            positions[row] = position = min(max(key_of(chunk[row]) - 1, table.low), table.high)
            least, most = min(least, position), max(most, position)
        shared = find(trees, np.uint64(0), least + 1)
        if most < edges[shared]:  # All in one slot, as sorted rows mostly are.
            slots[:] = shared
            entries[shared] += len(chunk)
            continue

        for row in range(len(chunk)):
            slots[row] = table.first_slot[_bucket(table, positions[row])]
        for row in range(len(chunk)):
            position, slot = positions[row], np.uint64(slots[row])
            slot += np.uint64(edges[slot] <= position)
            if edges[slot] <= position:
                slot = np.uint64(find(trees, np.uint64(0), position + 1))
            slots[row] = slot
            entries[slot] += 1
