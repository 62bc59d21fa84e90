"""The one checker of a state. It runs after every decode, and it raises rather than repairs."""

import numpy as np
from numpy.typing import NDArray

from copulastream.accuracy import Capacity
from copulastream.errors import CorruptSummaryError
from copulastream.keys import INFINITY, Ints
from copulastream.state import MAX_ROWS, PairState, RankList


def check(state: PairState) -> None:
    """Raise CorruptSummaryError unless `state` meets all that its bounds and the kernels rely on."""
    n = state.n
    _need(n >= 0 and 0 <= state.skipped <= MAX_ROWS - n, "the summary", "its row counts are out of range")
    x, y = state.x, state.y
    _need(len(x.edges) == len(x.lo) == len(x.hi), "a margin", "its arrays differ in length")
    start = np.array([0, len(x.edges), len(x.edges) + len(y.edges)])
    margins = RankList(start, *(np.concatenate(both) for both in zip(x, y, strict=True)))
    _check_list("a margin", margins, np.array([n, n]), state.accuracy.margin_capacity)
    strips = state.strips
    _check_list("a strip", strips, x.lo[1:] - x.lo[:-1], state.accuracy.strip_capacity)
    if n:
        inside = strips.edges.min() >= y.edges[0] and strips.edges.max() <= y.edges[-1]
        _need(inside, "a strip", "it reaches past the y margin")


def _check_list(name: str, summaries: RankList, rows: Ints, capacity: Capacity) -> None:
    """Check rank summaries that should hold `rows` rows each."""
    start, edges, lo, hi = summaries
    sizes = start[1:] - start[:-1]
    laid_out = len(sizes) == len(rows) and start[0] == 0 and start[-1] == len(edges) == len(lo) == len(hi)
    _need(laid_out, name, "its arrays differ in length")
    held = rows > 0
    _need_all(np.where(held, sizes >= 2, sizes == 0), name, "its edges do not match its rows")
    if len(edges) == 0:
        return

    first, rows, sizes = start[:-1][held], rows[held], sizes[held]
    last = first + (sizes - 1)
    _need_all((lo[first] | hi[first]) == 0, name, "its first edge has rows below it")
    _need_all((lo[last] == rows) & (hi[last] == rows), name, "its last edge does not count its rows")
    _need_all((edges[first] >= -INFINITY - 1) & (edges[last] <= INFINITY), name, "an edge is no value")

    rising, counting = edges[1:] > edges[:-1], (lo[1:] >= lo[:-1]) & (hi[1:] >= hi[:-1])
    rising[last[:-1]] = counting[last[:-1]] = True  # The step from one summary to the next is no bin.
    _need_all(rising, name, "its edges do not rise")
    _need_all(counting, name, "its counts fall")
    _need_all(lo <= hi, name, "an edge has lo above hi")

    # An edge that ends a bin within capacity has no more doubt than that spread, and no less room.
    # So only the few bins that are over capacity need a closer look.
    room = (capacity.share * rows).astype(np.int64).repeat(sizes)
    edge_room, bin_room = room, room[1:]
    if capacity.slope * capacity.floor < capacity.share:
        n = rows.repeat(sizes)
        edge_room = np.minimum(edge_room, _tail_room(capacity, lo, hi, n))
        bin_room = np.minimum(bin_room, _tail_room(capacity, lo[:-1], hi[1:], n[1:]))
    (over,) = (hi[1:] - lo[:-1] > bin_room).nonzero()
    ends = over + 1
    certain = hi[ends] - lo[ends] <= edge_room[ends]
    _need_all(certain, name, "an edge's rank is less certain than its accuracy allows")
    _need_all(edges[ends] - edges[over] == 1, name, "a bin is over its capacity")


def _tail_room(capacity: Capacity, lo: Ints, hi: Ints, n: Ints) -> Ints:
    return (capacity.slope * (np.minimum(lo, n - hi) + capacity.floor * n)).astype(np.int64)


def _need_all(holds: NDArray[np.bool_], name: str, fault: str) -> None:
    _need(np.count_nonzero(holds) == len(holds), name, fault)  # This call costs less than `all`.


def _need(holds: bool | np.bool_, name: str, fault: str) -> None:
    if not holds:
        raise CorruptSummaryError(f"{name} breaks an invariant: {fault}")
