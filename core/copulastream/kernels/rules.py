"""The few rules that insert and combine share: keys, roundness and capacity."""

import numpy as np
from numpy.typing import NDArray

from copulastream.accuracy import Capacity
from copulastream.kernels.intrinsics import leading_zeros
from copulastream.kernels.jit import step
from copulastream.keys import MAGNITUDE, Ints
from copulastream.state import RankList

# Kernels stay this far inside a capacity, which is far more than its rounding error. So the
# spreads of merged parts, each within its rounded capacity, are within that of the whole.
_INSIDE = 1 - 2.0**-40


@step
def key_of(bits: int) -> int:
    """The key of the float64 with these bits."""
    sign = bits >> 63
    return ((bits & MAGNITUDE) ^ sign) - sign


@step
def extremes(keys: Ints) -> tuple[int, int]:
    smallest = largest = keys[0]
    for row in range(len(keys)):
        smallest, largest = min(smallest, keys[row]), max(largest, keys[row])
    return smallest, largest


@step
def all_equal(slots: NDArray[np.uint32]) -> bool:
    if slots[0] != slots[-1]:
        return False
    differences = np.uint32(0)
    for row in range(len(slots)):
        differences |= slots[row] ^ slots[0]
    return bool(differences == 0)


@step
def roundest(low: int, high: int) -> int:
    """The key with most trailing zero bits in [low, high), which must not be empty."""
    before, last = low - 1, high - 1
    if before < 0 <= last:
        return 0
    # The two agree above their highest differing bit, where `last` has the one.
    spare = 63 - leading_zeros(before ^ last)
    return (last >> spare) << spare


@step
def room(capacity: Capacity, lo: int, hi: int, n: int) -> float:
    """The capacity of a bin between ranks lo and hi of n."""
    return _INSIDE * min(capacity.share * n, capacity.slope * (min(lo, n - hi) + capacity.floor * n))


@step
def put(out: RankList, at: int, edge: int, lo: int, hi: int) -> int:
    """Write one tuple, and return where the next goes."""
    place = np.uint64(at)  # Unsigned, which spares Numba the test for an index from the end.
    out.edges[place] = edge
    out.lo[place] = lo
    out.hi[place] = hi
    return at + 1


@step
def put_run(out: RankList, at: int, source: RankList, begin: int, end: int, below: int) -> int:
    """Write source[begin:end] with `below` more rows under each edge, and return where the next goes."""
    for i in range(begin, end):
        place = np.uint64(i)
        at = put(out, at, source.edges[place], source.lo[place] + below, source.hi[place] + below)
    return at
