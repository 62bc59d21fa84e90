"""The masses of the model: how many rows probably lie in each tile."""

from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints
from copulastream.queries.counts import Counts
from copulastream.queries.curves import RisingCurves
from copulastream.queries.margin import Margin
from copulastream.queries.ranks import likely_counts
from copulastream.state import RankList

MAX_BINS = 1024
"""The most tiles along a side. Finer ones would cost time and add nothing that the bounds do not."""

_STRIPS_AT_ONCE = 128
_FIRM = 1e-5
"""A strip's count is firm if it is in doubt by at most this share of all rows. Others may give way."""
_RUN_ROUNDS = 12
_BALANCING_ROUNDS = 60


class Tiles(NamedTuple):
    """The share of the rows in each bin of `x` and bin of `y`."""

    x: Margin
    y: Margin
    masses: Floats


def estimate_tiles(counts: Counts, y: Margin, strips: RankList) -> Tiles:
    """Spread each strip over the ranks of `y`, fit it to that margin, move strays home, and match both."""
    rows, columns, filed = _file(
        counts, y, strips, counts.x.spaced_cuts(MAX_BINS), counts.y.spaced_cuts(MAX_BINS)
    )
    filed = _balance_runs(filed, _run_starts(strips, rows, columns), np.diff(columns.likely))
    return _match_margins(rows, columns, filed)


def estimate_even_tiles(counts: Counts, y: Margin, strips: RankList, slices: int) -> Tiles:
    """The same on about so many slices of equal shares, without the care that only the tails need.

    Most bins lie in the tails and hold few rows. An average over all rows, such as tau, is as accurate
    without them, and takes a fraction of the time.
    """
    slices = min(slices, MAX_BINS)
    return _match_margins(*_file(counts, y, strips, counts.x.even_cuts(slices), counts.y.even_cuts(slices)))


def _file(
    counts: Counts, y: Margin, strips: RankList, x_cuts: Ints, y_cuts: Ints
) -> tuple[Margin, Margin, Floats]:
    """The margins with only these cuts, and the likely number of rows that are filed in each tile."""
    rows, columns = counts.x.at(x_cuts), counts.y.at(y_cuts)
    lo, hi = (np.diff(table[np.ix_(x_cuts, y_cuts)], axis=0) for table in (counts.lo, counts.hi))

    below = np.clip(_spread_strips(strips, y, rows, columns), lo, hi)
    filed = np.maximum(np.diff(below, axis=1), 0)
    # A trace wherever a row may be lets the balancing reach every tile that it may need.
    filed += 1e-9 * (hi[:, 1:] > lo[:, :-1])
    return rows, columns, filed


def _match_margins(rows: Margin, columns: Margin, filed: Floats) -> Tiles:
    masses = _balance(_move_strays(filed, rows), np.diff(rows.knots), np.diff(columns.knots))
    return Tiles(rows, columns, masses)


def _spread_strips(strips: RankList, y: Margin, rows: Margin, columns: Margin) -> Floats:
    """The likely number of rows filed in each bin of `rows` that lie below each cut of `columns`.

    Between a strip's edges, the log-odds of its share are taken as a smooth function of the
    log-odds of y's rank. That is a straight line under independence, and under dependence it
    follows the strip's thinning tails, where even spreading would err alike in every strip.
    """
    filled = np.flatnonzero(np.diff(strips.start))
    lengths = np.diff(strips.start)[filled]
    sizes = strips.lo[strips.start[filled + 1] - 1].astype(np.float64)
    lift = 128.0 * np.arange(len(filled))  # Log-odds stay within ±40, so strips never overlap.

    edge_odds = _log_odds(y.share(strips.edges) * y.n, y.n) + np.repeat(lift, lengths)
    count_odds = _log_odds(likely_counts(strips.lo, strips.hi), np.repeat(sizes, lengths))
    curves = RisingCurves(edge_odds, count_odds, joined=np.diff(np.repeat(lift, lengths)) == 0)
    cut_odds = _log_odds(columns.likely, y.n)
    first, last = strips.start[filled], strips.start[filled + 1] - 1
    row = np.searchsorted(rows.edge, filled, side="right") - 1

    below = np.zeros((rows.bins, columns.bins + 1))
    for start in range(0, len(filled), _STRIPS_AT_ONCE):
        block = slice(start, start + _STRIPS_AT_ONCE)
        at = np.clip(
            cut_odds + lift[block, None], edge_odds[first[block], None], edge_odds[last[block], None]
        )
        # These steps give (size + 2) / (1 + exp(−odds)) − 1 without a new array for each.
        counts = curves(at)
        np.exp(np.negative(counts, out=counts), out=counts)
        counts += 1
        np.divide(sizes[block, None] + 2, counts, out=counts)
        counts -= 1
        _add_rows(below, row[block], counts)
    return below


def _log_odds(count: Floats, total: Floats | int) -> Floats:
    """The log-odds of count / total, with a row added to each side to keep them finite."""
    return np.log((count + 1) / (np.maximum(total - count, 0) + 1))


def _add_rows(table: Floats, rows: Ints, values: Floats) -> None:
    """table[rows] += values, for sorted `rows` that may repeat."""
    distinct, starts = np.unique(rows, return_index=True)
    table[distinct] += values if len(distinct) == len(rows) else np.add.reduceat(values, starts)


def _run_starts(strips: RankList, rows: Margin, columns: Margin) -> Ints:
    """Split the flattened tiles into runs, at the start of each row and at its strips' firm edges."""
    row = np.searchsorted(rows.edge, np.arange(len(strips.start) - 1), side="right") - 1
    starts = np.zeros((rows.bins, columns.bins + 1), dtype=bool)
    starts[:, 0] = True
    firm = strips.hi - strips.lo <= _FIRM * rows.n
    starts[np.repeat(row, np.diff(strips.start))[firm], columns.cut_below(strips.edges[firm])] = True
    return np.flatnonzero(starts[:, :-1])


def _balance_runs(filed: Floats, starts: Ints, column_sums: Floats) -> Floats:
    """Bring the columns toward their sums while each run of tiles keeps its own.

    Rows then move only within a strip's bin, where their place is a guess. Rescaling whole
    columns alone would also move those that the strips in the tails place exactly.
    """
    tiles, lengths = filed.reshape(-1), np.diff(starts, append=filed.size)
    run_sums = np.add.reduceat(tiles, starts)
    for _ in range(_RUN_ROUNDS):
        filed *= _ratio(column_sums, filed.sum(axis=0))
        tiles *= np.repeat(_ratio(run_sums, np.add.reduceat(tiles, starts)), lengths)
    return filed


def _move_strays(filed: Floats, x: Margin) -> Floats:
    """Deal the strips, taken in order, into bins of their likely sizes."""
    if np.array_equal(x.lo, x.hi):
        return filed
    ends = np.union1d(x.lo, x.likely)
    source = np.searchsorted(x.lo[1:-1], ends[:-1], side="right")
    target = np.searchsorted(x.likely[1:-1], ends[:-1], side="right")
    moved = np.zeros_like(filed)
    _add_rows(moved, target, filed[source] * (np.diff(ends) / np.diff(x.lo)[source])[:, None])
    return moved


def _balance(masses: Floats, row_sums: Floats, column_sums: Floats) -> Floats:
    """Rescale columns and rows in turn until they have these sums."""
    row_scale = np.ones(len(masses))
    for _ in range(_BALANCING_ROUNDS):
        column_scale = _ratio(column_sums, np.einsum("i,ij->j", row_scale, masses))
        previous, row_scale = row_scale, _ratio(row_sums, np.einsum("ij,j->i", masses, column_scale))
        if (np.abs(row_scale - previous) <= 1e-9 * previous).all():
            break
    balanced = masses * row_scale[:, None]
    balanced *= column_scale
    return balanced


def _ratio(wanted: Floats, found: Floats) -> Floats:
    """wanted / found, held to a range in which sums that cannot be met do not overflow."""
    return np.minimum(wanted / np.maximum(found, 1e-100), 1e60)
