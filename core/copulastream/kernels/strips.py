"""Finding rows in their strips, mostly by one look-up under their slots in the two margins.

Strips and margins both prefer round edges, so most slots of the y margin lie within one slot of a
strip. A table names that slot, with a line for each strip that takes enough rows to repay it. An
entry is mixed if its strip has an edge inside its slot of y, and the search trees settle those rows.
The other strips share the first line, which is all mixed.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from copulastream.kernels.jit import GIVEN_INTS, INDEXES, INTS, RANK_LIST, kernel, step
from copulastream.kernels.rules import all_equal, extremes, key_of
from copulastream.kernels.tables import MIXED, count_rows, list_mixed
from copulastream.kernels.trees import CHUNK, TREES, Found, Indexes, Trees, find, find_each, plant
from copulastream.keys import Ints
from copulastream.state import RankList, Ranks

_SAMPLE_EVERY = 64
# Under strong dependence, strips are finer than the margin. With this many mixed rows, the trees are quicker.
_MANY_MIXED = CHUNK // 3


class Slots(NamedTuple):
    """The slot of each row in the two margins."""

    x: Indexes
    y: Indexes


class _Table(NamedTuple):
    line_start: Indexes  # For each slot of x.
    lines: Indexes
    mixed: Indexes  # Room to list the mixed rows of a chunk.


_SLOTS, _TABLE = types.NamedUniTuple(INDEXES, 2, Slots), types.NamedUniTuple(INDEXES, 3, _Table)


def find_in_strips(strips: RankList, y: Ranks, margins: Slots, bits: Ints) -> Found:
    """Find each row in the strip under its slot of x, which must be a bin. Its slot of y is in `y`."""
    trees = plant(strips)
    lines = np.empty(len(y.edges) + 1 + len(bits) + _SAMPLE_EVERY, np.uint32)
    table = _Table(np.zeros(len(strips.start), np.uint32), lines, np.empty(CHUNK, np.uint32))
    _fill(strips, trees.first_slot, y.edges, margins.x, table)
    found = Found(trees.first_slot, np.empty(len(bits), np.uint32), np.zeros(len(trees.leaves), np.uint32))
    _find_all(trees, table, margins, bits, np.empty(CHUNK, np.int64), found.slot_of, found.entries)
    return found


@step
def _fill_line(line: Indexes, first_slot: int, edges: Ints, y_edges: Ints) -> None:
    """Slot j of y takes the keys in (y_edges[j − 1], y_edges[j]]. If no edge of the strip lies strictly
    between those two, all these keys have the same edges below them, and so the same slot."""
    passed = 0
    for j in range(len(y_edges)):
        inside = passed < len(edges) and edges[passed] < y_edges[j]
        line[j] = MIXED if inside else first_slot + passed
        while passed < len(edges) and edges[passed] <= y_edges[j]:
            passed += 1
    line[-1] = MIXED if passed < len(edges) else first_slot + passed


@kernel(RANK_LIST, INTS, GIVEN_INTS, INDEXES, _TABLE)
def _fill(strips: RankList, first_slot: Ints, y_edges: Ints, x_slots: Indexes, table: _Table) -> None:
    """A strip gets a line if, by a sample, it takes as many rows as a line has entries. So these lines
    together are no longer than the rows that the sample stands for."""
    for row in range(0, len(x_slots), _SAMPLE_EVERY):
        table.line_start[x_slots[row]] += _SAMPLE_EVERY
    at = width = len(y_edges) + 1
    table.lines[:width] = MIXED
    for i in range(len(strips.start) - 1):
        rows, table.line_start[i + 1] = table.line_start[i + 1], 0
        if rows >= width:
            table.line_start[i + 1] = at
            edges = strips.edges[strips.start[i] : strips.start[i + 1]]
            _fill_line(table.lines[at : at + width], first_slot[i], edges, y_edges)
            at += width


@step
def _look_up(trees: Trees, table: _Table, margins: Slots, bits: Ints, keys: Ints, slots: Indexes) -> int:
    """Find the rows of a chunk, and return how many were mixed."""
    for row in range(len(bits)):
        slots[row] = table.lines[table.line_start[margins.x[row]] + margins.y[row]]
    mixed = table.mixed[: list_mixed(slots, table.mixed)]
    for i in range(len(mixed)):
        keys[i] = key_of(bits[mixed[i]])
    for i in range(len(mixed)):
        slots[mixed[i]] = find(trees, np.uint64(margins.x[mixed[i]]) - np.uint64(1), keys[i])
    return len(mixed)


@kernel(TREES, _TABLE, _SLOTS, GIVEN_INTS, INTS, INDEXES, INDEXES)
def _find_all(
    trees: Trees, table: _Table, margins: Slots, bits: Ints, keys: Ints, slot_of: Indexes, entries: Indexes
) -> None:
    mixed = 0
    for begin in range(0, len(bits), CHUNK):
        end = begin + CHUNK
        chunk, bins, slots = bits[begin:end], margins.x[begin:end], slot_of[begin:end]
        one_strip = all_equal(bins)
        if one_strip or mixed >= _MANY_MIXED:
            for row in range(len(chunk)):
                keys[row] = key_of(chunk[row])
        if one_strip:
            least, most = extremes(keys[: len(chunk)])
            shared = find(trees, np.uint64(bins[0]) - np.uint64(1), least)
            if most <= trees.leaves[shared]:  # All in one slot, as sorted rows mostly are.
                slots[:] = shared
                entries[shared] += len(chunk)
                continue

        if mixed >= _MANY_MIXED:
            find_each(trees, bins, keys, slots)
        else:
            mixed = _look_up(trees, table, Slots(bins, margins.y[begin:end]), chunk, keys, slots)
        count_rows(slots, entries)
