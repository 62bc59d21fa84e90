"""The questions about all pairs of a table, written on top of the verbs of one pair."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream.cells.selection import Group
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.queries.results import Description


@dataclass(frozen=True)
class GroupDescription:
    """One group of a table at a glance. `group` is None for the whole table."""

    group: Group | None
    n: int
    skipped: int
    pairs: tuple[Description, ...]
    """Each pair that has rows in this group."""


class TableVerbs:
    """Matrices and descriptions, for any class that has a table's counts, `pair` and `groups`.

    Entry [i, j] of a matrix is about columns i and j, in that order. It is NaN if that pair is not
    summarized or has no rows. The diagonal is what a column without ties has with itself.
    """

    if TYPE_CHECKING:

        @property
        def columns(self) -> tuple[str, ...]: ...
        @property
        def pairs(self) -> tuple[tuple[str, str], ...]: ...
        @property
        def n(self) -> int: ...
        @property
        def skipped(self) -> int: ...
        def pair(self, first: str | None = None, second: str | None = None) -> Any: ...
        def groups(self, *by: str) -> Mapping[Group, "TableVerbs"]: ...

    def kendall_tau(self) -> Estimate[Floats]:
        """The matrix of Kendall's tau."""
        return self._matrix(lambda pair: pair.kendall_tau())

    def spearman_rho(self) -> Estimate[Floats]:
        """The matrix of Spearman's rho."""
        return self._matrix(lambda pair: pair.spearman_rho())

    def tail_dependence(self, p: float, *, corner: str = "upper") -> Estimate[Floats]:
        """The matrix of tail dependence at one level."""
        if np.ndim(p):
            raise InvalidInputError("a matrix of tail dependence takes one level; ask a pair for several")
        symmetric = corner in ("lower", "upper")
        diagonal = 1.0 if symmetric else np.nan
        return self._matrix(lambda pair: pair.tail_dependence(p, corner=corner), diagonal, symmetric)

    def describe(self, by: str | tuple[str, ...] | list[str] = ()) -> list[GroupDescription]:
        """Rows, tau, rho and tails of every pair: for each group of labels or "window", or for the whole."""
        if not by:
            need_rows(self)
            return [self._describe(None)]
        groups = self.groups(by) if isinstance(by, str) else self.groups(*by)
        return [table._describe(group) for group, table in groups.items()]

    def _describe(self, group: Group | None) -> GroupDescription:
        described = []
        for names in self.pairs:
            with suppress(EmptySummaryError):
                described.append(self.pair(*sorted(names, key=self.columns.index)).describe())
        return GroupDescription(group, self.n, self.skipped, tuple(described))

    def _matrix(
        self, ask: Callable[[Any], Estimate[float]], diagonal: float = 1.0, symmetric: bool = True
    ) -> Estimate[Floats]:
        need_rows(self)
        size = len(self.columns)
        matrices = np.tile(np.where(np.eye(size), diagonal, np.nan), (3, 1, 1))
        answers = []
        for x, y in self.pairs:
            with suppress(EmptySummaryError):
                answer = ask(self.pair(x, y))
                mirrored = answer if symmetric else ask(self.pair(y, x))
                i, j = self.columns.index(x), self.columns.index(y)
                matrices[:, i, j] = answer.value, answer.lower, answer.upper
                matrices[:, j, i] = mirrored.value, mirrored.lower, mirrored.upper
                answers += [answer, mirrored]
        return Estimate(
            matrices[0],
            matrices[1],
            matrices[2],
            support=min((each.support for each in answers if each.support is not None), default=None),
            coverage=next((each.coverage for each in answers), None),
            cautions=tuple(dict.fromkeys(caution for each in answers for caution in each.cautions)),
        )


def need_rows(table: TableVerbs) -> None:
    if not table.n:
        raise EmptySummaryError(f"no data: the table holds no rows ({table.skipped:,} were skipped)")
