"""Freeing the cells and parts that nothing points to any more.

Rewriting a cell, deleting one and abandoning a draft all leave garbage behind. Deleting it there and then
would write a page for each small part, so it is left until there is enough for a sweep of the whole store.
"""

import threading
from collections.abc import Callable, Collection
from contextlib import suppress

from copulastream_server.folder import DamagedFolderError, StateFolder

ROWS_AT_ONCE = 500
"""The rows that one transaction deletes. Each may lie on a page of its own, and the disk may be full."""

_LEAST_GARBAGE_BYTES = 2**20
_ROWS_IN_A_LOOK = 20_000

# A cell is garbage once its holding is gone, or if it was made for a draft of a run that has ended.
_CELLS = """
    SELECT cells.id, run FROM cells LEFT JOIN holdings ON holdings.id = holding
    WHERE cells.id >= ? AND cells.id < ? AND (run IS NULL OR version = 0)
"""
# A part is garbage once its cell is gone, or if it lies outside the cell's chain.
_PARTS = """
    SELECT part.id, NULL FROM parts AS part
    LEFT JOIN cells ON cells.id = part.cell LEFT JOIN parts AS newest ON newest.id = head
    WHERE part.id >= ? AND part.id < ?
    AND (head IS NULL OR part.id > head OR part.id < ifnull(newest.oldest, newest.id))
"""


class Sweeper:
    """One thread sweeps, and any may report garbage. `_lock` guards the fields."""

    def __init__(self, folder: StateFolder) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._first_parts: dict[tuple[str, str], int] = {}  # By the stream and the run of each draft.
        self._garbage_bytes = 0
        self._has_deletions = True  # An earlier run may have ended before its sweep.
        self._owed: int | None = None  # The end of the parts that a sweep after a deletion had to spare.

    def protect(self, stream: str, run: str, first_part: int) -> None:
        """Spare all parts from this one on, until a draft is released. Call this in the transaction."""
        with self._lock:
            self._first_parts.setdefault((stream, run), first_part)

    def release(self, stream: str, run: str) -> None:
        with self._lock:
            self._first_parts.pop((stream, run), None)

    def note_garbage(self, nbytes: int) -> None:
        with self._lock:
            self._garbage_bytes += nbytes

    def note_deletion(self) -> None:
        """Have the next sweep come at once, and return what it frees to the disk."""
        with self._lock:
            self._has_deletions = True

    @property
    def has_deletions(self) -> bool:
        """Whether something that has been deleted still waits for a sweep."""
        with self._lock:
            return self._has_deletions or self._owed is not None

    def sweep_if_due(self, live_runs: Callable[[], Collection[str]], is_stopping: Callable[[], bool]) -> None:
        """Sweep after a deletion, or once a quarter of the store is garbage, so that a sweep pays off."""
        with self._lock:
            if self._owed is not None and all(first >= self._owed for first in self._first_parts.values()):
                self._has_deletions, self._owed = True, None
            freeing, garbage = self._has_deletions, self._garbage_bytes
        if not freeing and (garbage < _LEAST_GARBAGE_BYTES or garbage < self._used_bytes() / 4):
            return
        with self._lock:
            freeing, self._has_deletions, self._garbage_bytes = self._has_deletions, False, 0
        try:
            self._sweep(freeing, live_runs, is_stopping)
            if freeing and is_stopping():
                self.note_deletion()
        except BaseException:
            self.note_deletion()
            raise

    def _sweep(
        self, freeing: bool, live_runs: Callable[[], Collection[str]], is_stopping: Callable[[], bool]
    ) -> None:
        # Each part below `end` was written before this moment, by a draft that has been published or
        # abandoned. So a part there that its cell does not reach will never be reached.
        end = self._end("parts")
        with self._lock:
            spared = min(self._first_parts.values(), default=end)
            if freeing and spared < end:
                self._owed = end
        tables = [("cells", _CELLS, self._end("cells"))] if freeing else []
        for table, query, stop in (*tables, ("parts", _PARTS, min(end, spared))):
            begin = 0
            while (begin := self._first_from(table, begin, stop)) < stop and not is_stopping():
                look = begin, (begin := min(begin + _ROWS_IN_A_LOOK, stop))
                with suppress(DamagedFolderError):
                    found = self._folder.read(query, look)
                    with self._lock:
                        live = {*live_runs(), *(run for _, run in self._first_parts)}
                    self._delete(table, [number for number, run in found if run not in live], freeing)
        if self._folder.read("SELECT * FROM sqlite_master WHERE name = 'cells_of_format_1'"):
            with suppress(DamagedFolderError), self._folder.transaction(freeing=True) as db:
                db.execute("DROP TABLE cells_of_format_1")

    def _delete(self, table: str, numbers: list[int], freeing: bool) -> None:
        while numbers:
            # Neighbours share their pages, so a transaction may take many more of them.
            count = ROWS_AT_ONCE
            while count < len(numbers) and numbers[count] - numbers[0] < 4 * ROWS_AT_ONCE:
                count += 1
            some, numbers = ",".join(map(str, numbers[:count])), numbers[count:]
            with suppress(DamagedFolderError), self._folder.transaction(freeing=freeing) as db:
                # The draft of a merge may have been published since its cells were listed.
                still = "version = 0 OR holding NOT IN (SELECT id FROM holdings)" if table == "cells" else "1"
                db.execute(f"DELETE FROM {table} WHERE id IN ({some}) AND ({still})")

    def _end(self, table: str) -> int:
        return self._folder.read(f"SELECT ifnull(max(id), 0) + 1 FROM {table}")[0][0]

    def _first_from(self, table: str, begin: int, default: int) -> int:
        try:
            return self._folder.read(
                f"SELECT ifnull(min(id), ?) FROM {table} WHERE id >= ?", (default, begin)
            )[0][0]
        except DamagedFolderError:
            return begin

    def _used_bytes(self) -> int:
        return self._folder.read(
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )[0][0]
