"""The parts of an aggregator put together, without threads or a network."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_key, encode_key
from copulastream.errors import (
    CopulaStreamError,
    CorruptSummaryError,
    IncompatibleSummaryError,
    LimitExceededError,
)
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator import drops
from copulastream_server.aggregator.admission import Admission, Outcome
from copulastream_server.aggregator.alterations import Alterations, declared
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.erasures import Erasures
from copulastream_server.aggregator.index import Index
from copulastream_server.aggregator.intake import Header, Push
from copulastream_server.aggregator.merged_runs import MergedRuns
from copulastream_server.aggregator.merges import Merger
from copulastream_server.aggregator.pieces import Pieces
from copulastream_server.aggregator.presence import Refusal
from copulastream_server.aggregator.retention import Retention
from copulastream_server.aggregator.rollups import Rollups, advance, merge_short_cells
from copulastream_server.aggregator.roster import Roster
from copulastream_server.aggregator.store import Store, StreamInfo
from copulastream_server.aggregator.supplies import Supplies
from copulastream_server.aggregator.views import Views
from copulastream_server.folder import DamagedFolderError, StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link import Links
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender
from copulastream_server.link.upstream import REFUSALS
from copulastream_server.logs import Throttle
from copulastream_wire.errors import BusyError, StorageError, StreamDroppedError, UnknownStreamError

log = logging.getLogger(__name__)

DEFAULT_CACHE_BYTES = 512 * 2**20
FAR_AHEAD_SECONDS = 2 * 86_400
"""A window that starts this much after now is taken for a mistake. No time zone is that far off."""
_COLD_SECONDS = 600.0
_MERGE_SECONDS = 60.0
_REFUSALS_THAT_OMIT = (LimitExceededError, CorruptSummaryError, IncompatibleSummaryError)


class Aggregator:
    """Takes pushes into a state folder, and keeps merged views of them.

    A site has a `link`, and `sends_rows` says whether that passes held rows on as they are.
    """

    def __init__(
        self,
        folder: StateFolder,
        limits: Limits,
        retention: Retention | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        rollups: Rollups | None = None,
    ) -> None:
        self.store = Store(folder, limits)
        self.roster, self.pieces, self.cache = Roster(self.store), Pieces(self.store), Cache(cache_bytes)
        self.index, self.merger = Index(self.store), Merger(self.cache, self.pieces)
        supplies = Supplies(self.index, self.merger, self.roster, self.cache, limits)
        self.views = Views(self.store, supplies, self.cache)
        self.merged_runs = MergedRuns(self.store, self.roster)
        self.retention = retention or Retention()
        self.rollups = rollups or Rollups()
        self.link: Links | None = None
        self.sends_rows = False
        self.peer_ids: frozenset[str] = frozenset()
        """The ids of the replicas with which this one has caught up."""
        self.more_doubts: Callable[[], list[str]] = list
        self.stopping = threading.Event()
        """Once this is set, a long deletion is left for the next start to finish."""
        self.erasures = Erasures(self.store, self.roster, self.index, self.views.publish, self.stopping)
        self.alterations = Alterations(self.store, partial(self.views.publish, wait=False))
        self.stored_cells = self.received_bytes = 0
        self._merged_soon: set[str] = set()
        self._proposed_specs: dict[str, Spec] = {}
        self._may_have_to_delete = True
        # For each rolled-up stream, its watermarks when its short cells were last merged, and when that was.
        self._merged: dict[str, tuple[Rolled, float]] = {}
        self._merging: Iterator[None] = iter(())
        self._hourly = Throttle(3600)
        with suppress(StorageError):
            self._move_horizons()

    def receive(self, header: Header, cells: Iterable[pb.CellState], run: str | None) -> Outcome:
        """Check and store a push, unless it names a run that is not the current one."""
        if run not in (None, self.store.run):
            return Outcome()
        self.roster.hear(header.sender)
        try:
            return self._receive(header, cells, run)
        except DamagedFolderError:
            # The push may have had to replace a damaged cell. Once that is set aside, a retry works.
            self.pieces.check_all()
            raise
        except REFUSALS as error:
            # The roster shows a refusal to those who query. Two kinds need no showing: whoever uploads
            # gets the error, and a worker deletes a dropped stream as soon as it is told.
            discards = isinstance(error, StreamDroppedError) and header.checkpoint is None
            if not (header.is_upload or discards):
                omits_rows = isinstance(error, _REFUSALS_THAT_OMIT)
                self._refuse(header, Refusal(str(error), _runs(header, run), omits_rows=omits_rows))
            raise

    def claim_spec(self, stream: str, proposed: Spec | None) -> Spec | None:
        """The spec with which workers should write a stream. Before it exists, the first proposal wins."""
        if (info := self.store.streams.get(stream)) is not None:
            return declared(info)
        if proposed is not None and len(self._proposed_specs) < self.store.limits.streams:
            self._proposed_specs.setdefault(stream, proposed)
        return self._proposed_specs.get(stream, proposed)

    def drop(self, sender: str, stream: str, *, undo: bool = False) -> drops.DropOutcome:
        """Drop a sender, a stream or a sender's part in a stream, or lift such a drop."""
        if undo:
            # What a drop has yet to delete must not come back half whole.
            self.finish_deleting()
            dropped = drops.undo_drop(self.store, sender, stream)
        else:
            dropped = self._drop_sender(sender, stream) if sender else self._drop_stream(stream)
            self._may_have_to_delete = True
            self.erasures.give_up_losses(dropped.senders if sender else self.erasures.losers(), stream)
        what = " from ".join(filter(None, (sender, stream)))
        done = "let back in" if undo else "dropped"
        log.info("%s %s: %d senders, %d rows", done, what, len(dropped.senders), dropped.rows)
        self.roster.clear(dropped.senders if sender or undo else list(self.roster.senders()), stream)
        self._delete_what_is_due()
        try:
            self.roster.save(unlist=dropped.senders)
        except CopulaStreamError as error:
            log.warning("dropped senders stay listed for now: %s", error)
        self._publish_all()
        return dropped

    def retire(self, sender: str) -> drops.DropOutcome:
        """Keep a sender's rows, and stop expecting more, also in place of those that were damaged or lost."""
        # A worker whose rows have all been erased is known only by its losses.
        listed, losers = self.roster.senders(), self.erasures.losers()
        unlisted = losers - listed.keys() - {Sender(id).process for id in listed}
        senders = drops.find_senders(self.store, sender, [*listed, *unlisted])
        self.erasures.give_up_losses(senders)
        with self.store.write(freeing=True) as writes:
            for holding in (each for id in senders for each in writes.holdings_of(id)):
                if holding.damaged or holding.lost_rows:
                    writes.give_up_damaged(holding.stream, holding.sender, remember=False)
        self.roster.retire(senders)
        self._publish_all()
        log.info("retired %s", sender)
        return drops.DropOutcome(senders)

    def expire(self) -> None:
        """Delete the windows that the retention no longer reaches, and finish any earlier deletion."""
        self._move_horizons()
        if self._may_have_to_delete:
            self._delete_what_is_due()

    def finish_deleting(self) -> None:
        """Delete all that has been dropped or has expired, and have queries show it."""
        if not self._delete_what_is_due():
            raise BusyError("the aggregator is stopping")
        self._publish_all()

    def expire_before(self, stream: str, start: int) -> None:
        """Delete the windows before `start`, for good: a horizon never moves back."""
        if self._move_horizon(stream, Horizon(start)):
            self._delete_what_is_due()

    def roll_up(self, stream: str, rolled: Rolled) -> None:
        """Read these windows of a stream as longer ones, for good: a watermark never moves back."""
        info = self.store.streams.get(stream)
        if info is None or info.rolled | rolled == info.rolled:
            return
        with self.store.write(freeing=True) as writes:
            if (now := writes.stream(stream)) is not None and now.spec == info.spec:
                advance(writes, stream, rolled)
        self._may_have_to_delete = True
        self.views.publish(stream, wait=False)

    def roll_up_some(self) -> bool:
        """Move the watermarks as windows age, merge a few short cells, and say whether more may wait.

        Only one thread may call this.
        """
        for stream, info in self.store.streams.items():
            self.roll_up(stream, self.rollups.due(stream, info))
        with suppress(UnknownStreamError):
            for _ in self._merging:
                return True
        for stream, info in self.store.streams.items():
            rolled, then = self._merged.get(stream, (Rolled(), 0.0))
            if info.rolled and (info.rolled != rolled or time.monotonic() - then > _MERGE_SECONDS):
                self._merged[stream] = info.rolled, time.monotonic()
                self._merging = merge_short_cells(self.store, self.index, self.pieces, stream)
                return True
        return False

    def doubts(self) -> list[str]:
        """A sentence for each setting that seems to be a mistake."""
        streams = self.store.streams
        specs = {name: info.spec for name, info in streams.items()}
        return [*self.retention.doubts(specs), *self.rollups.doubts(streams)]

    def stop(self) -> None:
        """End whatever waits or runs for long, so that the calls under way can finish."""
        self.stopping.set()
        self.views.close()

    def tidy(self) -> None:
        """Let cold cells and views leave memory."""
        self.cache.evict_idle(_COLD_SECONDS)
        self.index.tidy()
        self._merged_soon = self.views.in_use()
        for stream in self._proposed_specs.copy().keys() & self.store.streams.keys():
            self._proposed_specs.pop(stream, None)

    def _drop_stream(self, stream: str) -> drops.DropOutcome:
        senders = self.roster.senders().items()
        expected = [id for id, each in senders if each.has_announced(stream)]
        dropped = drops.drop_stream(self.store, stream, expected)
        self.views.withdraw(stream)
        self._proposed_specs.pop(stream, None)
        return dropped._replace(sole_rows=dropped.rows)

    def _drop_sender(self, name: str, stream: str) -> drops.DropOutcome:
        senders = drops.find_droppable(self.store, name, stream, self.roster.senders())
        with self.store.read() as reads:
            holdings = [
                each for id in senders for each in reads.holdings_of(id) if stream in ("", each.stream)
            ]
        sole_rows = sum(self.index.state(each.stream).sole_rows.get(each.sender, 0) for each in holdings)
        drops.drop_senders(self.store, senders, stream)
        return drops.DropOutcome(senders, sum(each.n for each in holdings), sole_rows)

    def _move_horizons(self) -> None:
        for stream, info in self.store.streams.items():
            self._move_horizon(stream, self._retained(stream, info.spec))

    def _retained(self, stream: str, spec: Spec) -> Horizon:
        return self.retention.horizon(stream, spec).keeping(self.rollups.wanted(stream, spec), spec)

    def _move_horizon(self, stream: str, horizon: Horizon) -> bool:
        info = self.store.streams.get(stream)
        if info is None or not info.spec.windows:
            return False
        if info.horizon >= (horizon := horizon.keeping(info.rolled, info.spec)):
            return False
        with self.store.write(freeing=True) as writes:
            if (now := writes.stream(stream)) is None or now.spec != info.spec or now.horizon >= horizon:
                return False
            if now.rolled != info.rolled:
                return False
            rows = writes.count_rows_between(stream, now.horizon, horizon)
            writes.move_horizon(stream, horizon)
        self._may_have_to_delete = True
        self.views.publish(stream, wait=False)
        if rows:
            first = info.spec.windows.name(horizon.start)
            log.info(
                "the retention deletes %s rows of %s, in its windows before %s", f"{rows:,}", stream, first
            )
        return True

    def _delete_what_is_due(self) -> bool:
        """Delete what has been dropped or has expired, and say whether all of it is gone."""
        self._may_have_to_delete, deleted = False, False
        try:
            while not self.stopping.is_set() and self._delete_some():
                deleted = True
        except Exception:
            self._may_have_to_delete = True
            raise
        # Cells that were refused may have expired themselves, or may now find room.
        if deleted and any(presence.refusals for presence in self.roster.senders().values()):
            with self.store.write(freeing=True) as writes:
                writes.renew_run()
        self._may_have_to_delete |= self.stopping.is_set()
        return not self.stopping.is_set()

    def _delete_some(self) -> bool:
        try:
            return self.store.delete_some()
        except DamagedFolderError:
            self.pieces.check_all()  # This sets aside the pieces that SQLite cannot free.
            return self.store.delete_some()

    def _publish_all(self) -> None:
        for stream in self.store.streams:
            self.views.publish(stream, wait=False)

    def _receive(self, header: Header, cells: Iterable[pb.CellState], run: str | None) -> Outcome:
        stream, sender = header.stream, header.sender
        if header.tally is not None and header.tally.earlier_runs:
            drops.drop_with_earlier_runs(self.store, stream, sender.id, header.tally.earlier_runs)
        # Admission checks these again. Checking them now spares a refused push the work of decoding.
        with self.store.read() as reads:
            drops.check_not_dropped(reads, stream, sender.id)
        if header.spec is not None:
            agreed = self.alterations.agree(stream, header.spec, sender.kind)
            self.store.check_spec(stream, agreed, sender.kind)
            header = replace(header, spec=agreed)
        own = self.store.spec(stream)
        if (spec := header.spec or own) is None:
            # A site has dropped a stream that is not here. Its states still on their way must not make it.
            with self.store.write() as writes:
                writes.renew_run()
            return Outcome()
        if header.spec is None and (info := self.store.streams.get(stream)) and info.rolled:
            # A site that has dropped the stream cannot roll it up, but all its cells are empty anyway.
            header, cells = replace(header, rolled=info.rolled), _emptied_whole(info, cells)
        spec = spec.holding((own or spec).hold_rows)
        with closing(Push(header, spec, self.store.folder.path, self.store.limits)) as push:
            for cell in cells:
                push.add(cell)
            with self.store.write() as writes:
                if run not in (None, self.store.run):
                    return Outcome()
                admission = Admission(self.store, writes, push, self.roster.count())
                outcome = admission.run(self._retained(stream, spec).keeping(header.rolled or Rolled(), spec))
                self.stored_cells += outcome.stored
                self.received_bytes += push.stored_bytes
        if outcome.is_news:
            self._note(push, outcome, run)
        return outcome

    def _note(self, push: Push, outcome: Outcome, run: str | None) -> None:
        header, stream, sender = push.header, push.header.stream, push.header.sender
        if outcome.refused:
            cells = {push.arrivals[place].key: push.arrivals[place].version for place in outcome.refused}
            _, message = next(iter(outcome.refused.values()))
            self._refuse(header, Refusal(message, _runs(header, run), cells, omits_rows=True))
        if header.is_upload:
            self._merged.pop(stream, None)
        untaken = {*outcome.refused, *outcome.needs_whole}
        taken = {each.key: each.version for place, each in enumerate(push.arrivals) if place not in untaken}
        self.roster.accept(sender, stream, taken, header.tally)
        if self.link is not None or stream in self._merged_soon:
            for contribution, arrival in outcome.wholes.items():
                if arrival.cell is not None:
                    self.merger.offer(stream, arrival.key, sender.id, contribution, arrival.cell)
        latest = max((key.window for key in taken), default=0)
        if push.spec.windows and latest > time.time() + FAR_AHEAD_SECONDS and self._hourly.allows(stream):
            window = push.spec.windows.name(latest)
            log.warning(
                "%s sends rows of %s that are dated in the future, up to %s", sender.id, stream, window
            )

    def _refuse(self, header: Header, refusal: Refusal) -> None:
        if self.roster.refuse(header.sender.id, header.stream, refusal):
            log.warning("refusing %s from %s: %s", header.stream, header.sender.id, refusal.message)


def _emptied_whole(info: StreamInfo, cells: Iterable[pb.CellState]) -> Iterable[pb.CellState]:
    """Of a site's empty cells, the newest in each rolled-up window, under that window's key."""
    newest: dict[CellKey, pb.CellState] = {}
    for cell in cells:
        key = info.rolled.place(info.spec.windows, decode_key(cell.key, info.spec))
        if key not in newest or cell.version > newest[key].version:
            newest[key] = pb.CellState.FromString(cell.SerializeToString())
            newest[key].key.CopyFrom(encode_key(key))
    return newest.values()


def _runs(header: Header, run: str | None) -> tuple[str, str]:
    return run or "", header.sender.site_run
