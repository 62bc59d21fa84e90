"""Inserting a batch of rows, whose slots are known, into a list of rank summaries.

Counting the batch exactly keeps lo ≤ rank ≤ hi at every old edge, and lowers no capacity,
because none of lo, n − hi and n falls. So only bins that took rows can overflow. Those are
split among their new rows. A new edge takes lo from the left of the old bin and hi from its
right, plus its exact count of the batch, so hi − lo is the old spread, which fitted. Each part
has that spread plus its new rows, and is split again until it fits or its new rows are all
equal. Then they get an atom, and the rest of the part has the old spread alone.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from copulastream.accuracy import Capacity
from copulastream.kernels.buffers import blank_list, trimmed
from copulastream.kernels.jit import CAPACITY, GIVEN_INTS, INDEXES, INTS, RANK_LIST, kernel, step
from copulastream.kernels.rules import key_of, put, room, roundest
from copulastream.kernels.search import Indexes
from copulastream.keys import Ints
from copulastream.state import RankList

_FITS = -1
# A split lowers the roundness that is left to split at, so 64 bits bound the parts that wait.
_MOST_WAITING = 66


class Slots(NamedTuple):
    """What a batch does to each slot; summary i has those from first[i]."""

    first: Ints
    tally: Ints  # The rows that it takes, by weight.
    cursor: Ints  # _FITS, or where its next row goes among the gathered ones.


class Rows(NamedTuple):
    """The rows of the slots that overflow, slot after slot. No weights means that each counts once."""

    keys: Ints
    weights: Ints


_SLOTS = types.NamedUniTuple(INTS, 3, Slots)
_ROWS = types.NamedUniTuple(INTS, 2, Rows)


def insert(
    summaries: RankList, capacity: Capacity, first_slot: Ints, slot_of: Indexes, bits: Ints, weights: Ints
) -> RankList:
    """`summaries` with the rows `bits` added, each in its slot. `weights` is empty, or all positive."""
    entries = np.zeros(first_slot[-1], dtype=np.int64)
    _count(slot_of, entries)
    tally = entries
    if len(weights):
        tally = np.zeros_like(entries)
        np.add.at(tally, slot_of, weights)

    slots = Slots(first_slot, tally, np.empty_like(tally))
    moved = _mark_overflows(summaries, capacity, slots, entries)
    rows = Rows(np.empty(moved, dtype=np.int64), np.empty(moved if len(weights) else 0, dtype=np.int64))
    if moved:
        _gather(slot_of, bits, weights, slots.cursor, rows)

    # A row brings at most a split and the two edges of an atom, and a summary two new ends.
    count = len(summaries.start) - 1
    out = blank_list(count, len(summaries.edges) + 3 * moved + 2 * count)
    _rewrite(summaries, capacity, slots, rows, np.empty(3 * _MOST_WAITING, dtype=np.int64), out)
    return trimmed(out)


@kernel(INDEXES, INTS)
def _count(slot_of: Indexes, entries: Ints) -> None:
    for row in range(len(slot_of)):
        entries[slot_of[row]] += 1


@step
def _rows_after(lo: Ints, tally: Ints) -> int:
    """The rows of one summary once the batch is in."""
    n = lo[-1] if len(lo) else 0
    for j in range(len(tally)):
        n += tally[j]
    return n


@kernel(RANK_LIST, CAPACITY, _SLOTS, INTS)
def _mark_overflows(old: RankList, capacity: Capacity, slots: Slots, entries: Ints) -> int:
    """Give a cursor to each slot that needs new edges, and return how many rows those slots take."""
    moved = 0
    for i in range(len(old.start) - 1):
        a, b, first = old.start[i], old.start[i + 1], slots.first[i]
        edges, lo, hi = old.edges[a:b], old.lo[a:b], old.hi[a:b]
        tally, cursor = slots.tally[first : first + b - a + 1], slots.cursor[first : first + b - a + 1]
        n = _rows_after(lo, tally)
        least = int(room(capacity, 0, n, n))
        before = 0
        for j in range(len(tally)):
            if 0 < j < len(edges):
                low, high = lo[j - 1] + before, hi[j] + before + tally[j]
                fits = (
                    high - low <= least
                    or tally[j] == 0
                    or edges[j] == edges[j - 1] + 1
                    or high - low <= room(capacity, low, high, n)
                )
            else:
                fits = tally[j] == 0
            cursor[j] = _FITS if fits else moved
            if not fits:
                moved += entries[first + j]
            before += tally[j]
    return moved


@kernel(INDEXES, GIVEN_INTS, GIVEN_INTS, INTS, _ROWS)
def _gather(slot_of: Indexes, bits: Ints, weights: Ints, cursor: Ints, rows: Rows) -> None:
    for row in range(len(slot_of)):
        at = cursor[slot_of[row]]
        if at >= 0:
            cursor[slot_of[row]] = at + 1
            rows.keys[at] = key_of(bits[row])
            if len(weights):
                rows.weights[at] = weights[row]


@step
def _extremes(keys: Ints) -> tuple[int, int]:
    smallest = largest = keys[0]
    for row in range(len(keys)):
        smallest, largest = min(smallest, keys[row]), max(largest, keys[row])
    return smallest, largest


@step
def _partition(rows: Rows, begin: int, end: int, pivot: int) -> tuple[int, int]:
    """Move the rows with key ≤ pivot to the front, and return where they end and their weight."""
    keys = rows.keys[begin:end]
    front = np.uint64(0)
    if len(rows.weights) == 0:
        for row in range(len(keys)):
            key = keys[row]
            keys[row] = keys[front]
            keys[front] = key
            front += np.uint64(key <= pivot)
        return begin + np.int64(front), np.int64(front)  # type: ignore[return-value]
    weights = rows.weights[begin:end]
    weight = 0
    for row in range(len(keys)):
        if keys[row] <= pivot:
            weight += weights[row]
            keys[row], keys[front] = keys[front], keys[row]
            weights[row], weights[front] = weights[front], weights[row]
            front += np.uint64(1)
    return begin + np.int64(front), weight  # type: ignore[return-value]


class _Part(NamedTuple):
    """A part of a bin that is being split: its right edge, the end of its gathered rows, and
    the lo that a new edge there would have."""

    edge: int
    end: int
    lo: int


@step
def _split(
    part: _Part,
    begin: int,
    spread: int,
    n: int,
    capacity: Capacity,
    rows: Rows,
    stack: Ints,
    out: RankList,
    at: int,
) -> int:
    """Write the new edges strictly inside the bin from the last written edge to `part.edge`,
    which had `spread` before it took the rows from `begin` on."""
    edge, end, lo = part
    waiting = 0
    while True:
        left, low = out.edges[at - 1], out.lo[at - 1]
        if edge != left + 1 and lo + spread - low > room(capacity, low, lo + spread, n):
            smallest, largest = _extremes(rows.keys[begin:end])
            if smallest < largest:
                stack[waiting], stack[waiting + 1], stack[waiting + 2] = edge, end, lo
                waiting += 3
                edge = roundest(smallest, largest)
                end, weight = _partition(rows, begin, end, edge)
                lo = low + weight
                continue
            if smallest - 1 > left:
                at = put(out, at, smallest - 1, low, low + spread)
            if smallest < edge:
                at = put(out, at, smallest, lo, lo + spread)
        if waiting == 0:
            return at
        at = put(out, at, edge, lo, lo + spread)
        begin = end
        waiting -= 3
        edge, end, lo = stack[waiting], stack[waiting + 1], stack[waiting + 2]


@kernel(RANK_LIST, CAPACITY, _SLOTS, _ROWS, INTS, RANK_LIST)
def _rewrite(old: RankList, capacity: Capacity, slots: Slots, rows: Rows, stack: Ints, out: RankList) -> None:
    """Write each summary with its new counts, and with new edges in the slots that overflow."""
    at = begin = 0
    for i in range(len(old.start) - 1):
        a, b, first = old.start[i], old.start[i + 1], slots.first[i]
        edges, lo, hi = old.edges[a:b], old.lo[a:b], old.hi[a:b]
        tally, cursor = slots.tally[first : first + b - a + 1], slots.cursor[first : first + b - a + 1]
        n = _rows_after(lo, tally)
        counted = 0
        for j in range(len(tally)):
            counted += tally[j]
            end = cursor[j]
            if end != _FITS:
                # No old row lies in a slot outside the range, so it has no spread to hand on.
                spread = hi[j] - lo[j - 1] if 0 < j < len(edges) else 0
                smallest, largest = _extremes(rows.keys[begin:end])
                if j == 0:
                    at = put(out, at, smallest - 1, 0, 0)
                part = _Part(edges[j] if j < len(edges) else largest, end, out.lo[at - 1] + tally[j])
                at = _split(part, begin, spread, n, capacity, rows, stack, out, at)
                if j == len(edges):
                    at = put(out, at, largest, n, n)
                begin = end
            if j < len(edges):
                at = put(out, at, edges[j], lo[j] + counted, hi[j] + counted)
        out.start[i + 1] = at
