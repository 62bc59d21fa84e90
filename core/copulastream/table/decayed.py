"""Tables and pairs in which older windows weigh less. They answer questions, and take no rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NoReturn, Protocol, Self

from copulastream.accuracy import Accuracy
from copulastream.cells.decay import decay
from copulastream.cells.selection import Group, Selection
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import Window
from copulastream.errors import InvalidInputError
from copulastream.parallel import spread
from copulastream.part import Part
from copulastream.periods import Periods, gather
from copulastream.queries.verbs import PairVerbs
from copulastream.state import PairState
from copulastream.summary import CopulaSummary
from copulastream.table.verbs import Item, R, TableVerbs

_CACHED_PAIRS = 128
NOT_STORED = (
    "a decayed summary holds weights and not rows, so it cannot be saved, merged or updated;"
    " do that with the table that it came from, and decay the result"
)


class _ReadOnly:
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InvalidInputError(NOT_STORED)

    update = save = to_bytes = __reduce__ = _refuse


class DecayedPair(_ReadOnly, PairVerbs):
    """One pair of a decayed table. Its answers are about the weighted rows, but `n` counts each row once."""

    def __init__(
        self, spec: Spec, names: tuple[str | None, str | None], parts: Mapping[int, Part], half_life: str
    ) -> None:
        """`parts` has the pair's rows in each window."""
        index, self._columns = spec.find_pair(*names)
        self._transposed = self._columns != spec.pairs[index]
        weighted, self._weighing = decay(spec, parts, half_life)
        self.part = Part.merge(weighted.values(), spec.accuracy)

        def in_periods() -> list[Part]:
            periods = gather({CellKey((), start): part.n for start, part in weighted.items()})
            return [Part.merge((weighted[key.window] for key in keys), spec.accuracy) for keys in periods]

        self.periods = Periods(in_periods)

    from_part = CopulaSummary.from_part  # type: ignore[assignment]

    @property
    def columns(self) -> tuple[str, str]:
        return self._columns

    @property
    def transposed(self) -> bool:
        return self._transposed

    @property
    def accuracy(self) -> Accuracy:
        return self.part.summary.accuracy

    @property
    def n(self) -> int:
        return self._weighing.n

    @property
    def skipped(self) -> int:
        return self._weighing.skipped

    @property
    def tuples(self) -> int:
        return self.part.tuples

    @property
    def rows(self) -> None:
        """Held rows are weighted too, so questions read them only through `state`."""

    @cached_property
    def state(self) -> PairState:  # type: ignore[override]
        return replace(self.part.state, weighing=self._weighing, skipped=self.skipped)

    def __repr__(self) -> str:
        return f"<DecayedPair of {self._columns[0]}, {self._columns[1]}: {self.n:,} rows>"


class Undecayed(Protocol):
    """What a decayed table reads of the table that it is made from, which nobody updates."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def tuples(self) -> int: ...
    @property
    def windows(self) -> tuple[str, ...]: ...
    def select(self, where: Any = None, *, since: Any = None, until: Any = None) -> Self: ...
    def groups(self, *by: str) -> Mapping[Group, Self]: ...
    def coarsened(self, window: str) -> Self: ...
    def parts_by_window(self, pair: int) -> dict[int, Part]: ...
    def rows_by_window(self) -> dict[Window, int]: ...
    def within(self, period: Window) -> Self: ...


class DecayedTable(_ReadOnly, TableVerbs):
    """A table in which a window's weight halves for each `half_life` that it starts before the newest.

    `n`, `support`, cautions and sampling error count rows, and not their weight.
    """

    def __init__(self, table: Undecayed, half_life: str) -> None:
        Selection().decayed(table.spec, half_life)
        self.half_life: str = half_life
        self._table = table
        self._pair = lru_cache(_CACHED_PAIRS)(self._weigh)

    @property
    def spec(self) -> Spec:
        return self._table.spec

    @property
    def n(self) -> int:
        return self._table.n

    @property
    def skipped(self) -> int:
        return self._table.skipped

    @property
    def tuples(self) -> int:
        return self._table.tuples

    @property
    def windows(self) -> tuple[str, ...]:
        return self._table.windows

    @property
    def rows(self) -> None:
        """Held rows are weighted too, so questions read them only through the pairs."""

    def pair(self, first: str | None = None, second: str | None = None) -> DecayedPair:
        return self._pair(*self.spec.find_pair(first, second))

    def select(
        self, where: Mapping[str, Any] | None = None, *, since: Any = None, until: Any = None
    ) -> DecayedTable:
        return DecayedTable(self._table.select(where, since=since, until=until), self.half_life)

    def groups(self, *by: str) -> dict[Group, DecayedTable]:
        return {group: DecayedTable(part, self.half_life) for group, part in self._table.groups(*by).items()}

    def rolling(self, length: str) -> dict[Group, DecayedTable]:
        return self.groups(f"rolling:{length}")

    def coarsened(self, window: str) -> DecayedTable:
        """The rows are weighed again, by the starts of the longer windows."""
        return DecayedTable(self._table.coarsened(window), self.half_life)

    def decayed(self, half_life: str) -> DecayedTable:
        """The same rows with another half-life."""
        return DecayedTable(self._table, half_life)

    def rows_by_window(self) -> dict[Window, int]:
        return self._table.rows_by_window()

    def within(self, period: Window) -> Undecayed:
        """The rows of some whole windows, without decay."""
        return self._table.within(period)

    def _weigh(self, index: int, columns: tuple[str, str]) -> DecayedPair:
        return DecayedPair(self.spec, columns, self._table.parts_by_window(index), self.half_life)

    def _spread(self, work: Callable[[Item], R], items: Sequence[Item], what: str) -> list[R]:
        return spread(work, items, what)

    def __repr__(self) -> str:
        return f"<DecayedTable of {', '.join(self.columns)}: {self.n:,} rows, halving every {self.half_life}>"
