"""What this package reads of a table. `TableSummary` builds vines, so it cannot be imported here."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from copulastream.cells.cell import Cell
from copulastream.cells.kept import pool_kept
from copulastream.cells.spec import MAX_KEEP_ROWS, CellKey, Spec
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.keys import Floats, Ints
from copulastream.queries.verbs import PairVerbs
from copulastream.rows import Rows

NEEDS_EQUAL_WEIGHTS = "{} needs rows of equal weight, unlike a decayed table's; select recent windows instead"


class ModelledTable(Protocol):
    """A local table's settings, its counts of rows, its cells and the summaries of its pairs."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def cells(self) -> Mapping[CellKey, Cell]: ...
    @property
    def rows(self) -> Rows | None: ...
    @property
    def half_life(self) -> str | None: ...
    def pair(self, first: str | None = None, second: str | None = None) -> PairVerbs: ...


def need_rows(table: ModelledTable) -> None:
    if not table.n:
        raise EmptySummaryError(
            f"no data: the table, or this selection of it, has no rows ({table.skipped:,} were skipped)"
        )


def is_summarized(spec: Spec, first: str, second: str) -> bool:
    return (first, second) in spec.pairs or (second, first) in spec.pairs


def fullest_pair(table: ModelledTable, column: str) -> PairVerbs:
    """Of the summarized pairs that have this column, the first with the most rows."""
    fullest = None
    for names in (names for names in table.spec.pairs if column in names):
        pair = table.pair(*names)
        if fullest is None or pair.state.rows > fullest.state.rows:
            fullest = pair
        if fullest.state.rows == table.n:
            break
    assert fullest is not None  # A spec has a pair for each of its columns.
    return fullest


def held_rows(table: ModelledTable, columns: Sequence[str]) -> tuple[Floats, Ints] | None:
    """If the table holds all its rows as they came, those that have these columns, and their weights."""
    if (held := table.rows) is None:
        return None
    # Rows that were in no pair may have been folded away. They can still have all these columns,
    # unless some pair lies among them.
    if held.total < table.n + table.skipped and not any(map(set(columns).issuperset, table.spec.pairs)):
        return None
    rows = np.column_stack([held.values[table.spec.position(name)] for name in columns])
    complete = ~np.isnan(rows).any(axis=1)
    weights = np.ones(len(rows), dtype=np.int64) if held.weights is None else held.weights
    return _complete(rows[complete]), weights[complete]


def whole_rows(table: ModelledTable, columns: Sequence[str], purpose: str) -> Floats:
    """The complete rows in random order, or a uniform sample of them, as an (m, columns) array.

    They are the held rows if those are all there, and otherwise the kept ones. `purpose` names
    what needs them, for the error if the table has neither.
    """
    if (held := held_rows(table, columns)) is not None:
        return _sample(*held)
    if table.half_life:
        raise InvalidInputError(NEEDS_EQUAL_WEIGHTS.format(purpose))
    if not table.spec.keep_rows:
        raise InvalidInputError(
            f"{purpose} needs whole rows, and this summary keeps none; make it again with"
            " keep_rows=4096 (--keep-rows 4096), which stores that many raw rows in each cell"
        )
    rows = pool_kept([cell.kept for cell in table.cells.values()], table.spec.keep_rows, MAX_KEEP_ROWS)
    return _complete(rows[:, [table.spec.position(name) for name in columns]])


def copies_in(rows: Floats) -> float:
    """How many copies of itself a row has on average, if the rows repeat because they were weighted. Else 1.

    A copy is no further evidence for the fine shape of a copula, and a model that took it for that would
    learn single rows by heart. Coarse values also make rows equal by chance, and those do count. The two
    differ in that a chance tie in one column seldom extends to the whole row.
    """

    def mean_ties(values: Floats) -> float:
        return float(np.sum(np.unique(values, axis=0, return_counts=True)[1] ** 2.0) / len(values))

    finest = min(map(mean_ties, rows.T)) if len(rows) else 1.0
    whole = mean_ties(rows) if finest > 1.5 else 1.0
    return whole if whole > max(finest / 1.2, 1.5) else 1.0


def _complete(rows: Floats) -> Floats:
    if not len(rows):
        raise EmptySummaryError("this needs rows in which no column is missing, and there are none")
    return rows


def _sample(rows: Floats, weights: Ints) -> Floats:
    """A row of weight w counts as w rows. Sorting first makes the result the same for rows in any order."""
    order = np.lexsort(rows.T)
    through, rng = np.cumsum(weights[order]), np.random.default_rng(0)
    chosen = rng.choice(int(through[-1]), min(int(through[-1]), MAX_KEEP_ROWS), replace=False)
    return rows[order[np.searchsorted(through, chosen, side="right")]]
