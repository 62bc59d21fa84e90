"""The Greenwald-Khanna merge.

The merged edges are the union of the inputs' edges. At a key t, an input has at least lo(its
largest edge ≤ t) values ≤ t and at most hi(its smallest edge ≥ t), and the merged lo and hi are
the sums of those. A merged bin lies within one bin of each input, or outside its range. If one
of those is an atom, so is the merged bin. Otherwise its spread is the sum of theirs, and the sum
of their capacities is at most its own. Nothing is lost, so merging two at a time gives the same
as merging all at once.
"""

import numpy as np

from copulastream.kernels.buffers import blank_list, trimmed
from copulastream.kernels.jit import INTS, RANK_LIST, kernel, step
from copulastream.kernels.rules import put, put_run
from copulastream.keys import Ints
from copulastream.state import RankList


def merge_lists(one: RankList, other: RankList) -> RankList:
    """Merge each summary of a list with the one at the same place in another."""
    out = blank_list(len(one.start) - 1, len(one.edges) + len(other.edges))
    _merge_lists(one, other, out)
    used = out.start[-1]
    return RankList(out.start, out.edges[:used], out.lo[:used], out.hi[:used])


def merge_runs(summaries: RankList, run_start: Ints) -> RankList:
    """Merge the summaries from run_start[i] up to run_start[i + 1] into summary i."""
    out = blank_list(len(run_start) - 1, len(summaries.edges))
    longest, largest = np.diff(run_start).max(), np.diff(summaries.start[run_start]).max()
    _merge_runs(summaries, run_start, blank_list(longest, largest), blank_list(longest, largest), out)
    return trimmed(out)


@step
def _merge_two(
    one: RankList, i: int, i_end: int, other: RankList, j: int, j_end: int, out: RankList, at: int
) -> int:
    """Merge one[i:i_end] with other[j:j_end], either of which may be empty, into `out` from `at`."""
    lo_one = lo_other = 0
    i_first, j_first = i, j
    while i < i_end and j < j_end:
        p, q = np.uint64(i), np.uint64(j)
        edge = min(one.edges[p], other.edges[q])
        i += one.edges[p] == edge
        j += other.edges[q] == edge
        # Each lo is that of the last edge passed. Before any, it is 0, as at the first. No branch is needed.
        lo_one, lo_other = one.lo[np.uint64(max(i - 1, i_first))], other.lo[np.uint64(max(j - 1, j_first))]
        at = put(out, at, edge, lo_one + lo_other, one.hi[p] + other.hi[q])
    # An input that has run out has all its rows below what is left of the other.
    return put_run(out, put_run(out, at, one, i, i_end, lo_other), other, j, j_end, lo_one)


@kernel(RANK_LIST, RANK_LIST, RANK_LIST)
def _merge_lists(one: RankList, other: RankList, out: RankList) -> None:
    for i in range(len(one.start) - 1):
        out.start[i + 1] = _merge_two(
            one, one.start[i], one.start[i + 1], other, other.start[i], other.start[i + 1], out, out.start[i]
        )


@kernel(RANK_LIST, INTS, RANK_LIST, RANK_LIST, RANK_LIST)
def _merge_runs(
    summaries: RankList, run_start: Ints, spare: RankList, other_spare: RankList, out: RankList
) -> None:
    """Halve each run by merging neighbours, between the two spare lists, and last into `out`."""
    for run in range(len(run_start) - 1):
        source, first, end = summaries, run_start[run], run_start[run + 1]
        out.start[run + 1] = out.start[run]
        while first < end:
            last_round = end - first <= 2
            target, made = (out, run) if last_round else (spare, 0)
            for i in range(first, end, 2):
                a, b, c = source.start[i], source.start[i + 1], source.start[min(i + 2, end)]
                target.start[made + 1] = _merge_two(source, a, b, source, b, c, target, target.start[made])
                made += 1
            source, first, end = spare, 0, 0 if last_round else made
            spare, other_spare = other_spare, spare
