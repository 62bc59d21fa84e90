"""Finding the damaged cells of a state folder, and mending them from the aggregator's copies."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.errors import CopulaStreamError
from copulastream_server.folder import DamagedFolderError
from copulastream_server.link import Sender, Upstream
from copulastream_server.worker.rollups import members_of
from copulastream_server.worker.store import DAMAGE, StreamRecord, WorkerStore, encode_parts

log = logging.getLogger(__name__)

_CELLS_IN_A_STEP = 200
_CHECK_SECONDS = 86_400.0
_MEND_SECONDS = 10.0

_Place = tuple[str, str, CellKey]
"""A stream, a run, and the key of one of that run's cells."""


class Damages:
    """The damaged cells that are known. Any thread may note one, and one thread checks and mends.

    A cell that nobody reads could lie damaged until the day on which the aggregator has lost its copy
    too. So every cell's checksums are checked after the start, and once a day from then on.
    """

    def __init__(self, store: WorkerStore, upstream: Upstream) -> None:
        self._store, self._upstream = store, upstream
        self._lock = threading.Lock()
        # The lock guards this: for each damaged cell, when to try mending it next.
        self._due: dict[_Place, float] = {}
        self._checked_up_to, self._next_check = 0, 0.0

    def __len__(self) -> int:
        return len(self._due)

    def note(self, stream: str, run: str, key: CellKey, cause: str) -> None:
        with self._lock:
            if (place := (stream, run, key)) not in self._due:
                self._due[place] = 0.0
                log.error("%s is damaged in %s: %s", _describe(place), self._store.folder.path, cause)

    def check_some(self) -> None:
        """Check the next few cells, if a check is under way or due."""
        if time.monotonic() < self._next_check:
            return
        try:
            cells = self._store.cells.walk(self._checked_up_to, _CELLS_IN_A_STEP)
        except DamagedFolderError as error:
            log.error("cannot check all cells: %s", error)
            cells = []
        for _, stream, run, key in cells:
            try:
                with self._store.cells.reading(stream, run) as stored:
                    if (head := stored.head(key)) is not None:
                        stored.parts(head)
            except DAMAGE as error:
                self.note(stream, run, key, str(error))
        if len(cells) == _CELLS_IN_A_STEP:
            self._checked_up_to = cells[-1][0]
        else:
            self._checked_up_to, self._next_check = 0, time.monotonic() + _CHECK_SECONDS

    def mend(self, spec_of: Callable[[str], Spec | None], seal: Callable[[str, str], None]) -> None:
        """Try each cell that is due. `seal` must stop a run from taking a stream's rows."""
        with self._lock:
            due = [place for place, when in self._due.items() if when <= time.monotonic()]
        for place in due[:_CELLS_IN_A_STEP]:
            stream, run, _ = place
            seal(stream, run)
            is_done, pause = False, _MEND_SECONDS
            with suppress(CopulaStreamError):
                if run != self._store.run(stream):
                    spec = spec_of(stream)
                    is_done, pause = spec is None or self._mend(place, spec), _CHECK_SECONDS
            with self._lock:
                if is_done:
                    del self._due[place]
                else:
                    self._due[place] = time.monotonic() + pause

    def _mend(self, place: _Place, spec: Spec) -> bool:
        """Say whether the cell is sound now, or gone. This raises if the aggregator cannot be asked."""
        stream, run, key = place
        record = self._store.streams().get(stream, StreamRecord(spec))
        with self._store.cells.reading(stream, run) as stored:
            # The cells of a rolled-up window are mended together, since the aggregator has them as one.
            key = record.rolled.place(spec.windows, key)
            members = members_of(stored, record, [key]).get(key, {key: stored.head(key)})
        if not (heads := [each for each in members.values() if each is not None]):
            return True
        head, is_alone = max(heads, key=lambda each: each.version), list(members) == [key]
        sender = Sender.worker(self._store.folder.id, run, "").id
        copy = self._upstream.fetch_cell(sender, stream, key, spec, record.rolled)
        cell = None
        if copy is not None and copy.version == head.version:
            cell = decode_cell(copy.summary, spec)
        elif copy is not None and is_alone:
            # The aggregator's copy is older. It will do if the rows appended since then are sound.
            with suppress(*DAMAGE), self._store.cells.reading(stream, run) as stored:
                if (later := stored.parts(head, copy.version))[0].since == copy.version:
                    summaries = copy.summary, encode_parts(spec, key, later)
                    cell = Cell.merge([decode_cell(each, spec) for each in summaries])
        if cell is None:
            log.error(
                "%s cannot be mended: %s lacks its newest rows, and answers stay incomplete until"
                " the stream is dropped or this worker is started with --forget",
                _describe(place),
                self._upstream.address,
            )
            return False
        if is_alone:
            self._store.cells.replace(head, encode_cell(cell), cell.n)
        else:
            self._store.cells.join([(key, heads, encode_cell(cell), cell.n)])
        log.info("%s is mended, from the copy at %s", _describe(place), self._upstream.address)
        return True


def _describe(place: _Place) -> str:
    stream, run, key = place
    names = [repr(label) for label in key.labels]
    if key.window != CellKey().window:
        names.append(time.strftime("from %Y-%m-%dT%H:%MZ", time.gmtime(key.window)))
    cell = f"the cell {', '.join(names)}" if names else "the cell"
    return f"{cell} of the stream {stream} (run {run})"
