"""`TableSummary`: the pairs of many columns, in cells by labels and time."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any

from copulastream.accuracy import Accuracy
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell, check_rows, merge_pair
from copulastream.cells.selection import Group, Selection, group_keys
from copulastream.cells.spec import MAX_CELLS, CellKey, Pairs, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.files import FilePath, summary_bytes, write_atomically
from copulastream.codec.table import MAX_DECODED_BYTES, decode_table, encode_table
from copulastream.decorators import class_only
from copulastream.errors import (
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
)
from copulastream.invariants import check
from copulastream.state import PairState
from copulastream.summary import CopulaSummary
from copulastream.table.verbs import TableVerbs


class TableSummary(TableVerbs):
    """A mergeable summary of the dependence between the columns of a table.

    `pairs` is "adjacent", "all" or a list of pairs of names. Each pair holds the rows in which
    both of its columns are present. Rows are kept apart by the labels in `by`, and by the
    `window` of their `time` in the calendar of `timezone`. With `keep_rows`, each cell also keeps
    that many whole rows, as raw data, for `vine`. The accuracy is that of `CopulaSummary`.
    Threads may share a summary.
    """

    def __init__(
        self,
        columns: Iterable[str] = ("x", "y"),
        *,
        pairs: Pairs = "adjacent",
        epsilon: float = Accuracy.epsilon,
        tail_epsilon: float | None = Accuracy.tail_epsilon,
        tail_floor: float = Accuracy.tail_floor,
        by: str | Iterable[str] | None = (),
        time: str | None = None,
        window: str | None = None,
        timezone: str = "UTC",
        keep_rows: int = 0,
    ) -> None:
        spec = Spec.of(
            columns,
            pairs=pairs,
            epsilon=epsilon,
            tail_epsilon=tail_epsilon,
            tail_floor=tail_floor,
            by=by,
            time=time,
            window=window,
            timezone=timezone,
            keep_rows=keep_rows,
        )
        self._start(spec, {})

    def _start(self, spec: Spec, cells: dict[CellKey, Cell]) -> None:
        _check_cells(len(cells))
        self._spec = spec
        self._cells = cells
        self._seen = sum(cell.n + cell.skipped for cell in cells.values())
        check_rows(self._seen)
        self._merged: dict[int, PairState] = {}
        self._lock = threading.RLock()

    @classmethod
    def from_cells(cls, spec: Spec, cells: Mapping[CellKey, Cell] | None = None) -> "TableSummary":
        """The table of `spec` with copies of these cells, or an empty one."""
        table = cls.__new__(cls)
        table._start(spec, {key: cell.copy() for key, cell in (cells or {}).items()})
        return table

    @classmethod
    def from_pair(cls, summary: CopulaSummary) -> "TableSummary":
        """The table of one pair and one cell that holds what `summary` does."""
        return cls.from_cells(*summary.as_cells())

    @property
    def spec(self) -> Spec:
        """The settings: `.columns`, `.pairs`, `.accuracy`, `.by`, `.window`, `.timezone` and `.keep_rows`."""
        return self._spec

    @property
    def cells(self) -> Mapping[CellKey, Cell]:
        """A copy of each cell as it is now, in the order of their keys."""
        with self._lock:
            return {key: self._cells[key].copy() for key in sorted(self._cells)}

    @property
    def columns(self) -> tuple[str, ...]:
        return self._spec.columns

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        return self._spec.pairs

    @property
    def n(self) -> int:
        """The rows that at least one pair holds."""
        with self._lock:
            return sum(cell.n for cell in self._cells.values())

    @property
    def skipped(self) -> int:
        """The rows that no pair holds, for want of values or of a time."""
        with self._lock:
            return self._seen - self.n

    @property
    def tuples(self) -> int:
        """The tuples stored in all pairs of all cells."""
        return sum(state.tuples for cell in self.cells.values() for state in cell.states)

    @property
    def windows(self) -> tuple[str, ...]:
        """The starts of the windows that have seen rows, in ISO 8601 and in order."""
        windows = self._spec.windows
        with self._lock:
            starts = sorted({key.window for key in self._cells} - {NO_TIME})
        return tuple(dict.fromkeys(map(windows.name, starts))) if windows else ()

    def update(self, table: Any, weights: Any = None) -> None:
        """Add the rows of a mapping of columns, a data frame or an Arrow table: all of them, or none.

        `weights` are whole counts, or the name of the column that has them.
        """
        batch = Batch.of(self._spec, table, weights)
        total = batch.total
        parts = dict(batch.split(self._spec))
        with self._lock:
            check_rows(self._seen + total)
            _check_cells(len(self._cells) + sum(key not in self._cells for key in parts))
            self._merged = {}
            self._seen += total
            for key, part in parts.items():
                if key not in self._cells:
                    self._cells[key] = Cell(self._spec)
                self._cells[key].update(part)

    @class_only
    def merge(cls, summaries: Iterable["TableSummary | CopulaSummary"]) -> "TableSummary":
        """A new summary of the rows of all, with the loosest accuracy and the fewest kept rows among them."""
        if not isinstance(summaries, Iterable):
            raise InvalidInputError("merge takes a list of summaries: TableSummary.merge([a, b])")
        tables = [cls.from_pair(each) if isinstance(each, CopulaSummary) else each for each in summaries]
        parts: dict[CellKey, list[Cell]] = {}
        for table in tables:
            if not isinstance(table, TableSummary):
                raise IncompatibleSummaryError(f"only summaries can be merged, not {type(table).__name__}")
            for key, cell in table.cells.items():
                parts.setdefault(key, []).append(cell)
        spec = Spec.loosest(table._spec for table in tables)
        return cls.from_cells(spec, {key: Cell.merge(cells, spec) for key, cells in parts.items()})

    def pair(self, first: str | None = None, second: str | None = None) -> CopulaSummary:
        """The summary of two columns over all cells; u belongs to `first`. A lone pair needs no names."""
        index, columns = self._spec.find_pair(first, second)
        with self._lock:
            if index not in self._merged:
                self._merged[index] = merge_pair(self._spec, self._cells, index)
            state = self._merged[index]
        return CopulaSummary.from_state(state, columns, transposed=columns != self.pairs[index])

    def select(
        self, where: Mapping[str, Any] | None = None, *, since: Any = None, until: Any = None
    ) -> "TableSummary":
        """The cells with the given labels, and with windows in [since, until), as a new summary.

        `where` maps a label to a value or a list of them. A bound is the start of a window, as
        ISO 8601 text, a date or a datetime; or a length such as "7d", which counts back from now
        and then to the start of that window.
        """
        selection = Selection.of(self._spec, where=where, since=since, until=until)
        with self._lock:
            return self._part(selection.filter(self._spec, self._cells))

    def groups(self, *by: str) -> dict[Group, "TableSummary"]:
        """A summary for each value of a label, or for each "window", in order. Several names give tuples."""
        with self._lock:
            groups = group_keys(self._spec, self._cells, by)
            return {group: self._part(keys) for group, (_, keys) in groups.items()}

    def _part(self, keys: Iterable[CellKey]) -> "TableSummary":
        return self.from_cells(self._spec, {key: self._cells[key] for key in keys})

    def validate(self) -> None:
        """Raise CorruptSummaryError if an invariant is broken."""
        for cell in self.cells.values():
            cell.check_counts()
            for state in cell.states:
                check(state)

    def to_bytes(self) -> bytes:
        return encode_table(self._spec, self.cells)

    @classmethod
    def from_bytes(cls, data: bytes, *, limit: int = MAX_DECODED_BYTES) -> "TableSummary":
        """Read any stored summary, unless it would take more than `limit` bytes of memory."""
        return cls.from_cells(*decode_table(data, limit=limit))

    def save(self, path: FilePath) -> None:
        """Write a summary file. If that fails, a file that was there is left as it was."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: FilePath, *, limit: int = MAX_DECODED_BYTES) -> "TableSummary":
        """Read a summary file, as `from_bytes` does."""
        with summary_bytes(path) as data:
            return cls.from_bytes(data, limit=limit)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<TableSummary of {', '.join(self.columns)}: {self.n:,} rows in {len(self._cells):,} cells>"


def _check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise LimitExceededError(
            f"{cells:,} cells are past the limit of {MAX_CELLS:,}; use fewer labels or longer windows"
        )
