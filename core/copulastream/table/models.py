"""The verbs of a table that model all its columns at once."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.keys import Floats
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Columns
from copulastream.queries.summing import as_sum_weights
from copulastream.queries.sums import WeightedSum, Weights
from copulastream.vine import work
from copulastream.vine.arguments import NewRows, Structure, as_order, as_rows
from copulastream.vine.dvine import Vine
from copulastream.vine.scoring import Scorer
from copulastream.vine.source import NEEDS_EQUAL_WEIGHTS, ModelledTable
from copulastream.vine.sums import sum_of_table

T = TypeVar("T")

_last_models: WeakKeyDictionary[ModelledTable, dict[str, Any]] = WeakKeyDictionary()


class ModelVerbs:
    """Models take long to build, so a table keeps the last of each kind until it gains rows."""

    _lock: AbstractContextManager[Any] = nullcontext()
    """A table that can change replaces this with the reentrant lock that keeps it from changing."""

    half_life: str | None = None
    """Set on a decayed table."""

    _warns_of_cautions = True
    """A table that answers for another process leaves the warnings to that process."""

    @verb(command=False)
    def vine(self, order: Columns = None, *, structure: Structure = "d-vine") -> Vine:
        """A model of all columns at once. It needs all rows held, or `keep_rows`, and certifies nothing.

        In a D-vine the columns stand in a line, and neighbours in `order` must be summarized pairs. By
        default it is the order whose neighbours depend most strongly. A "regular" vine chooses each of
        its trees by the rows, and takes `order` only as a list of columns. Either may leave columns out.
        """
        self._refuse_decay("a vine")
        with self._lock:
            table = self._local_table()
            names = None if order is None else as_order(table.spec, order)
            vine = _kept_vine(table, "vine", names, structure)
        for caution in vine.cautions if self._warns_of_cautions else ():
            warnings.warn(caution, CopulaStreamWarning, stacklevel=2)
        return vine

    @verb(command=False, work=work.of_sum)
    def weighted_sum(self, weights: Weights) -> WeightedSum:
        """The distribution of a weighted sum of columns, such as a portfolio's return.

        >>> from copulastream import TableSummary
        >>> t = TableSummary(("a", "b", "c"))
        >>> t.update({"a": [1, 2, 3, 4], "b": [4, 0, 0, 8], "c": [0, 4, 8, 4]})
        >>> t.weighted_sum({"a": 1, "b": 0.5, "c": 0.25}).expected_shortfall(0.5, tail="upper").value
        7.0
        """
        with self._lock:
            table = self._local_table()
            checked = as_sum_weights(weights, table.spec.columns)

            def build() -> WeightedSum:
                return sum_of_table(
                    table, checked, lambda names: _kept_vine(table, "sum's vine", names, "regular")
                )

            return _kept(table, "sum", tuple(checked.items()), build)

    @verb(command=False, work=work.of_score)
    def score(self, rows: NewRows) -> Floats:
        """For each of `rows`, about the share of past rows that were at least as unusual.

        `rows` is any table with this one's columns, or an (m, d) array. A row scores low if a value is
        extreme, or if its values seldom come together. One with a missing value scores NaN. No score is
        below 1 / (n + 1), where n is the number of whole rows that the table holds or keeps.
        """
        self._refuse_decay("a score")
        with self._lock:
            table = self._local_table()
            values = as_rows(rows, table.spec.columns)
            scorer = _kept(table, "scorer", None, lambda: Scorer(table))
        return scorer(values)

    def _refuse_decay(self, what: str) -> None:
        if self.half_life:
            raise InvalidInputError(NEEDS_EQUAL_WEIGHTS.format(what))

    def _local_table(self: Any) -> ModelledTable:
        """The table whose cells are in this process. One that decodes or fetches them overrides this."""
        return self


def _kept_vine(table: ModelledTable, kind: str, order: tuple[str, ...] | None, structure: str) -> Vine:
    # A client's later questions name the order that the vine turned out to have.
    return _kept(
        table,
        kind,
        (order, structure),
        lambda: Vine(table, order, structure),
        also=lambda vine: (vine.order, structure),
    )


def _kept(
    table: ModelledTable,
    kind: str,
    arguments: object,
    build: Callable[[], T],
    also: Callable[[T], object] | None = None,
) -> T:
    """The table's last model of this kind if it was built with these arguments, or else a new one.

    `also` gives other arguments that lead to the same model. Rows never leave a table, so their number
    tells whether it has changed. A server's tables have no lock, so two threads may both build a model.
    """
    seen, models = table.n + table.skipped, _last_models.setdefault(table, {})
    built_at, known, model = models.get(kind, (None, [], None))
    if built_at != seen or arguments not in known:
        model = build()
        models[kind] = seen, [arguments, also(model) if also else arguments], model
    return model
