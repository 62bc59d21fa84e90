"""The parts of an aggregator put together, without threads or a network."""

import logging
from collections.abc import Iterable
from contextlib import closing

from copulastream.errors import CopulaStreamError, CorruptSummaryError, LimitExceededError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator import drops
from copulastream_server.aggregator.admission import Admission, Outcome
from copulastream_server.aggregator.intake import Header, Push
from copulastream_server.aggregator.reading import Reader
from copulastream_server.aggregator.retention import Retention
from copulastream_server.aggregator.roster import Refusal, Roster
from copulastream_server.aggregator.store import Store
from copulastream_server.aggregator.views import Views
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link import Link
from copulastream_server.link.courier import REFUSALS
from copulastream_wire.errors import StreamDroppedError

log = logging.getLogger(__name__)

DEFAULT_CACHE_BYTES = 512 * 2**20
_COLD_SECONDS = 600.0


class Aggregator:
    """Takes pushes into a state folder, and keeps merged views of them. `link` is set for a site."""

    def __init__(
        self,
        folder: StateFolder,
        limits: Limits,
        retention: Retention | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        self.store = Store(folder, limits)
        self.roster = Roster(self.store)
        self.reader = Reader(self.store, cache_bytes * 3 // 4)
        self.views = Views(self.reader, self.roster, cache_bytes // 4)
        self.link: Link | None = None
        self.stored_cells = self.received_bytes = 0
        self._retention = retention or Retention()
        self._merged_soon: set[str] = set()
        self.expire()

    def receive(self, header: Header, cells: Iterable[pb.CellState], run: str | None) -> Outcome:
        """Check and store a push, unless it names a run that is not the current one."""
        if run not in (None, self.store.run):
            return Outcome()
        self.roster.hear(header.sender)
        try:
            return self._receive(header, cells, run)
        except REFUSALS as error:
            # Whoever uploads is told at once. Others' rows may be missed by people who never hear of it.
            # A worker's answer to the drop of a stream is to delete it, so that refusal does not stand.
            discards = isinstance(error, StreamDroppedError) and header.checkpoint is None
            if not (header.is_upload or discards):
                omits_rows = isinstance(error, LimitExceededError | CorruptSummaryError)
                self._refuse(header, Refusal(str(error), _runs(header, run), omits_rows=omits_rows))
            raise

    def drop(self, sender: str, stream: str, *, undo: bool = False) -> drops.Dropped:
        if undo:
            dropped = drops.undo_drop(self.store, sender, stream)
        elif sender:
            dropped = drops.drop_sender(self.store, sender, stream, self.roster.senders())
        else:
            dropped = drops.drop_stream(self.store, stream)
            self.views.withdraw(stream)
        what = " from ".join(filter(None, (sender, stream)))
        log.info(
            "%s %s: %d senders, %d rows",
            "let back in" if undo else "dropped",
            what,
            len(dropped.senders),
            dropped.rows,
        )
        try:
            self.roster.forget(dropped.senders)
        except CopulaStreamError as error:
            log.warning("dropped senders stay listed for now: %s", error)
        self._publish_all()
        return dropped

    def retire(self, sender: str) -> drops.Dropped:
        """Keep a sender's rows, and stop expecting more."""
        self.roster.retire(senders := drops.find_senders(self.store, sender, self.roster.senders()))
        self._publish_all()
        log.info("retired %s", sender)
        return drops.Dropped(senders)

    def expire(self) -> None:
        """Delete the windows that the retention no longer reaches."""
        for stream, info in self.store.streams.items():
            if (horizon := self._retention.horizon(stream, info.spec)) is not None:
                self.expire_before(stream, horizon)

    def expire_before(self, stream: str, horizon: int) -> None:
        info = self.store.streams.get(stream)
        if info is None or not info.spec.windows or (info.horizon is not None and info.horizon >= horizon):
            return
        # Cells that were refused may have expired themselves, or may now find room.
        refused = any(stream in presence.refusals for presence in self.roster.senders().values())
        self.store.expire(stream, info.spec, horizon, renew_run=refused)
        self.views.publish(stream, wait=False)

    def tidy(self) -> None:
        """Let cold cells and views leave memory."""
        self.views.tidy(_COLD_SECONDS)
        self.reader.tidy(_COLD_SECONDS)
        self._merged_soon = self.views.in_use()

    def _publish_all(self) -> None:
        for stream in self.store.streams:
            self.views.publish(stream, wait=False)

    def _receive(self, header: Header, cells: Iterable[pb.CellState], run: str | None) -> Outcome:
        with self.store.folder.snapshot() as db:
            drops.check_not_dropped(db, header.stream, header.sender.id)  # Before the work of decoding.
        if header.spec is not None:
            self.store.check_spec(header.stream, header.spec)
        if (spec := header.spec or self.store.spec(header.stream)) is None:
            # A site has dropped a stream that is not here. Its states still on their way must not make it.
            with self.store.write() as write:
                write.renews_run = True
            return Outcome()
        with closing(Push(header, spec, self.store.folder.path, self.store.limits)) as push:
            for cell in cells:
                push.add(cell)
            with self.store.write() as write:
                if run not in (None, self.store.run):
                    return Outcome()
                outcome = Admission(self.store, write, push).run(self._retention.horizon(header.stream, spec))
                self.stored_cells += len(outcome.stored)
                self.received_bytes += push.stored_bytes
        if outcome.is_news:
            self._note(push, outcome, run)
        return outcome

    def _note(self, push: Push, outcome: Outcome, run: str | None) -> None:
        header, stream, sender = push.header, push.header.stream, push.header.sender.id
        taken = {a.key: a.version for place, a in enumerate(push.arrivals) if place not in outcome.refused}
        self.roster.accept(sender, stream, taken)
        if outcome.refused:
            cells = {push.arrivals[place].key: push.arrivals[place].version for place in outcome.refused}
            _, message = next(iter(outcome.refused.values()))
            self._refuse(header, Refusal(message, _runs(header, run), cells, omits_rows=True))
        if self.link is not None or stream in self._merged_soon:
            for contribution, arrival in outcome.stored.items():
                if arrival.cell is not None:
                    self.reader.offer(stream, arrival.key, sender, contribution, arrival.cell)

    def _refuse(self, header: Header, refusal: Refusal) -> None:
        if self.roster.refuse(header.sender.id, header.stream, refusal):
            log.warning("refusing %s from %s: %s", header.stream, header.sender.id, refusal.message)


def _runs(header: Header, run: str | None) -> tuple[str, str]:
    return run or "", header.sender.site_run
