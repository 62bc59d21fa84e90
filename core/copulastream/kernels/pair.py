"""Insert, merge and combine for a whole copula summary, from those for rank summaries."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulastream.accuracy import Accuracy, Capacity
from copulastream.kernels.column import Column
from copulastream.kernels.combine import combine
from copulastream.kernels.insert import DRIFTING_FILL, EXACT_BELOW, insert
from copulastream.kernels.merge import merge_lists, merge_runs
from copulastream.kernels.strips import Slots, find_in_strips
from copulastream.keys import ROUND_BITS, Floats, Ints, is_round
from copulastream.state import PairState, RankList, Ranks

_GROWTH_BEFORE_COMBINE = 1.3
# The capacity from which a growing strip is combined. It is below the one at which inserts stop
# keeping the strip exact, so that it can get its round edges while their ranks are known.
_COMBINED_FROM = 0.6 * EXACT_BELOW
# A lean strip has at most this many times the edges that it would have with every bin full.
_LEAN = 2
# Keys lie densely near zero, so a bin can be wide in keys and narrow in values. Rounding so many of
# a key's bits changes its value by at most a sixteenth.
_MOST_BITS_ROUNDED = 48


class Growing(NamedTuple):
    """A state that takes batch after batch, and the tuples that each part had when it was last combined."""

    state: PairState
    x: int
    y: int
    strips: int

    @staticmethod
    def of(state: PairState) -> "Growing":
        return Growing(state, len(state.x.edges), len(state.y.edges), len(state.strips.edges))


def grow(growing: Growing, x: Column, y: Column) -> Growing:
    """`growing` with a batch added, and each of its parts combined if that has grown enough.

    Each margin is combined in its own time, so that it depends on nothing but its own column.
    """
    state, x_drifts, y_drifts = _insert(growing.state, x, y)
    _, x_size, y_size, strips_size = growing
    margin, strip = state.accuracy.margin_capacity, state.accuracy.strip_capacity
    if len(state.x.edges) > _GROWTH_BEFORE_COMBINE * x_size:
        state = _combine_x(state, _while(margin, x_drifts))
        x_size, strips_size = len(state.x.edges), 0  # Strips that were joined need combining too.
    if len(state.y.edges) > _GROWTH_BEFORE_COMBINE * y_size:
        state = _combine_y(state, _while(margin, y_drifts))
        y_size = len(state.y.edges)
    if len(state.strips.edges) > _GROWTH_BEFORE_COMBINE * strips_size:
        # Small strips stay exact, and lean ones are not worth the time.
        capacity = _while(strip, x_drifts or y_drifts)
        large = strip.share * np.diff(state.x.lo) >= _COMBINED_FROM
        chosen = large & (capacity.share * np.diff(state.strips.start) > _LEAN)
        state = replace(state, strips=combine(state.strips, capacity, chosen))
        strips_size = len(state.strips.edges)
    return Growing(state, x_size, y_size, strips_size)


def _while(capacity: Capacity, drifts: bool) -> Capacity:
    """The capacity that a growing summary's bins are filled to."""
    fill = DRIFTING_FILL if drifts else 1.0
    return Capacity(fill * capacity.share, fill * capacity.slope, capacity.floor)


def insert_rows(state: PairState, x: Floats, y: Floats, weights: Ints | None) -> PairState:
    """`state` with a batch of rows added. Weights are positive."""
    return insert_columns(state, Column(x, weights), Column(y, weights))


def insert_columns(state: PairState, x: Column, y: Column) -> PairState:
    """The same, for columns that other pairs may share."""
    return _insert(state, x, y)[0]


def _insert(state: PairState, x: Column, y: Column) -> tuple[PairState, bool, bool]:
    """The new state, and for x and for y whether the batch drifts."""
    if state.skipped and (x.has_gaps or y.has_gaps):
        state, x, y = _without_missing(state, x, y)
    if len(x.values) == 0:
        return state, False, False

    margin = state.accuracy.margin_capacity
    in_x, in_y = x.search(state.x, margin), y.search(state.y, margin)
    # A stream without gaps so far is searched first. NaN's keys are beyond those of all values, so
    # the search puts it outside any margin's range, and a column with no row out there has none.
    if not state.skipped and ((in_x.has_outsiders and x.has_gaps) or (in_y.has_outsiders and y.has_gaps)):
        return _insert(*_without_missing(state, x, y))

    x_ranks, y_ranks = in_x.margin_after(), in_y.margin_after()
    strips = state.strips if len(x_ranks.edges) == len(state.x.edges) else _strips_under(x_ranks, state)
    in_strips = find_in_strips(strips, state.y, Slots(in_x.slots_after(), in_y.slots), y.bits)
    drifts = in_x.drifts or in_y.drifts
    strips = insert(strips, state.accuracy.strip_capacity, in_strips, y.bits, y.weights, drifts)

    whole = (state.whole[0] and x.is_whole, state.whole[1] and y.is_whole)
    return PairState(state.accuracy, x_ranks, y_ranks, strips, state.skipped, whole), in_x.drifts, in_y.drifts


def _without_missing(state: PairState, x: Column, y: Column) -> tuple[PairState, Column, Column]:
    """The rows that have both values, and `state` with the others counted as skipped."""
    missing = np.isnan(x.values) | np.isnan(y.values)
    weights = x.weights[~missing] if len(x.weights) else None
    skipped = np.count_nonzero(missing) if weights is None else x.weights[missing].sum()
    state = state.with_skipped(state.skipped + int(skipped))
    return state, Column(x.values[~missing], weights), Column(y.values[~missing], weights)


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


def combine_pair(state: PairState) -> PairState:
    """`state` without any edge that it does not need, which is how it is stored and read."""
    if state.n == 0:
        return state
    margin = state.accuracy.margin_capacity
    state = _combine_y(_combine_x(state, margin), margin)
    return replace(
        state, strips=_with_round_ends(combine(state.strips, state.accuracy.strip_capacity), state.y)
    )


def _with_round_ends(strips: RankList, y: Ranks) -> RankList:
    """`strips` with each end that is a value of the data moved out to a round key, which takes fewer bytes.

    An end only has to enclose its strip's rows, and no count changes, so the invariant holds. It moves by
    at most a quarter of its bin, and never past the y margin. An atom is too narrow to move at all.
    """
    filled, edges = np.diff(strips.start) > 0, strips.edges.copy()
    for ends, inward in (strips.start[:-1][filled], 1), (strips.start[1:][filled] - 1, -1):
        keys = edges[ends]
        width = (inward * (strips.edges[ends + inward] - keys)).view(np.uint64)
        bits = np.minimum(np.frexp(width)[1] - 3, _MOST_BITS_ROUNDED)
        bits[(bits < ROUND_BITS) | is_round(keys)] = 0
        edges[ends] = np.clip(inward * (inward * keys >> bits << bits), y.edges[0], y.edges[-1])
    return strips._replace(edges=edges)


def _combine_x(state: PairState, capacity: Capacity) -> PairState:
    """The strip of a lost edge joins the next."""
    x = combine(RankList.of(state.x), capacity).at(0)
    strips = merge_runs(state.strips, np.searchsorted(state.x.edges[1:], x.edges, side="right"))
    return replace(state, x=x, strips=strips)


def _combine_y(state: PairState, capacity: Capacity) -> PairState:
    return replace(state, y=combine(RankList.of(state.y), capacity).at(0))


def _strips_under(finer: Ranks, state: PairState) -> RankList:
    """The strips of `state`, each under its own edge among those of `finer`; the rest are empty."""
    if state.n == 0:
        return state.strips._replace(start=np.zeros(max(len(finer.edges), 1), dtype=np.int64))
    passed = np.searchsorted(state.x.edges[1:], finer.edges, side="right")
    return state.strips._replace(start=state.strips.start[passed])
