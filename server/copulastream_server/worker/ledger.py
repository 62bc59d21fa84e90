"""Where a row comes to count exactly once.

A batch stages its rows and moves its producer's position together, under one lock. A commit takes both
under that lock, and they become visible in one transaction. So whatever state a crash leaves on the
disk, a producer's position there says exactly which of its batches the cells hold. If a commit fails,
memory is reset to that state too, just as a crash would have done.
"""

import threading
import time
from collections.abc import Collection
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from copulastream.cells import history
from copulastream.cells.batch import Batch
from copulastream.cells.labels import Spellings
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.staging import locate
from copulastream.cells.widening import widen_batch
from copulastream.cells.windows import NO_TIME
from copulastream.errors import CopulaStreamError, IncompatibleSummaryError
from copulastream.merging import check_rows
from copulastream.v1.worker_pb2 import Sequence
from copulastream_server.link.erasure import Erasure
from copulastream_server.link.horizon import Horizon
from copulastream_server.worker.census import Census, without_expired
from copulastream_server.worker.host import Host
from copulastream_server.worker.pending import PendingRows
from copulastream_server.worker.producers import Positions, Touches
from copulastream_server.worker.pruning import Pruner
from copulastream_server.worker.store import Changes, StreamRecord
from copulastream_server.worker.timing import COMMIT_SECONDS, CommitTimer
from copulastream_wire.errors import BusyError, StorageError

_REST_SECONDS = 0.5
"""How long a stream takes no rows after a failure, so that one that lasts is not repeated at full speed."""
_MOST_KEYS = 100_000
"""A stage with more cells is committed before it takes another batch, which bounds the last transaction."""


class Stored(NamedTuple):
    """Where committed rows are: the run, and the version that the aggregator needs in order to count them."""

    run: str
    version: int


class Receipt(NamedTuple):
    """The rows that a batch added and left out. They are durable once `commit` has a result."""

    ledger: "Ledger"
    commit: Future[Stored]
    keys: Collection[CellKey]
    rows: int = 0
    expired: int = 0
    is_repeat: bool = False


class _Taken(NamedTuple):
    """What one commit has taken from the ledger."""

    result: Future[Stored]
    record: StreamRecord
    changes: Changes


class Ledger:
    """One stream of a worker. A thread of its own commits while there is anything to commit.

    `_lock` guards all fields. That thread does its slow work without the lock, as `PendingRows` allows.
    """

    def __init__(self, name: str, record: StreamRecord, host: Host) -> None:
        self.name = name
        self._host, self._store = host, host.store
        self._lock = threading.Condition()
        self._timer = CommitTimer()
        self._working = threading.Lock()  # The commit's thread holds it while it changes the stored cells.
        self._altering = threading.Lock()  # While it is held, no batch is taken.
        self._rekeying = threading.Lock()  # It is held while the disk has a later spec than the record.
        self._thread: threading.Thread | None = None
        self._record = self._committed = record
        self._stored = Stored(self._store.run(name), 0)
        self._expired_before = NO_TIME
        self._pruner = Pruner(self._store, name, self._close)
        self._to_erase: list[tuple[Erasure, Future[tuple[int, bool]]]] = []
        self._touches = Touches()
        self._spellings = Spellings(lambda: host.store.cells.labels(name))
        self._failure: CopulaStreamError | None = None
        self._resting_until = 0.0
        self._dropped: CopulaStreamError | None = None
        self._reset()

    @property
    def spec(self) -> Spec:
        return self._record.spec

    @property
    def stored_spec(self) -> Spec:
        """The spec, which is no older than any key that has been read from the disk before."""
        with self._rekeying:
            return self.spec

    @property
    def record(self) -> StreamRecord:
        return self._record

    @property
    def cells(self) -> int:
        with self._lock:
            return self._census.count()

    @property
    def open_cells(self) -> tuple[int, int]:
        """How many cells are in memory, and their bytes."""
        cells = self._pending.open
        return len(cells), cells.nbytes

    @property
    def nbytes(self) -> int:
        return self._pending.nbytes

    def check_spec(self, spec: Spec) -> None:
        if not history.stands_for(self.spec, spec):
            differences = "; ".join(self.spec.differences(spec))
            raise IncompatibleSummaryError(
                f"the stream {self.name!r} was made with another spec ({differences}); "
                "write to another stream, or use its settings"
            )

    def check_not_dropped(self) -> None:
        if self._dropped is not None:
            raise _anew(self._dropped)

    def add(self, sent_as: Spec, batch: Batch, sequence: Sequence | None) -> Receipt:
        """Take a checked batch of any form of the stream's spec whole, or raise and take none of it."""
        receipt = None
        while receipt is None:
            with self._rekeying:
                spec, spellings = self.spec, self._spellings
            wide = widen_batch(batch, sent_as, spec) if spec.earlier else batch
            receipt = self._add(spec, wide.spelled(spellings), sequence)
        return receipt

    def _add(self, spec: Spec, batch: Batch, sequence: Sequence | None) -> Receipt | None:
        """None means that the spec has changed meanwhile."""
        located = locate(spec, batch)
        self._host.limits.check("batch_cells", len(located.keys) * len(spec.pairs))
        with self._lock:
            self._wait_for_room()
            if self.spec is not spec:
                return None
            if sequence is not None and not self._positions.is_next(sequence):
                return Receipt(self, self._schedule(), located.keys, is_repeat=True)
            is_newcomer = sequence is not None and self._positions.is_newcomer(sequence)
            check_rows(total := self._record.total + batch.total)
            if rolled := self._record.rolled:
                located = located._replace(keys=[rolled.place(self.spec.windows, k) for k in located.keys])
            located, expired = without_expired(located, self._record.horizon)
            self._census.admit(located.keys)
            try:
                self._pending.add(self._stored.run, located)
            except Exception as error:
                raise _anew(self._fail_soon(error)) from None
            if sequence is not None:
                self._positions.advance(sequence, is_new=is_newcomer)
                self._touches.add(sequence, located.keys)
            self._record = self._record._replace(total=total)
            self._host.note_step()
            if self._pending.should_drain:
                self._timer.nudge()
            return Receipt(self, self._schedule(), located.keys, len(batch) - expired, expired)

    def hurry(self) -> None:
        """Commit at once, since someone waits."""
        self._timer.hurry()

    def commit(self) -> None:
        """Return when all that has been taken is durable."""
        with self._lock:
            self._check_open()
            commit = self._schedule()
        self.hurry()
        commit.result()

    def touched(self, producer: str, after: int, keys: Collection[CellKey]) -> list[CellKey] | None:
        with self._lock:
            return self._touches.among(producer, after, keys)

    def expire(self, horizon: int) -> None:
        """Delete the windows that start before `horizon`, and never make them again."""
        with self._lock:
            horizon = Horizon(horizon).keeping(self._record.rolled, self.spec).start
            if horizon > self._expired_before and self._dropped is None:
                if horizon > self._record.horizon:
                    self._record = self._record._replace(horizon=horizon)
                self._schedule()

    def roll_up(self, rolled: Rolled) -> None:
        """File later rows of these windows in their long cells, and merge the short ones by and by."""
        with self._lock:
            if self._dropped is None:
                rolled |= self._record.rolled
                horizon = Horizon(self._record.horizon).clear_of(rolled, self.spec).start
                self._record = self._record._replace(rolled=rolled, horizon=horizon)
                self._schedule()

    def erase(self, erasure: Erasure) -> tuple[int, bool]:
        """Commit, and delete the erasure's cells. Gives their rows, and whether a roll-up has kept some."""
        done: Future[tuple[int, bool]] = Future()
        with self._lock:
            self._to_erase.append((erasure, done))
            self._schedule()
        self.hurry()
        return done.result()

    def hold_rows(self, holds: bool) -> None:
        with self._lock:
            if holds != self.spec.hold_rows and self._dropped is None:
                self._record = self._record._replace(spec=self.spec.holding(holds))
                self._pending.spec = self.spec
                self._schedule()

    def follow(self, told: Spec) -> None:
        """Take on the alterations that the aggregator's spec has been through. Batches wait meanwhile."""
        if history.reconciled(spec := self.spec, told, with_accuracy=True) is spec:
            return
        try:
            with self._altering:
                self.commit()
                with self._working, self._lock, self._rekeying:
                    self.check_not_dropped()
                    self._alter(history.reconciled(self.spec, told, with_accuracy=True))
        finally:
            with self._lock:
                self._lock.notify_all()

    def between_commits(self) -> AbstractContextManager[object]:
        """A block during which no cell of the stream is committed, expired, rolled up or erased."""
        return self._working

    def close_cold_cells(self) -> None:
        share = self._host.share_to_keep()
        with self._lock:
            self._pending.close_cold_cells(share)

    def abandon(self, error: Exception) -> None:
        """Treat `error` as if a commit had met it, and return when that has been dealt with."""
        with self._lock:
            if self._dropped is None:
                self._fail_soon(error)
                self._lock.wait_for(lambda: self._error is None)

    def drop(self, reason: CopulaStreamError) -> None:
        """Give up what is not on the disk, and take no more. No commit is under way once this returns."""
        with self._lock:
            self._dropped = reason
            self._lock.notify_all()
        self.finish()

    def finish(self) -> None:
        """Wait until all that was taken has been committed. The host must be refusing rows already."""
        while True:
            with self._lock:
                if (thread := self._thread) is None:
                    return
            self.hurry()
            thread.join(0.05)

    def _alter(self, spec: Spec) -> None:
        """All rows are on the disk, so what memory has under the old spec can simply go."""
        self._store.alter_stream(self.name, self.spec, spec)
        self._record, self._committed = self._record._replace(spec=spec), self._committed._replace(spec=spec)
        self._spellings = Spellings(lambda: self._store.cells.labels(self.name))
        self._touches, self._pruner = Touches(), Pruner(self._store, self.name, self._close)
        self._forget_cells()
        self._schedule()

    def _forget_cells(self) -> None:
        self._pending = PendingRows(self.spec, self._store.cells, self.name)
        self._recount()

    def _reset(self) -> None:
        """Hold just what the disk does. The spec and the horizon stay, since they came from upstream."""
        self._record = self._record._replace(total=self._committed.total)
        self._forget_cells()
        self._positions = Positions(self._store, self.name, self._host.limits)
        self._next_commit: Future[Stored] | None = None
        self._committing: Future[Stored] | None = None
        self._error: Exception | None = None  # A failure that the commit's thread has yet to deal with.

    def _check_open(self) -> None:
        self.check_not_dropped()
        self._host.check_open()
        if self._error is not None:
            raise BusyError(f"the worker is recovering from a failure in the stream {self.name!r}")
        if self._failure is not None and time.monotonic() < self._resting_until:
            raise _anew(self._failure)

    def _wait_for_room(self) -> None:
        """A stream waits only for its own commits, so that each can exceed the cache by one batch at most."""
        self._check_open()
        while True:
            if self._altering.locked() or (self._next_commit is not None and self._is_full()):
                self.hurry()
            elif self._pending.must_drain:
                self._timer.nudge()
            else:
                return
            self._lock.wait()
            self._check_open()

    def _is_full(self) -> bool:
        return (
            self._pending.stage.nbytes > self._host.cache_bytes / 4
            or len(self._pending.stage.keys) > _MOST_KEYS
            or self._host.share_to_keep() < 1
        )

    def _schedule(self) -> Future[Stored]:
        """The next commit, which is now sure to come."""
        if self._next_commit is None:
            self._next_commit = Future()
        if self._thread is None:
            self._thread = threading.Thread(target=self._keep_committing, name="commit", daemon=True)
            self._thread.start()
        return self._next_commit

    def _fail_soon(self, error: Exception) -> CopulaStreamError:
        """Leave a failure to the commit's thread, since memory cannot be reset under a commit."""
        self._error = error
        self._schedule()
        self.hurry()
        return BusyError(f"the worker failed to take a batch of {self.name!r}; its log has the cause")

    def _keep_committing(self) -> None:
        self._timer.rest()
        while True:
            is_due = self._timer.wait()
            with self._lock:
                if self._next_commit is None:
                    self._thread = None
                    return
                horizon = self._record.horizon
            with self._working:
                began = time.monotonic()
                try:
                    if not is_due:
                        self._drain()
                        continue
                    self._commit()
                except Exception as error:
                    self._give_up(error)
                self._erase_what_is_due()
                if horizon > self._expired_before and self._dropped is None:
                    self._delete_expired(horizon)
                worked = time.monotonic() - began
                if self._pruner.has_cells_to_merge(self._committed):
                    self._merge_for_a_while()
                self._timer.rest(worked)

    def _drain(self) -> None:
        with self._lock:
            if not self._pending.should_drain:
                return
            self._pending.begin_drain()
            self._lock.notify_all()
        rest = self._pending.drain(self._stored.run)
        with self._lock:
            self._pending.end_drain(rest)

    def _commit(self) -> None:
        began, taken, (run, version) = time.monotonic(), self._take(), self._stored
        # Each batch replaces the record, so if it is the same object, there is nothing to write.
        if taken.record is not self._committed:
            with self._store.cells.draft(self.name, run) as draft:
                self._pending.write(draft, self._note_cell, self._host.share_to_keep)
                version = self._store.commit(draft, taken.record, taken.changes, version)
            self._host.note_commit(self.name, time.monotonic() - began)
        with self._lock:
            self._committed, self._stored = taken.record, Stored(run, version)
            self._committing = None
            self._pending.end_commit()
            self._positions.settle()
            self._census.note_commit(self._pending.stage.keys)
            self.close_cold_cells()
            self._lock.notify_all()
        taken.result.set_result(self._stored)

    def _take(self) -> _Taken:
        with self._lock:
            self.check_not_dropped()
            if self._error is not None:
                raise self._error
            assert self._next_commit is not None
            taken = _Taken(self._next_commit, self._record, self._positions.take())
            self._committing, self._next_commit = taken.result, None
            self._pending.begin_commit(self._stored.run)
            self._lock.notify_all()
            return taken

    def _note_cell(self) -> None:
        self.check_not_dropped()
        self._host.note_step()

    def _give_up(self, error: Exception) -> None:
        """Give up all that is not on the disk. Producers still have it, and will send it again."""
        failure = self._dropped or self._host.note_failure(self.name, error)
        with self._lock:
            waiting = [self._committing, self._next_commit]
            self._failure, self._resting_until = failure, time.monotonic() + _REST_SECONDS
            if (run := self._store.run(self.name)) != self._stored.run:
                self._stored = Stored(run, 0)
            self._reset()
            self._lock.notify_all()
        for commit in filter(None, waiting):
            commit.set_exception(failure)

    def _erase_what_is_due(self) -> None:
        with self._lock:
            due, self._to_erase = self._to_erase, []
        for erasure, done in due:
            try:
                done.set_result(self._pruner.erase(erasure, self._record))
            except Exception as error:
                done.set_exception(error)
            self._recount()

    def _close(self, keys: Collection[CellKey]) -> None:
        with self._lock:
            self._pending.open.close(keys)

    def _recount(self) -> None:
        with self._lock:
            self._census = Census(self._store.cells, self.name, self._host.limits)

    def _delete_expired(self, horizon: int) -> None:
        """This follows the commit of all rows that were taken under an earlier horizon."""
        with suppress(StorageError):
            with self._lock:
                self._census.count()
            deleted = self._store.cells.expire(self.name, horizon)
            with self._lock:
                self._census.note_expired(deleted)
                self._expired_before = horizon

    def _merge_for_a_while(self) -> None:
        """Merge some short cells of rolled-up windows. If more are left, another commit is sure to come."""
        until = time.monotonic() + COMMIT_SECONDS

        def goes_on() -> bool:
            with self._lock:
                self._check_open()
                if is_late := time.monotonic() > until:
                    self._schedule()
                return not is_late

        if self._pruner.merge(self._committed, goes_on):
            self._recount()


def _anew(error: CopulaStreamError) -> CopulaStreamError:
    """A copy of an error that several threads raise, so that each has its own traceback."""
    return type(error)(str(error))
