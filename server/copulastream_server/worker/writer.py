"""Turning a stream's new rows into parts of its cells: appending where that will do, else rewriting."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from copulastream.cells.batch import Batch
from copulastream.cells.holding import count_usable, free_rows
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import peek_cell
from copulastream.errors import CorruptSummaryError
from copulastream_server.open_cells import Encoder, OpenCell, OpenCells
from copulastream_server.worker.store import DAMAGE, CellReader, Head, Part, PartKind, read_parts


class DamagedCellError(CorruptSummaryError):
    """A stored cell cannot be read."""

    def __init__(self, message: str, key: CellKey | None = None) -> None:
        super().__init__(message)
        self.key = key


class Write(NamedTuple):
    """What a commit writes to one cell. `part` needs no lock, however the cell has changed since."""

    key: CellKey
    head: Head | None
    part: Callable[[], Part]


class CellWriter:
    """The cells of one stream in the present run. Its ledger lets one thread at a time call it.

    Appending reads nothing but a cell's head. A cell is rewritten once it has appended as many rows as it
    held at its last rewrite, or `free_rows` if that is more. So the rows pay for the rewrite.
    A cell that was rewritten stays open, so that its rows gather for large inserts.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.open = OpenCells()
        self._free_rows = free_rows(spec)

    def adopt(self, spec: Spec) -> None:
        """Go on under a spec that differs only in `hold_rows`."""
        self.spec, self._free_rows = spec, free_rows(spec)
        self.open.close_cold(0.0)

    def would_rewrite(self, rows: Batch) -> bool:
        """Whether these rows are too many to be worth appending to any cell."""
        return len(rows) > self._free_rows

    def load(self, stored: CellReader, key: CellKey) -> None:
        """Open a cell with all its committed rows. Its summary is not yet decoded."""
        head = stored.head(key)
        try:
            summary, rows = read_parts(self.spec, key, [] if head is None else stored.parts(head))
        except DAMAGE as error:
            raise DamagedCellError(str(error), key) from None
        self.open.open(key, OpenCell(self.spec, summary))
        if rows is not None:
            self.open.extend(key, rows)

    def insert(self, key: CellKey, rows: Batch) -> None:
        """Put rows into an open cell at once. The next commit rewrites it."""
        self.open.extend(key, rows)
        self.open.mark_changed(key)

    def plan(self, stored: CellReader, key: CellKey, rows: Batch) -> Write:
        """Take a cell's rows for one commit, and decide how they are stored."""
        head = stored.head(key)
        version, n, room = (0, 0, self._free_rows) if head is None else (head.version, head.n, head.room)
        if self.spec.hold_rows and len(rows) <= room:
            if key in self.open:
                self.open.extend(key, rows)
            n += count_usable(self.spec, rows.values, rows.weights)
            part = Part.of_rows(self.spec, rows, version, n, room - len(rows))
            return Write(key, head, lambda: part)
        if key not in self.open:
            self.load(stored, key)
        self.open.extend(key, rows)
        return self._rewrite(key, head, self.open.encoder(key))

    def plan_at_once(self, stored: CellReader, staged: Iterable[tuple[CellKey, Batch]]) -> list[Write]:
        """The writes of a whole commit, with those for the cells that `insert` has changed."""
        writes = []
        for key, rows in staged:
            if key in self.open.changed:
                self.open.extend(key, rows)
            else:
                writes.append(self.plan(stored, key, rows))
        return writes + [self._rewrite(key, stored.head(key), each) for key, each in self.open.take_changes()]

    def _rewrite(self, key: CellKey, head: Head | None, encode: Encoder) -> Write:
        spec, least_room = self.spec, self._free_rows

        def part() -> Part:
            summary = encode()
            counts = peek_cell(summary, spec)
            return Part(PartKind.SUMMARY, 0, counts.n, max(least_room, counts.held), summary)

        return Write(key, head, part)
