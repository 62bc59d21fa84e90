"""Turning a stream's new rows into parts of its cells: appending where that will do, else rewriting."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from copulastream.cells.batch import Batch
from copulastream.cells.holding import count_usable, free_rows
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.staging import Located, Stage
from copulastream.codec.table import peek_cell
from copulastream.errors import CorruptSummaryError
from copulastream_server.open_cells import Encoder, OpenCell, OpenCells
from copulastream_server.worker.store import (
    DAMAGE,
    CellReader,
    CellStore,
    Draft,
    Head,
    Part,
    PartKind,
    read_parts,
)

_WORTH_DRAINING = 1000
"""Fewer rows stay staged even if their cell will be rewritten, since each visit to a cell has its cost."""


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

    def __init__(self, spec: Spec, cells: CellStore, stream: str) -> None:
        self.spec = spec
        self.open = OpenCells()
        self._cells, self._stream = cells, stream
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

    def insert(self, run: str, key: CellKey, rows: Batch) -> None:
        """Put rows into a cell at once. It stays open until the next commit, which rewrites it."""
        if key not in self.open:
            with self._cells.reading(self._stream, run) as stored:
                self.load(stored, key)
        self.open.extend(key, rows)
        self.open.mark_changed(key)

    def is_worth_draining(self, stage: Stage) -> bool:
        """Whether `drain` would take at least half of the rows, which pays for sorting the others again."""
        return stage.rows >= 2 * self._large_rows * len(stage.keys)

    def drain(self, run: str, stage: Stage) -> Located:
        """Insert the rows of each cell that has too many to append, and return the others."""
        large, rest = stage.split_large(self._large_rows)
        for key, rows in large:
            self.insert(run, key, rows)
        return rest

    @property
    def _large_rows(self) -> int:
        return max(self._free_rows, _WORTH_DRAINING)

    def write(
        self, draft: Draft, stage: Stage, on_cell: Callable[[], None], share_to_keep: Callable[[], float]
    ) -> None:
        """Add a whole commit to the draft, and write that whenever it is full."""
        cells = self._with_changed(stage)
        while self._fill(draft, cells, on_cell):
            draft.write()
            # A cell comes once in a commit, so those that have been written may leave memory already.
            self.open.close_cold(share_to_keep())

    def plan_at_once(self, run: str, stage: Stage) -> list[Write]:
        """The writes of a whole commit. The cells may take more rows before those are carried out."""
        with self._cells.reading(self._stream, run) as stored:
            return [self._plan(stored, key, rows) for key, rows in self._with_changed(stage)]

    def _with_changed(self, stage: Stage) -> Iterator[tuple[CellKey, Batch | None]]:
        """Each cell of a commit once, with its staged rows if it has any."""
        return chain([(key, None) for key in self.open.changed if key not in stage.keys], stage.split())

    def _fill(
        self, draft: Draft, cells: Iterator[tuple[CellKey, Batch | None]], on_cell: Callable[[], None]
    ) -> bool:
        """Add cells to the draft until it is full, and say whether it is."""
        with self._cells.reading(self._stream, draft.run) as stored:
            for key, rows in cells:
                _, head, part = self._plan(stored, key, rows)
                draft.add(key, head, part())
                on_cell()
                if draft.is_full:
                    return True
        return False

    def _plan(self, stored: CellReader, key: CellKey, rows: Batch | None) -> Write:
        """Take a cell's rows for one commit, and decide how they are stored."""
        head = stored.head(key)
        version, n, room = (0, 0, self._free_rows) if head is None else (head.version, head.n, head.room)
        if rows is not None and self.spec.hold_rows and len(rows) <= room and key not in self.open.changed:
            if key in self.open:
                self.open.extend(key, rows)
            n += count_usable(self.spec, rows.values, rows.weights)
            part = Part.of_rows(self.spec, rows, version, n, room - len(rows))
            return Write(key, head, lambda: part)
        if key not in self.open:
            self.load(stored, key)
        if rows is not None:
            self.open.extend(key, rows)
        return self._rewrite(key, head, self.open.take_change(key))

    def _rewrite(self, key: CellKey, head: Head | None, encode: Encoder) -> Write:
        spec, least_room = self.spec, self._free_rows

        def part() -> Part:
            summary = encode()
            counts = peek_cell(summary, spec)
            return Part(PartKind.SUMMARY, 0, counts.n, max(least_room, counts.held), summary)

        return Write(key, head, part)
