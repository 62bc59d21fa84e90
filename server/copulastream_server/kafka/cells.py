"""The cells of one partition, kept so that a few new rows cost little to store and to push."""

import sqlite3
from collections.abc import Iterator

from copulastream.cells.accumulator import BATCH_ROWS
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.holding import free_rows
from copulastream.cells.labels import Spellings
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.staging import Stage, locate
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_cell, encode_cell, peek_cell
from copulastream_server.link import Parcel
from copulastream_server.link.horizon import Horizon
from copulastream_server.open_cells import key_columns, read_key

_STAGE_BYTES = 8 * 2**20
_LARGE_ROWS = 8192

# A cell is its `summary` and the rows of its additions. Each offset lies past every record that went
# into the cell or the addition, and at or before every later record.
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA temp_store = FILE;
    PRAGMA secure_delete = OFF;
    CREATE TABLE cells (
        id INTEGER PRIMARY KEY, window, labels, n, added_rows, changed_at, written_at, UNIQUE (window, labels)
    );
    CREATE INDEX cells_by_change ON cells (changed_at);
    CREATE TABLE summaries (cell INTEGER PRIMARY KEY, summary);
    CREATE TABLE additions (cell, offset, rows);
    CREATE INDEX additions_by_cell ON additions (cell, offset);
"""


class PartitionCells:
    """Cells in a temporary database, which has no name on the disk, since nothing here need survive a crash.

    A cell that gets few rows has them appended as additions, and those alone are pushed. Once it has
    gathered many, it is opened in memory and written anew. It stays open while its rows keep coming fast.

    Unless `pushes_rows` is set, each push folds the additions into a copy of the cell. They then gather for
    longer, since a summary that takes its rows a few at a time grows larger.
    """

    def __init__(self, spec: Spec) -> None:
        self.expired_rows = 0
        self.pushes_rows = False
        self._spec, self._horizon = spec, NO_TIME
        self._rolled = Rolled()
        self._stage = Stage(spec)
        self._spellings = Spellings(self._labels)
        self._open: dict[CellKey, Cell] = {}
        self._unwritten: set[CellKey] = set()
        self._open_bytes = 0
        self._db = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._db.executescript(_SCHEMA)

    @property
    def nbytes(self) -> int:
        return self._stage.nbytes + self._open_bytes

    def restore(self, parcel: Parcel) -> int:
        """Take a cell as the aggregator holds it, and give its rows, skipped ones included."""
        counts = peek_cell(parcel.summary, self._spec)
        self._write(parcel.key, parcel.version, counts.n, parcel.summary)
        return counts.n + counts.skipped

    def add(self, batches: Iterator[Batch], offset: int) -> None:
        """Take the rows of all the records before `offset` that have not been added yet."""
        for batch in batches:
            self._stage.add(locate(self._spec, batch.spelled(self._spellings)))
            # Gathering saves nothing for a large batch of one cell, and would copy its rows.
            if len(self._stage.keys) == 1 and len(batch) >= _LARGE_ROWS:
                self._sort(offset)
        if self._stage.nbytes > _STAGE_BYTES:
            self._sort(offset)

    def store(self, offset: int) -> None:
        """Write all that has been added, which must be the records before `offset`."""
        self._sort(offset)
        self._open = {key: self._open[key] for key in self._unwritten}
        self._unwritten = set()
        for key, cell in self._open.items():
            self._write(key, offset, cell.n, encode_cell(cell.snapshot()()))
        self._open_bytes = sum(cell.nbytes for cell in self._open.values())

    def release_memory(self) -> None:
        """Close the open cells. Call this just after `store`."""
        self._open, self._open_bytes = {}, 0

    def changed(self, since: int, *, offset: int, increments: bool) -> Iterator[Parcel]:
        """The cells that records from `since` on have changed, as they were stored at `offset`.

        With `increments`, `since` must be an offset at which they were stored or restored. A cell that
        has not been written anew since then gives only its new rows.
        """
        query = "SELECT id, window, labels, n, added_rows, written_at FROM cells WHERE changed_at > ?"
        for cell, window, labels, n, added_rows, written_at in self._db.execute(query, (since,)).fetchall():
            key = read_key(window, labels)
            if increments and written_at <= since:
                pieces = self._additions(cell, since)
                rows = pieces[0] if len(pieces) == 1 else encode_cell(self._join(pieces))
                yield Parcel(key, offset, rows, base=since, rows=n)
            else:
                yield Parcel(key, offset, self._whole(cell, added_rows), rows=n)

    def expire(self, horizon: int) -> None:
        """Delete the windows that start before `horizon`, and ignore their rows. Call this after `store`."""
        if (horizon := Horizon(horizon).keeping(self._rolled, self._spec).start) <= self._horizon:
            return
        self._horizon = horizon
        expired, span = "FROM cells WHERE window > ? AND window < ?", (NO_TIME, horizon)
        for table in ("summaries", "additions"):
            self._db.execute(f"DELETE FROM {table} WHERE cell IN (SELECT id {expired})", span)
        self._db.execute(f"DELETE {expired}", span)
        self.release_memory()

    def roll_up(self, rolled: Rolled) -> None:
        """Merge the cells of each rolled-up window, and file later rows there. Call this after `store`."""
        if rolled == self._rolled:
            return
        self._rolled = rolled
        self.expire(Horizon(self._horizon).clear_of(rolled, self._spec).start)
        query = "SELECT window, labels, id, changed_at FROM cells WHERE window < ?"
        stored = {read_key(*row[:2]): row[2:] for row in self._db.execute(query, (rolled.end,))}
        for place, keys in rolled.moves(self._spec.windows, stored).items():
            ids = [stored[key][0] for key in keys]
            cell = self._join([piece for id in ids for piece in (self._summary(id), *self._additions(id))])
            for table, column in (("summaries", "cell"), ("additions", "cell"), ("cells", "id")):
                self._db.executemany(f"DELETE FROM {table} WHERE {column} = ?", [(id,) for id in ids])
            self._write(place, max(stored[key][1] for key in keys), cell.n, encode_cell(cell.settled))
        self.release_memory()

    def close(self) -> None:
        self._db.close()

    def _labels(self) -> Iterator[tuple[str, ...]]:
        return (read_key(*each).labels for each in self._db.execute("SELECT window, labels FROM cells"))

    def _sort(self, offset: int) -> None:
        """Give each cell its rows from the stage."""
        stage, self._stage = self._stage, Stage(self._spec)
        few = free_rows(self._spec) if self.pushes_rows else BATCH_ROWS - 1
        for own, rows in stage.split():
            key = self._rolled.place(self._spec.windows, own)
            if NO_TIME < key.window < self._horizon:
                self.expired_rows += len(rows)
                continue
            query = "SELECT id, added_rows FROM cells WHERE (window, labels) = (?, ?)"
            cell, added_rows = self._db.execute(query, key_columns(key)).fetchone() or (None, 0)
            is_fast = key in self._unwritten or (key in self._open and not self.pushes_rows)
            if is_fast or added_rows + len(rows) > few:
                self._update(key, cell, rows)
                continue
            self._open.pop(key, None)
            new = Cell.of_rows(self._spec, rows)
            if cell is None:
                self._write(key, offset, new.n, encode_cell(new))
            else:
                self._append(cell, offset, new)

    def _append(self, cell: int, offset: int, new: Cell) -> None:
        self._db.execute(
            "UPDATE cells SET n = n + ?, added_rows = added_rows + ?, changed_at = ? WHERE id = ?",
            (new.n, new.held, offset, cell),
        )
        rows = encode_cell(new)
        if not self.pushes_rows:
            # Each push will read all the additions, so they are kept as one. That cannot be an increment.
            rows = encode_cell(self._join([*self._additions(cell), rows]))
            self._db.execute("DELETE FROM additions WHERE cell = ?", (cell,))
            self._db.execute("UPDATE cells SET written_at = ? WHERE id = ?", (offset, cell))
        self._db.execute("INSERT INTO additions VALUES (?, ?, ?)", (cell, offset, rows))

    def _update(self, key: CellKey, cell: int | None, rows: Batch) -> None:
        if (opened := self._open.get(key)) is None:
            opened = self._open[key] = Cell(self._spec) if cell is None else self._load(cell)
        else:
            self._open_bytes -= opened.nbytes
        opened.update(rows, any_order=True)
        self._open_bytes += opened.nbytes
        self._unwritten.add(key)

    def _write(self, key: CellKey, offset: int, n: int, summary: bytes) -> None:
        self._db.execute(
            "INSERT INTO cells VALUES (NULL, ?1, ?2, ?3, 0, ?4, ?4) ON CONFLICT (window, labels)"
            " DO UPDATE SET n = ?3, added_rows = 0, changed_at = ?4, written_at = ?4",
            (*key_columns(key), n, offset),
        )
        query = "SELECT id FROM cells WHERE (window, labels) = (?, ?)"
        (cell,) = self._db.execute(query, key_columns(key)).fetchone()
        self._db.execute("INSERT OR REPLACE INTO summaries VALUES (?, ?)", (cell, summary))
        self._db.execute("DELETE FROM additions WHERE cell = ?", (cell,))

    def _whole(self, cell: int, added_rows: int) -> bytes:
        """The bytes of a cell with its additions, as they may be pushed."""
        summary = self._summary(cell)
        if not added_rows and (self.pushes_rows or not peek_cell(summary, self._spec).held):
            return summary
        loaded = self._load(cell)
        return encode_cell(loaded.copy() if self.pushes_rows else loaded.folded())

    def _summary(self, cell: int) -> bytes:
        return self._db.execute("SELECT summary FROM summaries WHERE cell = ?", (cell,)).fetchone()[0]

    def _additions(self, cell: int, since: int = 0) -> list[bytes]:
        query = "SELECT rows FROM additions WHERE cell = ? AND offset > ? ORDER BY offset"
        return [rows for (rows,) in self._db.execute(query, (cell, since))]

    def _join(self, pieces: list[bytes]) -> Cell:
        """One cell that holds the rows of all the pieces, whether or not the spec holds rows."""
        spec = self._spec.holding(True)
        return Cell.merge([decode_cell(each, spec) for each in pieces], spec)

    def _load(self, cell: int) -> Cell:
        loaded = decode_cell(self._summary(cell), self._spec)
        if pieces := self._additions(cell):
            values, weights = self._join(pieces).rows
            loaded.add(list(values), weights)
        return loaded
