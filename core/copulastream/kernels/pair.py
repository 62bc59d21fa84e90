"""Insert, merge and combine for a whole copula summary, from those for rank summaries."""

from dataclasses import replace

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.kernels.combine import combine
from copulastream.kernels.insert import EXACT_BELOW, insert
from copulastream.kernels.merge import merge_lists, merge_runs
from copulastream.kernels.radix import find_again, find_in_margin
from copulastream.kernels.scan import all_whole, any_missing
from copulastream.kernels.strips import Slots, find_in_strips
from copulastream.keys import Floats, Ints
from copulastream.state import PairState, RankList, Ranks

_UNWEIGHTED = np.empty(0, dtype=np.int64)
# The capacity from which a growing strip is combined. It is below the one at which inserts stop
# keeping the strip exact, so that it can get its round edges while their ranks are known.
_COMBINED_FROM = 0.6 * EXACT_BELOW
# A lean strip has at most this many times the edges that it would have with every bin full.
_LEAN = 2


def insert_rows(state: PairState, x: Floats, y: Floats, weights: Ints | None) -> PairState:
    """`state` with a batch of rows added. Weights are positive."""
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    if state.skipped and (any_missing(x) or any_missing(y)):
        state, x, y, weights = _without_missing(state, x, y, weights)
    if len(x) == 0:
        return state

    x_bits, y_bits = x.view(np.int64), y.view(np.int64)
    in_x, in_y = find_in_margin(state.x, x_bits), find_in_margin(state.y, y_bits)
    # A stream without gaps so far is searched first. NaN's keys are beyond those of all values, so
    # the search puts it outside any margin's range, and a column with no row out there has none.
    for column, found, ranks in (x, in_x, state.x), (y, in_y, state.y):
        outside = found.entries[0] or found.entries[len(ranks.edges)]
        if outside and not state.skipped and any_missing(column):
            return insert_rows(*_without_missing(state, x, y, weights))

    weights = _UNWEIGHTED if weights is None else np.ascontiguousarray(weights)
    margin, strip = state.accuracy.margin_capacity, state.accuracy.strip_capacity
    y_ranks = insert(RankList.of(state.y), margin, in_y, y_bits, weights).at(0)
    x_ranks = insert(RankList.of(state.x), margin, in_x, x_bits, weights).at(0)

    strips, x_slots = state.strips, in_x.slot_of
    if len(x_ranks.edges) != len(state.x.edges):
        strips, x_slots = _strips_under(x_ranks, state), find_again(x_slots, state.x, x_ranks, x_bits)
    in_strips = find_in_strips(strips, state.y, Slots(x_slots, in_y.slot_of), y_bits)
    strips = insert(strips, strip, in_strips, y_bits, weights)

    whole = (state.whole[0] and all_whole(x), state.whole[1] and all_whole(y))
    return PairState(state.accuracy, x_ranks, y_ranks, strips, state.skipped, whole)


def _without_missing(
    state: PairState, x: Floats, y: Floats, weights: Ints | None
) -> tuple[PairState, Floats, Floats, Ints | None]:
    """The rows that have both values, and `state` with the others counted as skipped."""
    present = ~(np.isnan(x) | np.isnan(y))
    skipped = np.count_nonzero(~present) if weights is None else weights[~present].sum()
    state = replace(state, skipped=state.skipped + int(skipped))
    return state, x[present], y[present], None if weights is None else weights[present]


def merge_pair(one: PairState, other: PairState) -> PairState:
    """The merge of two summaries, not yet combined. Strips under equal edges become one."""
    x, y = (
        merge_lists(RankList.of(a), RankList.of(b)).at(0) for a, b in ((one.x, other.x), (one.y, other.y))
    )
    return PairState(
        Accuracy.loosest((one.accuracy, other.accuracy)),
        x,
        y,
        merge_lists(_strips_under(x, one), _strips_under(x, other)),
        one.skipped + other.skipped,
        (one.whole[0] and other.whole[0], one.whole[1] and other.whole[1]),
    )


def combine_pair(state: PairState, *, growing: bool = False) -> PairState:
    """`state` without the edges that it does not need. The strip of a lost edge joins the next.

    If more rows will follow, small strips stay exact, and lean ones are not worth the time.
    """
    if state.n == 0:
        return state
    margin, strip = state.accuracy.margin_capacity, state.accuracy.strip_capacity
    x, y = (combine(RankList.of(ranks), margin).at(0) for ranks in (state.x, state.y))
    strips = merge_runs(state.strips, np.searchsorted(state.x.edges[1:], x.edges, side="right"))
    chosen = None
    if growing:
        large = strip.share * np.diff(x.lo) >= _COMBINED_FROM
        chosen = large & (strip.share * np.diff(strips.start) > _LEAN)
    return replace(state, x=x, y=y, strips=combine(strips, strip, chosen))


def _strips_under(finer: Ranks, state: PairState) -> RankList:
    """The strips of `state`, each under its own edge among those of `finer`; the rest are empty."""
    if state.n == 0:
        return state.strips._replace(start=np.zeros(max(len(finer.edges), 1), dtype=np.int64))
    passed = np.searchsorted(state.x.edges[1:], finer.edges, side="right")
    return state.strips._replace(start=state.strips.start[passed])
