"""Which cells a stream takes rows for: those that have not expired, up to a limit on their number."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from copulastream.cells.spec import CellKey
from copulastream.cells.staging import Located
from copulastream.cells.windows import NO_TIME
from copulastream_server.limits import Limits
from copulastream_server.worker.store import CellStore

_MOST_KNOWN = 100_000


class Census:
    """Counts a stream's cells, staged ones included, each once however many runs have rows in it.

    The ledger's lock guards it. Keys that have been counted are remembered, so that a batch for cells
    that are in use needs no look at the disk.
    """

    def __init__(self, cells: CellStore, stream: str, limits: Limits) -> None:
        self._cells, self._stream, self._limits = cells, stream, limits
        self._count: int | None = None
        self._known: set[CellKey] = set()

    def count(self) -> int:
        if self._count is None:
            self._count = self._cells.count(self._stream)
        return self._count

    def admit(self, keys: Collection[CellKey]) -> None:
        """Count the cells of a batch that nothing else can refuse any more, or refuse it for the limit."""
        if not self._known.issuperset(keys):
            unknown = set(keys) - self._known
            if new := self._cells.count_new(self._stream, unknown):
                self._limits.check("cells", self.count() + new)
            self._count = self.count() + new
            self._known |= unknown

    def note_commit(self, still_staged: Collection[CellKey]) -> None:
        if len(self._known) > _MOST_KNOWN:
            self._known = set(still_staged)

    def note_expired(self, cells: int) -> None:
        """Call `count` before deleting them, or it could be taken half way through."""
        self._count = self.count() - cells


def without_expired(located: Located, horizon: int) -> tuple[Located, int]:
    """The rows whose windows have not expired, and how many others there were."""
    if horizon == NO_TIME:
        return located, 0
    current = np.array([not NO_TIME < key.window < horizon for key in located.keys], bool)
    if current.all():
        return located, 0
    size = len(located.values[0])
    if located.codes is None or not current.any():
        return located._replace(keys=[]), size
    rows = current[located.codes]
    kept = Located(
        list(compress(located.keys, current)),
        (np.cumsum(current) - 1)[located.codes[rows]],
        tuple(column[rows] for column in located.values),
        None if located.weights is None else located.weights[rows],
    )
    return kept, size - len(kept.values[0])
