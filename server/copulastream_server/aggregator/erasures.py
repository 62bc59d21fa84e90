"""Erasing cells of a stream here, and keeping track of the senders that have yet to do the same.

Recording an erasure renews the aggregator's run. That shuts out every push that was prepared before it,
and makes each sender call Sync, which tells it of the erasure. A sender applies what it is told before
it pushes in the new run. So whatever is pushed in that run holds only rows that came later.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress

from copulastream.cells.selection import Selection
from copulastream.cells.spec import unknown_name
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.state import MAX_ROWS
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.index import Index
from copulastream_server.aggregator.presence import Presence
from copulastream_server.aggregator.roster import Roster
from copulastream_server.aggregator.store import Reads, Store
from copulastream_server.limits import check_name
from copulastream_server.link.erasure import Erasure, Stage
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_server.logs import Throttle
from copulastream_wire.errors import BusyError, StorageError

log = logging.getLogger(__name__)

MOST_NAMED = 100
"""How many of the senders that an erasure waits for are named."""
_MOST_BYTES = 2**16
_CELLS_AT_ONCE = 250
_QUIET_SECONDS = 60.0
_RETRY_SECONDS = 10.0


class Erasures:
    """Any thread may call. `_finishing` lets one at a time delete, and `_scrubbing` one at a time scrub."""

    def __init__(
        self,
        store: Store,
        roster: Roster,
        index: Index,
        publish: Callable[[str], object],
        stopping: threading.Event,
    ) -> None:
        self._store, self._roster, self._index = store, roster, index
        self._publish, self._stopping = publish, stopping
        self.peers: Callable[[], Mapping[str, bool]] = dict
        """Gives the name of each other replica, and whether it can be reached."""
        self._finishing, self._scrubbing = threading.Lock(), threading.Lock()
        self._retries = Throttle(_RETRY_SECONDS)

    def count(self, stream: str, selection: Selection) -> int:
        """The rows that erasing `selection` would take from answers. It refuses what cannot be erased."""
        state = self._index.state(stream)
        if not selection.where and selection.since is None and selection.until is None:
            raise InvalidInputError(
                "name labels or a range of windows to erase; `drop` deletes a whole stream"
            )
        for name, _ in selection.where:
            if name not in state.info.spec.by:
                raise unknown_name("label", name, state.info.spec.by)
        exact = Selection(selection.where, selection.since, selection.until)
        return sum(
            state.entries[key].n for key in exact.filter(state.info.spec, state.entries, state.info.rolled)
        )

    def order(self, id: str, stream: str, selection: Selection) -> int:
        """Erase `selection` here, unless this id has done so before, and give the rows that went."""
        with self._store.read() as reads:
            rows = reads.erased_rows(id)
        if rows is None:
            rows = self.count(stream, selection)
            erasure = Erasure(id, stream, selection.where, selection.since, selection.until, time.time())
            if (size := erasure.encode().ByteSize()) > _MOST_BYTES:
                raise LimitExceededError(
                    f"an erasure names at most {_MOST_BYTES:,} bytes of labels, not {size:,}"
                )
            self._store.limits.check("erasures", len(self.ids()) + 1)
            self._record(erasure, rows)
        self.finish_deleting()
        return rows

    def learn(self, erasures: Iterable[Erasure]) -> None:
        """Apply the erasures of an upstream or a peer. Their cells are gone when this returns."""
        for erasure in erasures:
            self._record(erasure, 0)
        self.finish_deleting()

    def ids(self, stage: Stage | None = None) -> set[str]:
        with self._store.read() as reads:
            return reads.erasure_ids(stage)

    def finish_deleting(self) -> None:
        """Delete, in small transactions, the cells of each erasure that is not through with that."""
        with self._finishing:
            with self._store.read() as reads:
                unfinished = reads.erasures_at(Stage.DELETING)
            for erasure in unfinished:
                self._delete(erasure)

    def do_chores(self) -> None:
        """Finish what a stop or a fault has left, and make deleted rows unreadable."""
        with suppress(BusyError):
            self.finish_deleting()
        with self._scrubbing:
            with self._store.read() as reads:
                deleted = reads.erasures_at(Stage.DELETED)
            if deleted and self._retries.allows():
                try:
                    self._store.folder.scrub()
                except StorageError as error:
                    log.warning("erased rows may still be readable, and this is tried again: %s", error)
                    return
                with self._store.write(freeing=True) as writes:
                    for erasure in deleted:
                        writes.advance_erasure(erasure.id, Stage.UNREADABLE)
                self._retries = Throttle(_RETRY_SECONDS)

    def hear(self, sender: Sender, request: pb.HeartbeatRequest) -> set[str]:
        """Take in a heartbeat, and give the streams whose erasures its sender has yet to hear of."""
        with self._store.read() as reads:
            streams = {stream for stream, _ in reads.awaited(sender.process)}
            losses = [
                each for each in _reported(sender, request) if not reads.drop_of(each.stream, sender.id)
            ]
        self.note_losses(losses)
        if request.synced_run != self._store.run:
            return streams
        erasing = {stream for stream, report in request.reports.items() if report.erasing}
        if self._roster.losses and not sender.stopped:
            self._settle_doubts(sender, erasing, request.synced_run)
        if done := streams - erasing:
            with self._store.write(freeing=True) as writes:
                # Only under the store's lock is the run sure to be the one that follows the last erasure.
                if request.synced_run == self._store.run:
                    writes.stop_awaiting(sender.process, done)
        return set()

    def note_losses(self, losses: Collection[pb.Loss]) -> None:
        """Record the losses that a worker or a peer reports, as far as they are news."""
        if not losses:
            return
        with self._store.read() as reads:
            known = {(each.stream, each.erasure, each.sender): each for each in reads.losses()}
        pairs = ((each, known.get((each.stream, each.erasure, each.sender), pb.Loss())) for each in losses)
        if news := [each for each, old in pairs if each.state > old.state or each.rows > old.rows]:
            with self._store.write(freeing=True) as writes:
                writes.record_losses(news)
            self._roster.read_losses()

    def give_up_losses(self, senders: Iterable[str], stream: str = "") -> None:
        """Stop reporting the losses of these senders, in one stream or in all."""
        processes = {each for id in senders for each in (id, Sender(id).process)}
        with self._store.read() as reads:
            losses = [
                each for each in reads.losses() if each.sender in processes and stream in ("", each.stream)
            ]
        for each in losses:
            each.state = pb.LOSS_STATE_GIVEN_UP
        self.note_losses(losses)

    def losers(self) -> set[str]:
        """The senders that have lost rows to an erasure. A worker is named without its run."""
        with self._store.read() as reads:
            return {each.sender for each in reads.losses()}

    def hear_peer(self, name: str, unreadable: Iterable[str]) -> None:
        """Learn which erasures another replica is through with."""
        with self._store.read() as reads:
            streams = {stream for stream, _ in reads.awaited(name)}
        if streams:
            with self._store.write(freeing=True) as writes:
                writes.stop_awaiting(
                    name, streams - {each.stream for each in writes.erasures_besides(unreadable)}
                )

    def waiting(self) -> dict[str, list[str]]:
        """For each stream, the servers whose folders may still hold erased rows: here, at peers and below."""
        with self._store.read() as reads:
            awaited = reads.awaited()
            own = {each.stream for each in reads.erasures_at(Stage.DELETING, Stage.DELETED, Stage.BLOCKED)}
        names = {stream: {f"aggregator/{self._store.folder.id}"} for stream in own}
        senders, peers = self._roster.senders() if awaited else {}, self.peers()
        retired = {Sender(id).process for id, each in senders.items() if each.retired}
        retired -= {Sender(id).process for id, each in senders.items() if not each.retired}
        for stream, process in awaited:
            if process not in retired and (process in peers or not process.startswith("peer/")):
                report = senders[process].reports.get(stream) if process in senders else None
                names.setdefault(stream, set()).update(
                    report.erasing if report and report.erasing else [process]
                )
        return {stream: sorted(each)[:MOST_NAMED] for stream, each in names.items()}

    def wait(self, stream: str, seconds: float) -> list[str]:
        """Wait while a server that is running has yet to erase, and give all that have yet to."""
        deadline = time.monotonic() + seconds
        while (waiting := self.waiting().get(stream, [])) and time.monotonic() < deadline:
            since = time.time() - _QUIET_SECONDS
            live = {Sender(id).process for id, heard in self._roster.running().items() if heard > since}
            live.update(name for name, is_reachable in self.peers().items() if is_reachable)
            with self._store.read() as reads:
                is_worth_it = f"aggregator/{self._store.folder.id}" in waiting or any(
                    name == stream and process in live for name, process in reads.awaited()
                )
            if not is_worth_it or self._stopping.wait(0.05):
                break
        return waiting

    def doubts(self) -> list[str]:
        return [
            f"erased rows of {stream} may still be in the state folders of {', '.join(names)}; each"
            " erases them when it is back, and its log says if it cannot"
            for stream, names in sorted(self.waiting().items())
        ]

    def _settle_doubts(self, sender: Sender, erasing: Collection[str], synced_run: str) -> None:
        """End the doubts that a running sender can speak to, now that it has heard of every erasure.

        The run that pushed the deleted rows still has them, or has reported their loss itself. A later run
        cannot vouch for them, since it may have started from an older backup.
        """
        with self._store.read() as reads:
            doubts = [
                each
                for each in reads.losses()
                if each.state == pb.LOSS_STATE_IN_DOUBT
                and Sender(each.sender).process == sender.process
                and each.stream not in erasing
            ]
        if not doubts:
            return
        with self._store.write(freeing=True) as writes:
            if synced_run == self._store.run:
                writes.forget_doubts(sender.id, {each.stream for each in doubts})
                for each in doubts:
                    each.state = pb.LOSS_STATE_LOST
                writes.record_losses([each for each in doubts if each.sender != sender.id])
        self._roster.read_losses()

    def _record(self, erasure: Erasure, rows: int) -> None:
        senders = self._roster.senders()
        with self._store.write(freeing=True) as writes:
            if writes.erased_rows(erasure.id) is not None:
                return
            holders = {each.sender for each in writes.holdings_in(erasure.stream)}
            holders.update(
                id for id, each in senders.items() if erasure.stream in (*each.accounts, *each.refusals)
            )
            # Uploads and Kafka partitions have no folder. Their only lasting state is the one here.
            kinds = SenderKind.WORKER, SenderKind.SITE
            processes = {Sender(id).process for id in holders if Sender(id).kind in kinds}
            writes.record_erasure(erasure, rows, processes.union(self.peers()))
            writes.renew_run()

    def _delete(self, erasure: Erasure) -> None:
        """Pushes to the stream wait meanwhile, so after a crash this can simply begin again."""
        stream, last_cell, is_blocked = erasure.stream, 0, False
        is_late = erasure.is_overdue
        while last_cell >= 0:
            if self._stopping.is_set():
                raise BusyError("the aggregator is stopping, and will finish erasing when it is back")
            with self._store.read() as reads:
                info, cells = reads.stream(stream), reads.cells_after(stream, last_cell, 4 * _CELLS_AT_ONCE)
            inside, cut = erasure.sort(info.spec, info.rolled, cells.values()) if info else (set(), set())
            doomed = [id for id, key in cells.items() if key in inside][:_CELLS_AT_ONCE]
            last_cell = doomed[-1] if len(doomed) == _CELLS_AT_ONCE else max(cells, default=-1)
            is_blocked |= bool(cut)
            if doomed:
                senders = self._roster.senders()
                with self._store.write(freeing=True) as writes:
                    if is_late:
                        writes.record_losses(_later_rows(writes, erasure, doomed, senders), adding=True)
                    writes.delete_cells(stream, {id: cells[id] for id in doomed})
                self._roster.read_losses()
        self._roster.note_erased(stream)
        with self._store.write(freeing=True) as writes:
            stage = Stage.BLOCKED if is_blocked else Stage.DELETED if info else Stage.UNREADABLE
            writes.advance_erasure(erasure.id, stage)
            writes.renew_run()
        if info is not None:
            self._publish(stream)
            log.info("erased cells of %s (erasure %s)", stream, erasure.id)
        if is_blocked:
            log.error("some rows to erase from %s lie in windows that are rolled up here, and stay", stream)


def _later_rows(
    reads: Reads, erasure: Erasure, cells: list[int], senders: Mapping[str, Presence]
) -> list[pb.Loss]:
    """The losses that deleting these cells may cause. A worker or a site may still have its own rows."""
    running: dict[str, dict[str, float]] = defaultdict(dict)
    for id, each in senders.items():
        if not each.stopped:
            running[Sender(id).process][id] = each.first_heard
    losses = []
    for id, rows, pushed_at in reads.rows_changed_after(cells, erasure.ordered_at):
        has_folder = SenderKind.of(id) in (SenderKind.WORKER, SenderKind.SITE)
        state = pb.LOSS_STATE_IN_DOUBT if has_folder else pb.LOSS_STATE_LOST
        sender = _pusher(id, pushed_at, running[Sender(id).process])
        losses.append(
            pb.Loss(stream=erasure.stream, erasure=erasure.id, sender=sender, rows=rows, state=state)
        )
    return losses


def _pusher(id: str, pushed_at: float, running: Mapping[str, float]) -> str:
    """The run of a worker that pushed a cell of the run `id`, if it still runs, and otherwise `id`.

    A worker also pushes the cells of its ended runs. `running` says when each live one was first heard.
    """
    earlier = [run for run, first_heard in running.items() if first_heard <= pushed_at]
    return id if id in running else max(earlier, key=running.__getitem__, default=id)


def _reported(sender: Sender, request: pb.HeartbeatRequest) -> list[pb.Loss]:
    return [
        pb.Loss(
            stream=stream,
            erasure=check_name(id, "erasure"),
            sender=sender.process,
            rows=min(rows, MAX_ROWS),
            state=pb.LOSS_STATE_LOST,
        )
        for stream, report in request.reports.items()
        for id, rows in report.erased_late.items()
    ]
