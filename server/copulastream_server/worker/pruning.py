"""Taking cells out of a stream's store: those that are erased, and the short ones of rolled-up windows."""

import logging
from collections.abc import Callable, Collection, Iterator

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey
from copulastream.errors import CopulaStreamError
from copulastream_server.link.erasure import Erasure
from copulastream_server.worker.rollups import merge_short_cells
from copulastream_server.worker.store import StreamRecord, WorkerStore

log = logging.getLogger(__name__)


class Pruner:
    """Only the thread that commits the stream calls it, straight after a commit.

    `on_change` is given the keys of the cells that have changed on the disk, so that memory forgets them.
    """

    def __init__(
        self, store: WorkerStore, stream: str, on_change: Callable[[Collection[CellKey]], None]
    ) -> None:
        self._store, self._stream, self._on_change = store, stream, on_change
        # The watermarks for which short cells are being merged or have been, and the steps that are left.
        self._merged_for = Rolled()
        self._merging: Iterator[list[CellKey]] | None = None

    def erase(self, erasure: Erasure, record: StreamRecord) -> tuple[int, bool]:
        """Delete the erasure's cells. Gives their rows, and whether a roll-up has kept some.

        Rows that are only staged stay, since they were not yet acknowledged when the order came.
        """
        rows, is_blocked, last = 0, False, 0
        # A roll-up under way may have read some of the cells, so it begins again.
        self._merging, self._merged_for = None, Rolled()
        while cells := self._store.cells.listed_after(self._stream, last, erasure.ordered_at):
            inside, cut = erasure.sort(record.spec, record.rolled, (key for key, _ in cells.values()))
            doomed = {id: n for id, (key, n) in cells.items() if key in inside}
            rows, is_blocked, last = rows + sum(doomed.values()), is_blocked or bool(cut), max(cells)
            if doomed:
                self._store.cells.erase(doomed, erasure)
                self._on_change(inside)
        return rows, is_blocked

    def has_cells_to_merge(self, record: StreamRecord) -> bool:
        return self._merging is not None or record.rolled != self._merged_for

    def merge(self, record: StreamRecord, goes_on: Callable[[], bool]) -> bool:
        """Merge short cells into their long ones while `goes_on` agrees, and say whether that is all."""
        if record.rolled != self._merged_for:
            self._merged_for = record.rolled
            self._merging = merge_short_cells(self._store, self._stream, record)
        try:
            for keys in self._merging or ():
                self._on_change(keys)
                if not goes_on():
                    return False
        except Exception as error:
            # The short cells stay as they are, which is no less true, until a watermark moves again.
            if not isinstance(error, CopulaStreamError):
                log.exception("cannot merge the rolled-up cells of %s", self._stream)
        self._merging = None
        return True
