"""Splitting one bin among the new rows that overflow it.

A new edge takes lo from the left of the old bin and hi from its right, plus its exact count of the
new rows, so its hi − lo is the old spread, which fitted. Each part has that spread plus its new
rows, and is split again until it fits or its new rows are all equal. Then they get an atom, and
the rest of the part has the old spread alone. So the invariant holds.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from copulastream.accuracy import Capacity
from copulastream.kernels.jit import INTS, step
from copulastream.kernels.rules import extremes, put, room, roundest
from copulastream.keys import Ints
from copulastream.state import RankList

EDGES_PER_ROW = 4
"""A row brings at most a split, the two edges of an atom, and a round edge beside that."""

# Each split is less round than the one before, so the 64 bits of a key bound the parts that wait.
_MOST_WAITING = 66


class NewRows(NamedTuple):
    """The rows of the slots that overflow, slot after slot, and scratch space for splitting them."""

    keys: Ints
    weights: Ints  # Empty if each row counts once.
    aside: Ints
    waiting: Ints

    @staticmethod
    def blank(rows: int, weighted: bool) -> "NewRows":
        sizes = rows, rows if weighted else 0, rows, 3 * _MOST_WAITING
        return NewRows(*(np.empty(size, dtype=np.int64) for size in sizes))


NEW_ROWS = types.NamedUniTuple(INTS, 4, NewRows)


class Bin(NamedTuple):
    """A bin that starts at the last edge written."""

    edge: int
    spread: int  # Before the new rows.
    begin: int  # The new rows are NewRows.keys[begin:end].
    end: int
    weight: int


@step
def split(whole: Bin, n: int, capacity: Capacity, rows: NewRows, out: RankList, at: int) -> int:
    """Write the new edges strictly inside a bin of a summary of n rows, and return where the next goes."""
    # The current part ends at `edge` and has the rows begin:end. A new edge there would have `lo`.
    edge, spread, begin, end, weight = whole
    lo = out.lo[at - 1] + weight
    stack, waiting = rows.waiting, 0
    ordered = len(rows.weights) == 0 and _found_in_order(rows.keys[begin:end])
    while True:
        left, low = out.edges[at - 1], out.lo[at - 1]
        if edge != left + 1 and lo + spread - low > room(capacity, low, lo + spread, n):
            keys = rows.keys[begin:end]
            smallest, largest = (keys[0], keys[-1]) if ordered else extremes(keys)
            if smallest < largest:
                stack[waiting], stack[waiting + 1], stack[waiting + 2] = edge, end, lo
                waiting += 3
                edge = roundest(smallest, largest)
                if len(rows.weights):
                    front, weight = _partition_weighted(keys, rows.weights[begin:end], edge)
                else:
                    front = weight = _bisect(keys, edge) if ordered else _partition(keys, rows.aside, edge)
                end, lo = begin + front, low + weight
                continue
            at = _cut_atom(smallest, edge, lo, spread, out, at)
        if waiting == 0:
            return at
        at = put(out, at, edge, lo, lo + spread)
        waiting -= 3
        begin, edge, end, lo = end, stack[waiting], stack[waiting + 1], stack[waiting + 2]


@step
def _cut_atom(key: int, edge: int, lo: int, spread: int, out: RankList, at: int) -> int:
    """Write the edges of an atom at `key`, inside the part that ends at `edge`.

    If the part has old rows, its roundest key becomes an edge too. That can never be added as
    cheaply later, and it lets combine drop the atom once the capacity has grown.
    """
    left, low = out.edges[at - 1], out.lo[at - 1]
    middle = roundest(left, edge + 1) if spread else left
    if left < middle < key - 1:
        at = put(out, at, middle, low, low + spread)
    if left < key - 1:
        at = put(out, at, key - 1, low, low + spread)
    if key < edge:
        at = put(out, at, key, lo, lo + spread)
    if key < middle < edge:
        at = put(out, at, middle, lo, lo + spread)
    return at


@step
def _found_in_order(keys: Ints) -> bool:
    """Whether `keys` rise, after turning them round if they fall. Sorted streams need no partitions."""
    rises = falls = 0
    for row in range(len(keys) - 1):
        rises += keys[row] < keys[row + 1]
        falls += keys[row] > keys[row + 1]
    if falls and not rises:
        for row in range(len(keys) // 2):
            keys[row], keys[-1 - row] = keys[-1 - row], keys[row]
    return not (rises and falls)


@step
def _bisect(keys: Ints, pivot: int) -> int:
    """How many of the rising `keys` are ≤ pivot."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] <= pivot else (low, middle)
    return low


@step
def _partition(keys: Ints, aside: Ints, pivot: int) -> int:
    """Move the keys ≤ pivot to the front, and return how many they are."""
    front = 0
    for row in range(len(keys)):
        # Each key is written to both sides and kept on one, so no branch depends on it.
        key = keys[row]
        keys[np.uint64(front)] = aside[np.uint64(row - front)] = key
        front += key <= pivot
    back = keys[front:]
    for row in range(len(back)):
        back[row] = aside[row]
    return front


@step
def _partition_weighted(keys: Ints, weights: Ints, pivot: int) -> tuple[int, int]:
    """Move the rows with key ≤ pivot to the front, and return how many they are and their weight."""
    front = weight = 0
    for row in range(len(keys)):
        if keys[row] <= pivot:
            weight += weights[row]
            keys[row], keys[front] = keys[front], keys[row]
            weights[row], weights[front] = weights[front], weights[row]
            front += 1
    return front, weight
