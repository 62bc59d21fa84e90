"""From a table to the trees of its vine."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from copulastream.cells.kept import pool_kept
from copulastream.cells.spec import MAX_KEEP_ROWS
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.keys import Floats
from copulastream.queries.verbs import PairVerbs
from copulastream.vine.arguments import as_order
from copulastream.vine.order import strongest_path
from copulastream.vine.smoothing import POINT, Estimated, Spans, estimate_copula
from copulastream.vine.source import Table

FEW_KEPT_ROWS = 1000


def choose_order(table: Table, order: Sequence[str] | None) -> tuple[str, ...]:
    """`order`, checked, or the path of summarized pairs with the largest sum of |tau|."""
    if order is not None:
        order = as_order(table.spec, order)
    if len(table.spec.columns if order is None else order) > 2 and not table.spec.keep_rows:
        raise InvalidInputError(
            "a vine needs whole rows for its higher trees, and this summary keeps none; make it again with"
            " keep_rows=4096 (--keep-rows 4096), which stores that many raw rows in each cell"
        )
    if not table.n:
        raise EmptySummaryError(f"no data: the table holds no rows ({table.skipped:,} were skipped)")
    if order is not None:
        return order

    strengths = np.full((len(table.spec.columns),) * 2, np.nan)
    has_choice = len(table.spec.pairs) >= len(table.spec.columns)
    for names, (i, j) in zip(table.spec.pairs, table.spec.pair_positions, strict=True):
        if not has_choice:
            strengths[i, j] = strengths[j, i] = 0.0
        elif (pair := table.pair(*names)).state.n:
            strengths[i, j] = strengths[j, i] = np.nan_to_num(abs(pair.kendall_tau().value))
    if (path := strongest_path(strengths)) is None:
        raise InvalidInputError(
            "the pairs that have rows do not chain all columns in a line, as a D-vine needs; give an `order`"
            " of some of them, or summarize with pairs='adjacent' or 'all'"
        )
    return tuple(table.spec.columns[i] for i in path)


def kept_rows(table: Table, order: Sequence[str]) -> Floats:
    """A uniform sample of the table's complete rows, with columns in `order`. Two columns need none."""
    if len(order) == 2:
        return np.empty((0, 2))
    rows = pool_kept([cell.kept for cell in table.cells.values()], table.spec.keep_rows, MAX_KEEP_ROWS)
    if not len(rows):
        raise EmptySummaryError("a vine needs rows in which no column is missing, and there are none")
    return rows[:, [table.spec.position(name) for name in order]]


def higher_trees(pairs: Sequence[PairVerbs], rows: Floats) -> Iterator[list[Estimated]]:
    """Each tree after the first, estimated from the pseudo-observations that the tree below gives."""
    rng = np.random.default_rng(0)
    jitter = rng.random(rows.shape)

    def spans(pair: int, side: int) -> Spans:
        margin = pairs[pair].margin(pairs[pair].columns[side])
        below, up_to = margin.shares(rows[:, pair + side])
        return np.array([below, below + jitter[:, pair + side] * (up_to - below), up_to])

    tree = [Estimated(pair.model, spans(i, 0), spans(i, 1)) for i, pair in enumerate(pairs)]
    while len(tree) > 1:
        tree = [
            estimate_copula(
                left.model.transposed.h(left.v[POINT], left.u), right.model.h(right.u[POINT], right.v), rng
            )
            for left, right in pairwise(tree)
        ]
        yield tree


def cautions(pairs: Sequence[PairVerbs], kept: int) -> tuple[str, ...]:
    """Why the vine may be further from the rows than usual."""
    found = [caution for left, right in pairwise(pairs) if (caution := _two_margins(left, right))]
    if len(pairs) > 1 and kept < FEW_KEPT_ROWS:
        found.append(
            f"the vine's higher trees rest on only {kept:,} kept rows; a larger keep_rows (--keep-rows),"
            " or more complete rows, would steady them"
        )
    return tuple(found)


def _two_margins(left: PairVerbs, right: PairVerbs) -> str | None:
    """A vine takes a column to have one margin, but each pair has seen it only beside its partner."""
    if not (left.state.skipped or right.state.skipped):
        return None
    column, levels = right.columns[0], np.linspace(0, 1, 201)
    left_rows, right_rows = left.state.n, right.state.n
    ours, theirs = left.quantile(column, levels), right.quantile(column, levels)
    # Two pairs can hold equally many rows and yet different ones. The certified bounds of some
    # quantile then fail to overlap.
    if left_rows == right_rows and not ((ours.lower > theirs.upper) | (theirs.lower > ours.upper)).any():
        return None
    values = np.concatenate([ours.value, theirs.value])
    gap = np.abs(left.margin(column).shares(values)[1] - right.margin(column).shares(values)[1]).max()
    return (
        f"missing values have given the column {column!r} two different margins: {left_rows:,} rows beside"
        f" {left.columns[0]!r} and {right_rows:,} beside {right.columns[1]!r}, about {gap:.1%} apart in rank."
        " The vine treats them as one; summarize complete rows only to avoid that"
    )
