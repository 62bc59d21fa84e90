"""The types that a local summary and a server's share. Code that takes either is written against these."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from copulastream.accuracy import Accuracy
from copulastream.cells.selection import Group
from copulastream.cells.spec import Spec
from copulastream.table.asking import Answers, Question
from copulastream.table.declared import HasPairVerbs, HasTableVerbs, HasVineVerbs, HasWeightedSumVerbs
from copulastream.table.describing import Descriptions

R = TypeVar("R")


class HasCounts(Protocol):
    @property
    def n(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def tuples(self) -> int: ...


class PairLike(HasPairVerbs, HasCounts, Protocol):
    """A `CopulaSummary`, or a pair at a server."""

    @property
    def columns(self) -> tuple[str, str]: ...
    @property
    def accuracy(self) -> Accuracy: ...
    def weighted_sum(self, weights: Mapping[str, float]) -> HasWeightedSumVerbs: ...


class VineLike(HasVineVerbs, Protocol):
    """A `Vine`, or one at a server."""

    @property
    def columns(self) -> tuple[str, ...]: ...
    @property
    def order(self) -> tuple[str, ...]: ...
    @property
    def cautions(self) -> tuple[str, ...]: ...


class TableLike(HasTableVerbs, HasCounts, Protocol):
    """A `TableSummary`, or a table at a server."""

    @property
    def spec(self) -> Spec: ...
    @property
    def columns(self) -> tuple[str, ...]: ...
    @property
    def pairs(self) -> tuple[tuple[str, str], ...]: ...
    @property
    def windows(self) -> tuple[str, ...]: ...
    def pair(self, first: str | None = None, second: str | None = None) -> PairLike: ...
    def vine(self, order: Sequence[str] | None = None, *, structure: str = "d-vine") -> VineLike: ...
    def weighted_sum(self, weights: Mapping[str, float]) -> HasWeightedSumVerbs: ...
    def select(
        self, where: Mapping[str, Any] | None = None, *, since: Any = None, until: Any = None
    ) -> "TableLike": ...
    def groups(self, *by: str) -> Mapping[Group, "TableLike"]: ...
    def describe(
        self,
        by: str | tuple[str, ...] | list[str] = (),
        *,
        confidence: float | None = None,
        resample: str = "auto",
    ) -> Descriptions: ...
    def ask(
        self, questions: Iterable[Question[R]], *, each_pair: bool = False, by: str | Iterable[str] = ()
    ) -> Answers[R]: ...
