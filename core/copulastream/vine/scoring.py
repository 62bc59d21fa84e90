"""How unusual a row is, as the share of past rows that were at least as unusual.

A row is unusual where the joint density of its normal scores is low. That happens when a value is
extreme in its own column, and also when ordinary values come in a combination that the past rarely had.

A model finds the rows that it was fitted to less unusual than new ones. So the past rows are split in
two halves. Each half gives margins and a vine, and a new row is ranked among the rows of the other
half, which that model has not seen either (cross-conformal prediction). On unchanged rows the result
is then about uniform, however well or badly the vines fit.
"""

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.keys import Floats
from copulastream.vine.distributions import REACH, to_scores
from copulastream.vine.estimation import spans_between
from copulastream.vine.growing import grow
from copulastream.vine.source import ModelledTable, copies_in, held_rows, need_rows, whole_rows
from copulastream.vine.trees import Edge, log_density

FEWEST_ROWS = 100
"""With fewer past rows than this, no row could score below 0.01."""
_MOST_ROWS = 2**15
_ROWS_AT_ONCE = 2**13


class Scorer:
    """The past rows of a table, ready to rank new ones. Later updates of the table do not change it."""

    def __init__(self, table: ModelledTable) -> None:
        need_rows(table)
        columns = table.spec.columns
        if len(columns) == 2 and not table.spec.keep_rows and held_rows(table, columns) is None:
            pair = table.pair(*columns)
            past = pair.sample(min(pair.margin(columns[0]).rows, _MOST_ROWS))
        else:
            past = whole_rows(table, columns, "a score")[:_MOST_ROWS]
        if len(past) < FEWEST_ROWS:
            raise EmptySummaryError(
                f"a score needs at least {FEWEST_ROWS} complete past rows, and there are {len(past)}"
            )
        self.n = len(past)
        # The copies of a weighted row must share a half, or neither model would be new to them.
        places = np.arange(self.n)
        if (copies := copies_in(past)) > 1 and (past != past[0]).any():
            _, firsts, groups = np.unique(past, axis=0, return_index=True, return_inverse=True)
            places = np.argsort(np.argsort(firsts))[groups.ravel()]
        halves = past[places % 2 == 0], past[places % 2 == 1]
        models = [_Density(half, copies) for half in halves]
        self._halves = [
            (model, np.sort(model(other))) for model, other in zip(models, halves[::-1], strict=True)
        ]

    def __call__(self, rows: Floats) -> Floats:
        """The score of each row of an (m, columns) array. It is NaN if the row lacks a value."""
        scores, complete = np.full(len(rows), np.nan), ~np.isnan(rows).any(axis=1)
        as_unusual = sum(
            np.searchsorted(past, model(rows[complete]), "right") for model, past in self._halves
        )
        scores[complete] = (as_unusual + 1) / (self.n + 1)
        return scores


class _Density:
    """The logarithm of the joint density of normal scores, up to a constant, fitted to some rows."""

    def __init__(self, rows: Floats, copies: float) -> None:
        self._sorted = np.sort(rows.T, axis=1)
        rng = np.random.default_rng(0)
        columns = [
            spans_between(*_shares(*each), len(rows), rng) for each in zip(self._sorted, rows.T, strict=True)
        ]
        self._edges = [
            Edge(*edge[:3], edge.copula.copula) for edge in grow(columns, regular=True, copies=copies)
        ]

    def __call__(self, rows: Floats) -> Floats:
        logs = np.empty(len(rows))
        for begin in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[begin : begin + _ROWS_AT_ONCE]
            scores = np.array([_scores(*each) for each in zip(self._sorted, block.T, strict=True)])
            logs[begin : begin + len(block)] = (
                log_density(self._edges, scores.T) - np.sum(scores**2, axis=0) / 2
            )
        return logs


def _shares(past: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The shares of the sorted `past` that lie below each value, and up to it."""
    return np.searchsorted(past, values, "left") / len(past), np.searchsorted(past, values, "right") / len(
        past
    )


def _scores(past: Floats, values: Floats) -> Floats:
    """Normal scores among the sorted `past`. They go on growing beyond its least and greatest value.

    Without that, a value a hundred times the record would be no more unusual than the record.
    """
    n, (below, up_to) = len(past), _shares(past, values)
    scores = to_scores((n * (below + up_to) + 1) / (2 * n + 2))
    with np.errstate(all="ignore"):
        beyond = np.where(up_to == 0, values - past[0], np.where(below == 1, values - past[-1], 0.0))
        spans = np.nan_to_num(np.abs(beyond) / (past[-1] - past[0]))
    # A value as far beyond the past's range as that range is wide gains about 4.
    return np.clip(scores + np.sign(beyond) * 6 * np.log1p(spans), -REACH, REACH)
