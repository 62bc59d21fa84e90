"""Where a row comes to count exactly once.

A batch changes its cells and its producer's position together, under one lock. A commit takes
both under that lock and writes them in one transaction. So whatever state a crash leaves on the
disk, a producer's position there says exactly which of its batches the cells hold. If a commit
fails, memory is reset to that state too, just as a crash would have done.
"""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric
from prometheus_client.core import GaugeMetricFamily

from copulastream.cells.batch import Batch
from copulastream.cells.spec import CellKey, Spec
from copulastream.errors import CopulaStreamError, IncompatibleSummaryError
from copulastream.merging import check_rows
from copulastream.v1.worker_pb2 import Job, Sequence
from copulastream_server.limits import Limits
from copulastream_server.logs import Throttle
from copulastream_server.metrics import OnScrape
from copulastream_server.open_cells import Encoder, OpenCells, make_room, pause_after, split
from copulastream_server.worker.store import Position, StreamRecord, WorkerStore
from copulastream_wire.errors import BusyError, ConflictError, StorageError, UnavailableError

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 0.25
_RECOVERY_SECONDS = 0.5


class Receipt(NamedTuple):
    """The rows that a batch added and left out. They are durable once `commit` has a result."""

    commit: Future[None]
    rows: int = 0
    expired: int = 0


@dataclass
class _Stream:
    open: OpenCells
    total: int
    cells: int


class Ledger:
    """The streams of a worker. It commits on a thread of its own, from entering its block to leaving it."""

    def __init__(
        self, store: WorkerStore, limits: Limits, cache_bytes: int, registry: CollectorRegistry
    ) -> None:
        self.fault: UnavailableError | None = None
        """Why no rows are taken for now."""
        self.steps = 0
        """Rises with each batch taken and each cell written, which tells a slow worker from a stuck one."""
        self._store, self._limits, self._cache_bytes = store, limits, cache_bytes
        self._lock = threading.Condition()
        self._writing = threading.Lock()
        self._next_commit: Future[None] = Future()
        self._wanted = threading.Event()
        self._closing = False
        self._daily = Throttle(86_400)
        # The streams and the positions that are ahead of the disk.
        self._changed: set[str] = set()
        self._positions: dict[tuple[str, str], Position] = {}
        self._reset()
        self._thread = threading.Thread(target=self._keep_committing, name="commit", daemon=True)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"copulastream_worker_{name}", meaning, ["stream"], registry=registry)

        self._rows = counter("rows", "Rows taken from producers.")
        self._expired = counter("expired_rows", "Rows left out as older than the retention.")
        self._repeats = counter("repeated_batches", "Batches that had been counted already.")
        self._commit_seconds = Histogram(
            "copulastream_worker_commit_duration_seconds", "Time taken to write changes.", registry=registry
        )
        registry.register(OnScrape(self._gauges))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        """Take no more rows, and begin to commit those taken."""
        with self._lock:
            self._closing = True
            self._lock.notify_all()
        self._wanted.set()

    def hurry(self) -> None:
        """Commit at once, since someone waits."""
        self._wanted.set()

    def commit(self) -> None:
        """Return when all that has been taken is durable."""
        with self._lock:
            self.check_open()
            commit = self._next_commit
        self.hurry()
        commit.result()

    def check_open(self) -> None:
        if self._closing:
            raise BusyError("the worker is stopping")
        if (fault := self.fault) is not None:
            raise type(fault)(str(fault))

    def spec(self, name: str) -> Spec | None:
        stream = self._streams.get(name)
        return None if stream is None else stream.open.spec

    def check_spec(self, name: str, spec: Spec) -> None:
        """Refuse a spec that the stream does not have or, for a new stream, that there is no room for."""
        if (own := self.spec(name)) is None:
            self._limits.check("streams", len(self._streams) + 1)
        elif own != spec:
            raise IncompatibleSummaryError(
                f"the stream {name!r} was made with another spec ({'; '.join(own.differences(spec))}); "
                "write to another stream, or use its settings"
            )

    def add(self, name: str, spec: Spec, batch: Batch, sequence: Sequence | None) -> Receipt:
        """Take a checked batch whole, or raise and take none of it."""
        parts, total = split(batch, spec, self._limits), batch.total
        with self._lock:
            self._wait_for_room()
            self.check_spec(name, spec)
            stream = self._streams.get(name) or self._open(name, StreamRecord(spec), 0)
            if sequence is not None:
                position = self._position(name, sequence.producer)
                if not self._is_next(sequence, position or Position()):
                    self._repeats.labels(name).inc()
                    return Receipt(self._next_commit)
            check_rows(stream.total + total)
            prepared = stream.open.prepare(parts)
            new_cells = sum(not self._store.has_cell(name, key) for key in prepared.opened)
            if new_cells:
                self._limits.check("cells", stream.cells + new_cells)
            if sequence is not None:
                position = position or self._admit_producer()
                moved = position._replace(number=sequence.number, checksum=sequence.checksum)
                self._positions[name, sequence.producer] = moved
            try:
                stream.open.add(prepared)
            except Exception as error:
                raise self._break(error) from None
            stream.total += total
            stream.cells += new_cells
            self._streams[name] = stream
            self._changed.add(name)
            self.steps += 1
            self._rows.labels(name).inc(len(batch) - prepared.expired)
            if prepared.expired:
                self._expired.labels(name).inc(prepared.expired)
            return Receipt(self._next_commit, len(batch) - prepared.expired, prepared.expired)

    def knows_job(self, name: str, producer: str, job: Job) -> bool:
        """Whether the job has run here before. If it did so on other terms, this raises."""
        with self._lock:
            position = self._position(name, producer)
        if position is not None:
            check_job(producer, job, position.job_input, position.job_workers)
        return position is not None

    def begin_job(self, name: str, producer: str, job: Job) -> None:
        with self._lock:
            if not self.knows_job(name, producer, job):
                position = self._admit_producer()._replace(job_input=job.input, job_workers=job.workers)
                self._positions[name, producer] = position
        self.commit()

    def expire(self, name: str, horizon: int) -> None:
        """Delete the windows that start before `horizon`, and never make them again."""
        with self._lock:
            if (stream := self._streams.get(name)) and horizon > stream.open.horizon:
                stream.open.horizon = horizon
                self._changed.add(name)

    def discard(self, run: str, name: str) -> None:
        """Forget one run's part in a stream, which an operator has dropped."""
        with self._writing, self._lock:
            is_current, cells = run == self._store.run(name), self._store.count_cells(name)
            self._store.discard(run, name)
            if is_current:
                self._changed.discard(name)
                self._positions = {key: at for key, at in self._positions.items() if key[0] != name}
            if name in self._changed:
                self._streams[name].cells -= cells - self._store.count_cells(name)
            elif record := self._store.streams().get(name):
                self._streams[name] = self._open(name, record, self._store.count_cells(name))
            else:
                self._streams.pop(name, None)
            self._producers = self._store.count_producers()
            self._lock.notify_all()

    def _wait_for_room(self) -> None:
        self.check_open()
        while self._memory() > self._cache_bytes:
            self.hurry()
            self._lock.wait()
            self.check_open()

    def _memory(self) -> int:
        return sum(stream.open.nbytes for stream in list(self._streams.values()))

    def _position(self, name: str, producer: str) -> Position | None:
        return self._positions.get((name, producer)) or self._store.position(name, producer)

    def _is_next(self, sequence: Sequence, position: Position) -> bool:
        if sequence.number > position.number + 1:
            raise ConflictError(
                f"the worker expects batch {position.number + 1} of {sequence.producer!r}, not "
                f"{sequence.number}; was the stream dropped, or the worker restored from a backup?"
            )
        return sequence.number > position.number

    def _admit_producer(self) -> Position:
        self._limits.check("producers", self._producers + 1)
        self._producers += 1
        return Position()

    def _open(self, name: str, record: StreamRecord, cells: int) -> _Stream:
        def load(key: CellKey) -> bytes | None:
            parcel = self._store.cell(self._store.run(name), name, key)
            return None if parcel is None else parcel.summary

        stream = _Stream(OpenCells(record.spec, load), record.total, cells)
        stream.open.horizon = record.horizon
        return stream

    def _reset(self) -> None:
        """Hold just what the disk does."""
        self._streams = {
            name: self._open(name, record, self._store.count_cells(name))
            for name, record in self._store.streams().items()
        }
        self._producers = self._store.count_producers()
        self._changed, self._positions = set(), {}

    def _keep_committing(self) -> None:
        pause, last = _COMMIT_SECONDS, False
        while not last:
            self._wanted.wait(_RECOVERY_SECONDS if self.fault else pause)
            self._wanted.clear()
            last, began = self._closing, time.monotonic()
            with self._writing:
                if self.fault:
                    self._recover()
                else:
                    self._commit()
                self._sweep()
            pause = pause_after(time.monotonic() - began, _COMMIT_SECONDS)

    def _commit(self) -> None:
        with self._lock:
            if self.fault:
                return
            commit, self._next_commit = self._next_commit, Future()
            try:
                streams, cells, positions = self._take_changes()
            except Exception as error:
                return commit.set_exception(self._break(error))
        try:
            expired = {}
            if streams or positions:
                with self._commit_seconds.time():
                    expired = self._store.commit(streams, self._encode(cells), positions)
        except Exception as error:
            return commit.set_exception(self._break(error))
        commit.set_result(None)
        with self._lock:
            for name, count in expired.items():
                self._streams[name].cells -= count
            self._positions = {p: at for p, at in self._positions.items() if positions.get(p) != at}
            make_room((stream.open for stream in self._streams.values()), self._cache_bytes)
            self._lock.notify_all()

    def _take_changes(
        self,
    ) -> tuple[dict[str, StreamRecord], list[tuple[str, CellKey, Encoder]], dict[tuple[str, str], Position]]:
        changed = {name: self._streams[name] for name in self._changed}
        self._changed = set()
        records = {name: StreamRecord(s.open.spec, s.open.horizon, s.total) for name, s in changed.items()}
        cells = [(name, *change) for name, stream in changed.items() for change in stream.open.take_changes()]
        return records, cells, dict(self._positions)

    def _encode(self, cells: list[tuple[str, CellKey, Encoder]]) -> Iterator[tuple[str, CellKey, bytes]]:
        while cells:
            name, key, encode = cells.pop()
            yield name, key, encode()
            self.steps += 1

    def _break(self, error: Exception) -> UnavailableError:
        """Give up all that is not on the disk. Producers still have it, and will send it again."""
        if not isinstance(error, StorageError):
            log.error("discarding the rows since the last commit", exc_info=error)
            error = UnavailableError("the worker failed to summarize a batch; its log has the cause")
        with self._lock:
            self.fault = error
            self._next_commit.set_exception(error)
            self._next_commit = Future()
            self._lock.notify_all()
        return error

    def _sweep(self) -> None:
        """Once a day, forget the producers that have long been silent."""
        if self._daily.allows():
            with suppress(StorageError), self._lock:
                self._producers -= self._store.forget_silent_producers()

    def _recover(self) -> None:
        try:
            self._store.try_writing()
            with self._lock:
                self._reset()
                self.fault = None
        except CopulaStreamError as error:
            log.debug("still taking no rows: %s", error)

    def _gauges(self) -> Iterator[Metric]:
        streams = list(self._streams.items())
        for name, meaning, read in (
            ("cells", "Cells held, on disk or in memory.", lambda stream: stream.cells),
            ("open_cells", "Cells in memory.", lambda stream: len(stream.open)),
            ("open_cell_bytes", "Memory taken by cells.", lambda stream: stream.open.nbytes),
        ):
            family = GaugeMetricFamily(f"copulastream_worker_{name}", meaning, labels=["stream"])
            for stream_name, stream in streams:
                family.add_metric([stream_name], read(stream))
            yield family


def check_job(producer: str, job: Job, earlier_input: str, earlier_workers: str) -> None:
    pairs = {"files or options": (job.input, earlier_input), "workers": (job.workers, earlier_workers)}
    if changed := [what for what, (now, earlier) in pairs.items() if now != earlier]:
        raise ConflictError(
            f"the job {producer.removeprefix('job:')!r} began with other {' and other '.join(changed)}; "
            "restore those to finish it, or give different rows a new name"
        )
