"""The parts of an aggregator put together, without threads or a network."""

import logging
from collections.abc import Iterable
from contextlib import closing

from copulastream.errors import CopulaStreamError, CorruptSummaryError, LimitExceededError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator import drops
from copulastream_server.aggregator.admission import Admission, Outcome
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.index import Index
from copulastream_server.aggregator.intake import Header, Push
from copulastream_server.aggregator.merges import Merger
from copulastream_server.aggregator.retention import Retention
from copulastream_server.aggregator.roster import Refusal, Roster
from copulastream_server.aggregator.store import Store
from copulastream_server.aggregator.supplies import Supplies
from copulastream_server.aggregator.views import Views
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link import Link
from copulastream_server.link.courier import REFUSALS
from copulastream_server.link.horizon import Horizon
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
        self.cache = Cache(cache_bytes)
        self.index, self.merger = Index(self.store), Merger(self.cache)
        supplies = Supplies(self.index, self.merger, self.roster, self.cache, limits)
        self.views = Views(self.store, supplies, self.cache)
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
            # The roster shows a refusal to those who query. Two kinds need no showing: whoever uploads
            # gets the error, and a worker deletes a dropped stream as soon as it is told.
            discards = isinstance(error, StreamDroppedError) and header.checkpoint is None
            if not (header.is_upload or discards):
                omits_rows = isinstance(error, LimitExceededError | CorruptSummaryError)
                self._refuse(header, Refusal(str(error), _runs(header, run), omits_rows=omits_rows))
            raise

    def drop(self, sender: str, stream: str, *, undo: bool = False) -> drops.DropOutcome:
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

    def retire(self, sender: str) -> drops.DropOutcome:
        """Keep a sender's rows, and stop expecting more."""
        self.roster.retire(senders := drops.find_senders(self.store, sender, self.roster.senders()))
        self._publish_all()
        log.info("retired %s", sender)
        return drops.DropOutcome(senders)

    def expire(self) -> None:
        """Delete the windows that the retention no longer reaches."""
        for stream, info in self.store.streams.items():
            self.expire_before(stream, self._retention.horizon(stream, info.spec).start)

    def expire_before(self, stream: str, start: int) -> None:
        """Delete the windows before `start`, for good: a horizon never moves back."""
        info, horizon = self.store.streams.get(stream), Horizon(start)
        if info is None or not info.spec.windows or info.horizon >= horizon:
            return
        # Cells that were refused may have expired themselves, or may now find room.
        refused = any(stream in presence.refusals for presence in self.roster.senders().values())
        with self.store.write() as writes:
            if (now := writes.stream(stream)) is None or now.spec != info.spec or now.horizon >= horizon:
                return
            writes.expire(stream, horizon)
            if refused:
                writes.renew_run()
        self.views.publish(stream, wait=False)

    def tidy(self) -> None:
        """Let cold cells and views leave memory."""
        self.cache.evict_idle(_COLD_SECONDS)
        self.index.tidy()
        self._merged_soon = self.views.in_use()

    def _publish_all(self) -> None:
        for stream in self.store.streams:
            self.views.publish(stream, wait=False)

    def _receive(self, header: Header, cells: Iterable[pb.CellState], run: str | None) -> Outcome:
        # Admission checks these again. Checking them now spares a refused push the work of decoding.
        with self.store.read() as reads:
            drops.check_not_dropped(reads, header.stream, header.sender.id)
        if header.spec is not None:
            self.store.check_spec(header.stream, header.spec)
        if (spec := header.spec or self.store.spec(header.stream)) is None:
            # A site has dropped a stream that is not here. Its states still on their way must not make it.
            with self.store.write() as writes:
                writes.renew_run()
            return Outcome()
        with closing(Push(header, spec, self.store.folder.path, self.store.limits)) as push:
            for cell in cells:
                push.add(cell)
            with self.store.write() as writes:
                if run not in (None, self.store.run):
                    return Outcome()
                outcome = Admission(self.store, writes, push).run(
                    self._retention.horizon(header.stream, spec)
                )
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
                    self.merger.offer(stream, arrival.key, sender, contribution, arrival.cell)

    def _refuse(self, header: Header, refusal: Refusal) -> None:
        if self.roster.refuse(header.sender.id, header.stream, refusal):
            log.warning("refusing %s from %s: %s", header.stream, header.sender.id, refusal.message)


def _runs(header: Header, run: str | None) -> tuple[str, str]:
    return run or "", header.sender.site_run
