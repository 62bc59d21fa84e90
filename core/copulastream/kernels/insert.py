"""Inserting a batch of rows, whose slots are known, into a list of rank summaries.

Counting the batch exactly keeps lo ≤ rank ≤ hi at every old edge, and lowers no capacity, because
none of lo, n − hi and n falls. So only bins that took rows can overflow, and only the rows of
those, and the rows outside a summary's range, are gathered to place new edges among them.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from copulastream.accuracy import Capacity
from copulastream.kernels.buffers import blank_list, trimmed
from copulastream.kernels.jit import CAPACITY, FLAGS, GIVEN_INTS, INDEXES, INTS, RANK_LIST, kernel, step
from copulastream.kernels.rules import all_equal, extremes, key_of, put, room
from copulastream.kernels.split import EDGES_PER_ROW, NEW_ROWS, Bin, NewRows, split
from copulastream.kernels.trees import CHUNK, Found, Indexes
from copulastream.keys import Ints
from copulastream.state import RankList

EXACT_BELOW = 10
"""While a summary's capacity is below this many rows, its empty bins stay empty: each new value
gets an atom. Bins of so few rows would overflow one row at a time, which leaves atoms whose ranks
are uncertain, and those outlive many combines. Exact ones give way to round edges at no cost."""

DRIFTING_FILL = 0.85
"""While rows drift, bins split when they are this full. A split hands its bin's spread to the new edges
as doubt, and drifting rows split the same bins again and again. If those were full each time, the doubt
would come to fill the capacity, and no combine could ever join them again."""

_FITS = -1
_RARE = 0.01  # A branch that this share of the rows takes is predicted well enough.

Flags = NDArray[np.bool_]


class _Plan(NamedTuple):
    """What a batch does to each summary and slot."""

    first_slot: Ints
    entries: Ints  # The rows that each slot takes.
    tally: Ints  # The same, by weight.
    cursor: Ints  # _FITS, or where the slot's next row goes among the gathered ones.
    n: Ints  # The rows of each summary afterwards.


_PLAN = types.NamedUniTuple(INTS, 5, _Plan)


def insert(
    summaries: RankList, capacity: Capacity, found: Found, bits: Ints, weights: Ints, drifts: bool = False
) -> RankList:
    """`summaries` with the rows `bits` added where they were found. `weights` is empty, or all positive."""
    fill = DRIFTING_FILL if drifts else 1.0
    count = len(summaries.start) - 1
    tally = entries = found.entries.astype(np.int64)
    if len(weights):
        tally = np.zeros_like(tally)
        np.add.at(tally, found.slot_of, weights)
    plan = _Plan(found.first_slot, entries, tally, np.full_like(tally, _FITS), np.empty(count, np.int64))
    moved = _mark_overflows(summaries, capacity, fill, plan)

    rows = NewRows.blank(moved, weighted=len(weights) > 0)
    if moved:
        wanted = np.empty(CHUNK, dtype=np.uint32)
        _gather(found.slot_of, bits, weights, plan.cursor, plan.cursor != _FITS, wanted, rows)
    out = blank_list(count, len(summaries.edges) + EDGES_PER_ROW * moved + 2 * count)
    _rewrite(summaries, capacity, fill, plan, rows, out)
    return trimmed(out)


@step
def _working(capacity: Capacity, fill: float, lo: int, hi: int, n: int, spread: int) -> Capacity:
    """The capacity that inserts hold a bin to, which is never above the true one.

    The bin had `spread` before the batch, and lies between ranks lo and hi of n after it. One that was
    already fuller than `fill` keeps the true capacity, since none of its parts could meet a lower one.
    """
    if spread == 0 and capacity.share * n < EXACT_BELOW:
        return Capacity(0.0, 0.0, 0.0)
    lower = Capacity(fill * capacity.share, fill * capacity.slope, capacity.floor)
    return lower if spread <= room(lower, lo, hi, n) else capacity


@kernel(RANK_LIST, CAPACITY, types.float64, _PLAN)
def _mark_overflows(old: RankList, capacity: Capacity, fill: float, plan: _Plan) -> int:
    """Give a cursor to each slot that needs new edges, and return how many rows those slots take."""
    moved = 0
    for i in range(len(plan.n)):
        a, b, first = old.start[i], old.start[i + 1], plan.first_slot[i]
        edges, lo, hi, tally = old.edges[a:b], old.lo[a:b], old.hi[a:b], plan.tally[first : first + b - a + 1]
        taken = 0
        for j in range(len(tally)):
            taken += tally[j]
        plan.n[i] = n = taken + (lo[-1] if len(lo) else 0)
        if taken == 0:
            continue

        always_fits = int(room(_working(capacity, fill, 0, n, n, 0), 0, n, n))
        before = 0
        for j in range(len(tally)):
            overflows = tally[j] > 0
            if 0 < j < len(edges):
                spread = hi[j] - lo[j - 1]
                # One test without a branch settles nearly every bin.
                overflows &= spread + tally[j] > always_fits
                if overflows:
                    low, high = lo[j - 1] + before, hi[j] + before + tally[j]
                    limit = room(_working(capacity, fill, low, high, n, spread), low, high, n)
                    overflows = spread + tally[j] > limit and edges[j] != edges[j - 1] + 1
            if overflows:
                plan.cursor[first + j] = moved
                moved += plan.entries[first + j]
            before += tally[j]
    return moved


@step
def _list_moving(slots: Indexes, moves: Flags, rare: bool, wanted: Indexes) -> int:
    """List the rows whose slots overflow, and return how many they are."""
    count = np.uint64(0)
    if rare:
        for row in range(len(slots)):
            if moves[slots[row]]:
                wanted[count] = row
                count += np.uint64(1)
    else:  # No branch, since it could not be predicted.
        for row in range(len(slots)):
            wanted[count] = row
            count += np.uint64(moves[slots[row]])
    return int(count)


@kernel(INDEXES, GIVEN_INTS, GIVEN_INTS, INTS, FLAGS, INDEXES, NEW_ROWS)
def _gather(
    slot_of: Indexes, bits: Ints, weights: Ints, cursor: Ints, moves: Flags, wanted: Indexes, rows: NewRows
) -> None:
    """`moves` says which slots have a cursor. It is an eighth of the size, so it stays in the cache."""
    rare = len(rows.keys) < _RARE * len(slot_of)
    for begin in range(0, len(slot_of), CHUNK):
        slots, chunk = slot_of[begin : begin + CHUNK], bits[begin : begin + CHUNK]
        if all_equal(slots) and len(weights) == 0:
            first = cursor[slots[0]]
            if first != _FITS:
                cursor[slots[0]] = first + len(chunk)
                run = rows.keys[first : first + len(chunk)]
                for i in range(len(chunk)):
                    run[i] = key_of(chunk[i])
            continue

        for i in range(_list_moving(slots, moves, rare, wanted)):
            row = wanted[i]
            at = cursor[slots[row]]
            cursor[slots[row]] = at + 1
            rows.keys[np.uint64(at)] = key_of(chunk[row])
            if len(weights):
                rows.weights[at] = weights[begin + row]


@kernel(RANK_LIST, CAPACITY, types.float64, _PLAN, NEW_ROWS, RANK_LIST)
def _rewrite(
    old: RankList, capacity: Capacity, fill: float, plan: _Plan, rows: NewRows, out: RankList
) -> None:
    """Write each summary with its new counts, and with new edges in the slots that overflow."""
    at = begin = 0
    for i in range(len(plan.n)):
        a, b, first, n = old.start[i], old.start[i + 1], plan.first_slot[i], plan.n[i]
        edges, lo, hi = old.edges[a:b], old.lo[a:b], old.hi[a:b]
        tally, cursor = plan.tally[first : first + b - a + 1], plan.cursor[first : first + b - a + 1]
        counted = 0
        for j in range(len(tally)):
            counted += tally[j]
            if cursor[j] != _FITS:
                end = cursor[j]
                smallest, largest = extremes(rows.keys[begin:end])
                if j == 0:
                    at = put(out, at, smallest - 1, 0, 0)
                # No old row lies in a slot outside the range, so it has no spread to hand on.
                spread = hi[j] - lo[j - 1] if 0 < j < len(edges) else 0
                whole = Bin(edges[j] if j < len(edges) else largest, spread, begin, end, tally[j])
                low = out.lo[at - 1]
                working = _working(capacity, fill, low, low + spread + tally[j], n, spread)
                at = split(whole, n, working, rows, out, at)
                if j == len(edges):
                    at = put(out, at, largest, n, n)
                begin = end
            if j < len(edges):
                at = put(out, at, edges[j], lo[j] + counted, hi[j] + counted)
        out.start[i + 1] = at
