"""What a vine reads of a table. `TableSummary` builds vines, so this package cannot import it."""

from collections.abc import Mapping
from typing import Protocol

from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec
from copulastream.queries.verbs import PairVerbs


class Table(Protocol):
    """A local table's settings, its counts of rows, its cells and the summaries of its pairs."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def cells(self) -> Mapping[CellKey, Cell]: ...
    def pair(self, first: str | None = None, second: str | None = None) -> PairVerbs: ...
