"""All the streams of a worker, and what they share: its memory, its disk and its health."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric
from prometheus_client.core import GaugeMetricFamily

from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream.errors import CopulaStreamError
from copulastream.v1.worker_pb2 import Sequence
from copulastream_server.folder import DamagedFolderError
from copulastream_server.limits import Limits
from copulastream_server.logs import Throttle
from copulastream_server.metrics import OnScrape
from copulastream_server.worker.damage import Damages
from copulastream_server.worker.ledger import Ledger, Receipt
from copulastream_server.worker.store import DAMAGE, StreamRecord, WorkerStore
from copulastream_server.worker.writer import DamagedCellError
from copulastream_wire.errors import BusyError, StorageError, StreamDroppedError, UnavailableError

log = logging.getLogger(__name__)

_FAILURE_SECONDS = 60.0
"""How long a stream's failures are held against the worker's health, if nobody tries the stream again."""


class _Failures(NamedTuple):
    """The commits of one stream that have failed in a row, and the time of the last."""

    in_a_row: int
    at: float


class Streams:
    """The ledgers of a worker, by stream. `on_new_run` is told when a stream has been given a new run.

    `_lock` is held to make or to drop a stream. It is taken before any ledger's lock, and reading needs none.
    """

    def __init__(
        self,
        store: WorkerStore,
        damages: Damages,
        limits: Limits,
        cache_bytes: int,
        registry: CollectorRegistry,
    ) -> None:
        self.store, self.limits, self.cache_bytes = store, limits, cache_bytes
        self.on_new_run: Callable[[], None] = lambda: None
        self.fault: StorageError | None = None
        """Why the disk takes no rows of any stream for now."""
        self.steps = 0
        """Changes with each batch taken and each cell written, which tells a slow worker from a stuck one."""
        self._damages = damages
        self._lock = threading.Lock()
        self._stopping = False
        self._failures: dict[str, _Failures] = {}
        self._throttle = Throttle(60)
        self._ledgers = {name: Ledger(name, record, self) for name, record in store.streams().items()}

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"copulastream_worker_{name}", meaning, ["stream"], registry=registry)

        self._rows = counter("rows", "Rows taken from producers.")
        self._expired = counter("expired_rows", "Rows left out as older than the retention.")
        self._repeats = counter("repeated_batches", "Batches that had been counted already.")
        self._commit_seconds = Histogram(
            "copulastream_worker_commit_duration_seconds", "Time taken to write changes.", registry=registry
        )
        registry.register(OnScrape(self._gauges))

    def get(self, name: str) -> Ledger | None:
        return self._ledgers.get(name)

    def ledgers(self) -> list[Ledger]:
        return list(self._ledgers.values())

    @property
    def is_healthy(self) -> bool:
        """Whether commits work. A single failure does not count, since the next attempt mostly succeeds."""
        lately = time.monotonic() - _FAILURE_SECONDS
        failing = any(each.in_a_row > 1 and each.at > lately for each in list(self._failures.values()))
        return self.fault is None and not failing

    def check_spec(self, name: str, spec: Spec) -> None:
        """Refuse a spec that the stream does not have or, for a new stream, that there is no room for."""
        if (ledger := self.get(name)) is None:
            self.limits.check("streams", len(self._ledgers) + 1)
        else:
            ledger.check_spec(spec)

    def follow(self, name: str, altered: Spec) -> None:
        """Take on a stream's alterations. If that fails, the next push brings the news again."""
        try:
            if (ledger := self.get(name)) is not None:
                ledger.follow(altered)
        except CopulaStreamError as error:
            if self._throttle.allows((name, "alter")):
                log.warning("the stream %s keeps its earlier spec for now: %s", name, error)

    def add(
        self, name: str, spec: Spec, batch: Batch, sequence: Sequence | None, own: Spec | None = None
    ) -> Receipt:
        """Take a checked batch whole, or raise and take none of it.

        The first batch makes the stream, with the spec `own` if that is given.
        """
        if (ledger := self.get(name)) is not None:
            ledger.check_spec(spec)
            receipt = ledger.add(spec, batch, sequence)
        else:
            with self._lock:
                self.check_spec(name, spec)
                ledger = self.get(name) or Ledger(name, StreamRecord(own or spec), self)
                try:
                    receipt = ledger.add(spec, batch, sequence)
                except CopulaStreamError:
                    if name not in self._ledgers:
                        ledger.finish()
                    raise
                self._ledgers[name] = ledger
        if receipt.is_repeat:
            self._repeats.labels(name).inc()
        else:
            self._rows.labels(name).inc(receipt.rows)
        if receipt.expired:
            self._expired.labels(name).inc(receipt.expired)
        return receipt

    def drop(self, name: str) -> None:
        """Delete a stream that an operator has dropped, from all runs and with its jobs."""
        with self._lock:
            if (ledger := self.get(name)) is not None:
                ledger.drop(StreamDroppedError(f"the stream {name!r} was dropped, with these rows in it"))
            # The aggregator refuses this run in the stream for good, so later rows need a new one.
            if self.store.run(name) in self.store.runs_of(name):
                self._begin_run(name)
            self.store.drop_stream(name)
            self._ledgers.pop(name, None)
            self._failures.pop(name, None)

    def seal(self, name: str, run: str) -> None:
        """Make sure that a run takes no more rows of a stream, because one of its cells there is damaged."""
        if run == self.store.run(name) and (ledger := self.get(name)) is not None:
            ledger.abandon(DamagedCellError("one of its cells is damaged"))

    @contextmanager
    def noting_damage(self, name: str) -> Iterator[None]:
        """Hold damage against the worker's health if it keeps a stream's producers from beginning."""
        try:
            yield
        except DamagedFolderError as error:
            self._failures[name] = _Failures(2, time.monotonic())
            if self._throttle.allows((name, "damage")):
                log.error(
                    "cannot read the producers of the stream %s: %s; replace the state folder", name, error
                )
            raise

    def stop(self) -> None:
        """Take no more rows, and begin to commit those taken."""
        self._stopping = True
        for ledger in self.ledgers():
            ledger.hurry()

    def close(self) -> None:
        self.stop()
        with self._lock:
            for ledger in self.ledgers():
                ledger.finish()

    def recover(self) -> None:
        """Take rows again if the disk has room."""
        if self.fault is not None:
            self.store.try_writing()
            self.fault = None

    def check_open(self) -> None:
        if self._stopping:
            raise BusyError("the worker is stopping")
        if (fault := self.fault) is not None:
            raise StorageError(str(fault))

    def share_to_keep(self) -> float:
        # Making more room than is needed spares the next few commits the same work.
        used = sum(ledger.nbytes for ledger in self.ledgers())
        return 0.7 * self.cache_bytes / used if used > self.cache_bytes else 1.0

    def note_step(self) -> None:
        self.steps += 1

    def note_commit(self, stream: str, seconds: float) -> None:
        self._commit_seconds.observe(seconds)
        if (failures := self._failures.pop(stream, None)) and failures.in_a_row > 1:
            log.info("the stream %s takes rows again", stream)

    def note_failure(self, stream: str, error: Exception) -> CopulaStreamError:
        if isinstance(error, StorageError) and not isinstance(error, DAMAGE):
            self.fault = error
            return error
        count = 1 + self._failures.get(stream, _Failures(0, 0.0)).in_a_row
        self._failures[stream] = _Failures(count, time.monotonic())
        if not isinstance(error, DAMAGE):
            if self._throttle.allows((stream, type(error))):
                log.error("cannot commit the stream %s; producers will send again", stream, exc_info=error)
            return UnavailableError("the worker failed to summarize a batch; its log has the cause")
        run = self.store.run(stream)
        if isinstance(error, DamagedCellError) and error.key is not None:
            self._damages.note(stream, run, error.key, str(error))
        # A new run has cells of its own, on new pages. If that did not help, another would not either.
        if count == 1 or isinstance(error, DamagedCellError):
            log.warning("the stream %s goes on in a new run, apart from its damaged cells: %s", stream, error)
            self._begin_run(stream)
        elif self._throttle.allows((stream, "damage")):
            log.error("cannot commit the stream %s: %s; replace the state folder", stream, error)
        return UnavailableError(f"the worker met damage in its copy of the stream {stream!r}: {error}")

    def _begin_run(self, stream: str) -> None:
        self.store.begin_run(stream)
        self.on_new_run()

    def _gauges(self) -> Iterator[Metric]:
        for name, meaning, read in (
            ("cells", "Cells held, on disk or in memory.", lambda ledger: ledger.cells),
            ("open_cells", "Cells in memory.", lambda ledger: ledger.open_cells[0]),
            ("open_cell_bytes", "Memory taken by cells.", lambda ledger: ledger.open_cells[1]),
        ):
            family = GaugeMetricFamily(f"copulastream_worker_{name}", meaning, labels=["stream"])
            for ledger in self.ledgers():
                family.add_metric([ledger.name], read(ledger))
            yield family
