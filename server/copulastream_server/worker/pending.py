"""The rows that a stream has taken and not yet committed, and how they get to their cells.

Most rows wait in a stage, which a commit sorts by cell. Those of large cells need not wait: such a cell
will be rewritten anyway, and inserting its rows early keeps the stage small. A stream of one cell inserts
them as they come, and any other *drains* its stage between commits.
"""

from collections.abc import Callable

from copulastream.cells.batch import Batch
from copulastream.cells.kept import salt_of
from copulastream.cells.spec import Spec
from copulastream.cells.staging import Located, Stage
from copulastream_server.worker.store import CellStore, Draft
from copulastream_server.worker.writer import CellWriter, Write

_DRAINED_BYTES = 8 * 2**20
"""A stage of large cells is drained at this size, and takes no batch at twice the size."""


class PendingRows:
    """The ledger's lock guards it, except in `drain` and `write`.

    The committing thread calls those two while it has a stage *in hand*. In a stream with labels or
    windows, nothing else uses the open cells meanwhile. In a stream of one cell, `write` does not use them.
    """

    def __init__(self, spec: Spec, cells: CellStore, stream: str) -> None:
        self.spec = spec
        """The stream's spec. The ledger may replace it with one that differs only in `hold_rows`."""
        self.stage = Stage(spec)
        self._writer = CellWriter(spec, cells, stream)
        self.open = self._writer.open
        self._has_one_cell = not (spec.by or spec.windows)
        self._in_hand: Stage | None = None
        self._writes: list[Write] = []

    @property
    def nbytes(self) -> int:
        """The memory in use. Sorting a stage's rows by cell takes a second copy."""
        in_hand = self._in_hand
        return self.open.nbytes + self.stage.nbytes + (2 * in_hand.nbytes if in_hand else 0)

    def add(self, run: str, located: Located) -> None:
        writer = self._writer
        if self._has_one_cell and located.keys and writer.spec is self.spec:
            # Rows that go straight into the open cell are never copied, and are still in the processor's
            # cache. A cell cannot be opened during a commit, which may be appending to it.
            (key,) = located.keys
            rows = Batch(located.values, weights=located.weights, salt=salt_of(key))
            if writer.would_rewrite(rows) and (key in self.open or self._in_hand is None):
                return writer.insert(run, key, rows)
        self.stage.add(located)

    def close_cold_cells(self, share_to_keep: float) -> None:
        if self._in_hand is None:
            self.open.close_cold(share_to_keep)

    @property
    def should_drain(self) -> bool:
        can_drain = not self._has_one_cell and self._writer.spec is self.spec
        return (
            can_drain and self.stage.nbytes >= _DRAINED_BYTES and self._writer.is_worth_draining(self.stage)
        )

    @property
    def must_drain(self) -> bool:
        return self.stage.nbytes >= 2 * _DRAINED_BYTES and self.should_drain

    def begin_drain(self) -> None:
        self._in_hand, self.stage = self.stage, Stage(self.spec)

    def drain(self, run: str) -> Located:
        """Insert the rows in hand of large cells, and return the others for `end_drain`."""
        assert self._in_hand is not None
        return self._writer.drain(run, self._in_hand)

    def end_drain(self, rest: Located) -> None:
        self.stage.add(rest)
        self._in_hand = None

    def begin_commit(self, run: str) -> None:
        """Set aside all rows so far for `write`. Those that are added later belong to the next commit."""
        self._in_hand, self.stage = self.stage, Stage(self.spec)
        # Cells that have rows already are stored as they are. No more get any until the specs agree.
        if self._writer.spec is not self.spec and not self.open.changed:
            self._writer.adopt(self.spec)
        if self._has_one_cell:
            self._writes = self._writer.plan_at_once(run, self._in_hand)

    def write(self, draft: Draft, on_cell: Callable[[], None], share_to_keep: Callable[[], float]) -> None:
        assert self._in_hand is not None
        if self._has_one_cell:
            for key, head, part in self._writes:
                draft.add(key, head, part())
        else:
            self._writer.write(draft, self._in_hand, on_cell, share_to_keep)

    def end_commit(self) -> None:
        self._in_hand, self._writes = None, []
