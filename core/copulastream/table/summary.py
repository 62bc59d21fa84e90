"""`TableSummary`: the pairs of many columns, in cells by labels and time."""

import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import Any

from copulastream.accuracy import Accuracy
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.grouping import ROLLING, group_keys, keys_by_window
from copulastream.cells.kept import salt_of
from copulastream.cells.labels import Spellings
from copulastream.cells.pool import Pool
from copulastream.cells.selection import Group, Selection
from copulastream.cells.spec import MAX_CELLS, CellKey, Pairs, Spec
from copulastream.cells.staging import Stage, locate
from copulastream.cells.stream import batches, is_stream
from copulastream.cells.widening import loosest_accuracy, widen_cell, widen_key, widest
from copulastream.cells.windows import NO_TIME, Window
from copulastream.codec.files import FilePath, summary_bytes, write_atomically
from copulastream.codec.table import MAX_DECODED_BYTES, decode_table, encode_table
from copulastream.decorators import class_only
from copulastream.errors import (
    CopulaStreamError,
    CopulaStreamWarning,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
)
from copulastream.invariants import check
from copulastream.merging import check_rows
from copulastream.parallel import spread
from copulastream.part import Part
from copulastream.rows import Rows
from copulastream.summary import CopulaSummary
from copulastream.table.decayed import DecayedTable
from copulastream.table.verbs import Item, R, TableVerbs


class TableSummary(TableVerbs):
    """A mergeable summary of the dependence between the columns of a table.

    `pairs` is "adjacent", "all" or a list of pairs of names. Each pair counts the rows in which
    both of its columns are present. Rows are kept apart by the labels in `by`, and by the
    `window` of their `time` in the calendar of `timezone`. With `keep_rows`, each cell also keeps
    that many whole rows, as raw data, for `vine`. The accuracy is that of `CopulaSummary`.

    A cell holds its rows as they came, once for all pairs, for as long as that is smaller than their
    summaries. `hold_rows=False` folds every row into the summaries instead. Threads may share a summary.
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
        hold_rows: bool = True,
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
            hold_rows=hold_rows,
        )
        if hasattr(columns, "columns"):
            message = "only the names of this frame's columns were taken; add its rows with update(frame)"
            warnings.warn(message, CopulaStreamWarning, stacklevel=2)
        self._start(spec, {})

    def _start(self, spec: Spec, cells: dict[CellKey, Cell]) -> None:
        _check_cells(len(cells))
        self._spec = spec
        self._cells = cells
        self._seen = sum(cell.seen for cell in cells.values())
        check_rows(self._seen)
        self._pool: Pool | None = None
        self._spellings = Spellings(lambda: [key.labels for key in cells])
        self._lock = threading.RLock()

    @classmethod
    def from_cells(cls, spec: Spec, cells: Mapping[CellKey, Cell] | None = None) -> "TableSummary":
        """The table of `spec` with copies of these cells, or an empty one."""
        given = dict(cells or {})
        settle = Cell.copy if spec.hold_rows else Cell.folded
        copies = dict(zip(given, spread(settle, list(given.values()), "summarizing cells"), strict=True))
        for key, cell in copies.items():
            cell.spec, cell.salt = spec, salt_of(key) if spec.keep_rows else 0
        table = cls.__new__(cls)
        table._start(spec, copies)
        return table

    @classmethod
    def from_pair(cls, summary: CopulaSummary) -> "TableSummary":
        """The table of one pair and one cell that holds what `summary` does."""
        return cls.from_cells(*summary.as_cells())

    @property
    def spec(self) -> Spec:
        """The settings that the table was made with, under the names of its keywords, and `.accuracy`."""
        return self._spec

    @property
    def cells(self) -> Mapping[CellKey, Cell]:
        """A copy of each cell as it is now, in the order of their keys."""
        with self._lock:
            return {key: cell.copy() for key, cell in sorted(self._settled().items())}

    def _settled(self) -> dict[CellKey, Cell]:
        """Each cell in its settled form, which nobody may update. The caller holds the lock."""
        settled = spread(attrgetter("settled"), list(self._cells.values()), "summarizing cells")
        return dict(zip(self._cells, settled, strict=True))

    def _spread(self, work: Callable[[Item], R], items: Sequence[Item], what: str) -> list[R]:
        self._pooled()  # Once there is a pool, the other threads get their pairs without the lock.
        return spread(work, items, what)

    def _unchanging(self) -> "TableSummary":
        with self._lock:
            copy = self._part(self._cells)
            copy._pool = self._pooled()
        return copy

    def _pooled(self) -> Pool:
        if (pool := self._pool) is not None:
            return pool
        with self._lock:
            if self._pool is None:
                # A later update changes a cell in place, but none of the values that the pool takes from it.
                self._pool = Pool(self._spec, self._settled())
            return self._pool

    @property
    def n(self) -> int:
        """The rows that at least one pair counts."""
        with self._lock:
            return sum(cell.n for cell in self._cells.values())

    @property
    def skipped(self) -> int:
        """The rows that no pair counts, for want of values or of a time."""
        with self._lock:
            return self._seen - self.n

    @property
    def tuples(self) -> int:
        """A measure of size: the tuples stored in all pairs of all cells, and one for each held row."""
        with self._lock:
            return sum(cell.tuples for cell in self._settled().values())

    @property
    def holds_rows(self) -> bool:
        """Whether any rows are inside as they came: held by a cell, or kept for a vine."""
        with self._lock:
            return any(cell.held or len(cell.folded_kept.rows) for cell in self._settled().values())

    @property
    def rows(self) -> Rows | None:
        """All the rows, or None if some of them are known only by their summaries."""
        return self._pooled().rows

    @property
    def windows(self) -> tuple[str, ...]:
        """The starts of the windows that have seen rows, in ISO 8601 and in order."""
        windows = self._spec.windows
        with self._lock:
            starts = sorted({key.window for key in self._cells} - {NO_TIME})
        return tuple(dict.fromkeys(map(windows.name, starts))) if windows else ()

    def update(self, table: Any, weights: Any = None) -> None:
        """Add the rows of a table or a stream: all of them or, after an error, none.

        A table is a mapping of columns, a data frame or an Arrow table. A stream, such as a DuckDB
        query, an ADBC cursor, an Arrow dataset or a Polars lazy frame, is read batch by batch, and
        other threads wait meanwhile. `weights` are whole counts, or the name of their column.
        """
        if not is_stream(table):
            self._add(Batch.of(self._spec, table, weights))
            return
        with self._lock:
            draft = TableSummary.__new__(TableSummary)
            draft._start(self._spec, {key: cell.fork() for key, cell in self._cells.items()})
            for batch in batches(self._spec, table, weights):
                draft._add(batch)
            self._cells.update(draft._cells)
            self._seen, self._pool = draft._seen, None

    def _add(self, batch: Batch) -> None:
        if batch.labels:
            with self._lock:
                batch = batch.spelled(self._spellings)
        stage = Stage(self._spec)
        stage.add(locate(self._spec, batch))
        with self._lock:
            check_rows(self._seen + batch.total)
            _check_cells(len(self._cells) + len(stage.keys.keys() - self._cells.keys()))
            self._pool = None
            self._take(stage)
            self._seen += batch.total

    def _take(self, stage: Stage) -> None:
        """Add the staged rows to their cells. The caller holds the lock.

        The slow work is done on forks and comes first, so an interruption there leaves the table as it was.
        """
        spec, cells = self._spec, self._cells
        if len(stage.keys) == 1:
            for key, part in stage.split():
                only = cells.get(key) or Cell(spec)
                only.update(part)
                cells[key] = only
            return

        def grow(cell: Cell, new: Cell) -> None:
            cell.salt = new.salt
            cell.add(list(new.rows.values), new.rows.weights)

        replaced, slow, quick = {}, [], []
        for key, new in stage.cells().items():
            cell = cells.get(key)
            # A new cell starts as its rows, unless there are enough of them to be inserted at once.
            if cell is None and not new.fills(0):
                replaced[key] = new
            elif cell is None or cell.fills(new.held):
                replaced[key] = cell.fork() if cell else Cell(spec)
                slow.append((replaced[key], new))
            else:
                quick.append((cell, new))
        spread(lambda each: grow(*each), slow)
        for cell, new in quick:
            grow(cell, new)
        cells.update(replaced)

    @class_only
    def merge(
        cls, summaries: Iterable["TableSummary | CopulaSummary"], *, widen: bool = False
    ) -> "TableSummary":
        """A new summary of the rows of all, with the loosest accuracy and the fewest kept rows among them.

        It holds rows only if all of them allow that. With `widen`, they may differ in their columns,
        pairs and labels. The result has all of those, and rows lack what their own summary did not have.
        """
        if not isinstance(summaries, Iterable):
            raise InvalidInputError("merge takes a list of summaries: TableSummary.merge([a, b])")
        tables = [cls.from_pair(each) if isinstance(each, CopulaSummary) else each for each in summaries]
        for table in tables:
            if not isinstance(table, TableSummary):
                raise IncompatibleSummaryError(f"only summaries can be merged, not {type(table).__name__}")
        spec = _merged_spec([table._spec for table in tables], widen)
        parts: dict[CellKey, list[Cell]] = {}
        for table in tables:
            for key, cell in table.cells.items():
                if widen:
                    key, cell = widen_key(key, table._spec, spec), widen_cell(cell, spec)
                parts.setdefault(key, []).append(cell)
        merged = spread(lambda cells: Cell.merge(cells, spec), list(parts.values()), "merging cells")
        return cls.from_cells(spec, dict(zip(parts, merged, strict=True)))

    def folded(self) -> "TableSummary":
        """A copy with all rows folded into summaries, which never holds rows again. Kept rows stay."""
        cells = self.cells
        accuracy = loosest_accuracy(self._spec, cells.values())
        return self.from_cells(replace(self._spec, accuracy=accuracy, hold_rows=False), cells)

    def pair(self, first: str | None = None, second: str | None = None) -> CopulaSummary:
        """The summary of two columns over all cells; u belongs to `first`. A lone pair needs no names."""
        index, columns = self._spec.find_pair(first, second)
        pool = self._pooled()
        pair = CopulaSummary.of_pair(self._spec, pool.part(index), columns, index)
        pair.periods = pool.periods(index)
        return pair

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
        """A summary for each value of a label, or for each "window", in order. Several names give tuples.

        "month", "weekday" and "hour" group the windows of all years or days, unless a label has that name.
        """
        with self._lock:
            groups = group_keys(self._spec, self._cells, by)
            return {group: self._part(keys) for group, (_, keys) in groups.items()}

    def rolling(self, length: str) -> dict[Group, "TableSummary"]:
        """For each window that has rows, in order, a summary of the span of `length` that ends with it."""
        return self.groups(f"{ROLLING}{length}")

    def coarsened(self, window: str) -> "TableSummary":
        """A summary of the same rows in longer windows, each of which must be made up of whole ones."""
        spec = Selection().coarsened(self._spec, window).spec_of(self._spec)
        return self.from_cells(spec, coarsen(spec, self.cells))

    def decayed(self, half_life: str) -> DecayedTable:
        """A table to ask, in which a window's weight halves for each `half_life` before the newest.

        >>> table = TableSummary(("a", "b"), time="day", window="1d")
        >>> table.update({"a": [0, 1], "b": [0, 1], "day": ["2024-01-01", "2024-01-03"]})
        >>> table.decayed("1d").pair().probability("a > 0").value
        0.8
        """
        return DecayedTable(self.select(), half_life)

    def parts_by_window(self, pair: int) -> dict[int, Part]:
        """`spec.pairs[pair]` in each window, by its start."""
        with self._lock:
            cells = self._settled()
            groups = {window.start: keys for window, keys in keys_by_window(self._spec, cells).items()}
            groups[NO_TIME] = [key for key in cells if key.window == NO_TIME]
            pools = {at: Pool(self._spec, {key: cells[key] for key in keys}) for at, keys in groups.items()}
        return {start: pool.part(pair) for start, pool in pools.items()}

    def rows_by_window(self) -> dict[Window, int]:
        with self._lock:
            groups = keys_by_window(self._spec, self._cells)
            return {window: sum(self._cells[key].n for key in keys) for window, keys in groups.items()}

    def within(self, period: Window) -> "TableSummary":
        """The cells of some whole windows."""
        with self._lock:
            return self._part(key for key in self._cells if period.start <= key.window < period.end)

    def _part(self, keys: Iterable[CellKey]) -> "TableSummary":
        return self.from_cells(self._spec, {key: self._cells[key] for key in keys})

    def validate(self) -> None:
        """Raise CorruptSummaryError if an invariant is broken."""
        for cell in self.cells.values():
            cell.check_counts()
            for state in cell.summaries if cell.has_folded else ():
                check(state)

    def to_bytes(self) -> bytes:
        """The summary in the stored format, as `save` writes it."""
        with self._lock:
            cells = {key: cell.copy() for key, cell in self._settled().items()}
        return encode_table(self._spec, cells)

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


def _merged_spec(specs: list[Spec], widen: bool) -> Spec:
    try:
        return widest(specs) if widen else Spec.loosest(specs)
    except IncompatibleSummaryError as error:
        with suppress(CopulaStreamError):
            widest(specs)
            error = IncompatibleSummaryError(f"{error}; to merge them anyway, use widen=True or --widen")
        raise error from None


def coarsen(spec: Spec, cells: Mapping[CellKey, Cell]) -> dict[CellKey, Cell]:
    """Cells of shorter windows, merged into those of `spec`."""
    parts: dict[CellKey, list[Cell]] = {}
    for key, cell in cells.items():
        if spec.windows and key.window != NO_TIME:
            key = CellKey(key.labels, spec.windows.around(key.window).start)
        parts.setdefault(key, []).append(cell)
    merged = spread(Cell.merge, list(parts.values()), "merging cells")
    return dict(zip(parts, merged, strict=True))


def _check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise LimitExceededError(
            f"{cells:,} cells are past the limit of {MAX_CELLS:,}; use fewer labels or longer windows"
        )
