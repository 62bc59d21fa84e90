"""Who has been heard, when, and which of their rows are not here.

This decides whether answers are called complete. No count of rows in an answer depends on it.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from copulastream.cells.spec import CellKey
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator import losses
from copulastream_server.aggregator.presence import FORGOTTEN, Account, Presence, Refusal, pruned
from copulastream_server.aggregator.store import Reads, Store
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_wire.errors import StorageError

log = logging.getLogger(__name__)

SPARE_SENDERS = 10_000
"""So many senders past the limit are still listed, so that answers can name what they lack."""
_FORGET_SECONDS = 86_400
"""A sender that holds and lacks nothing is listed for this long after it was last heard."""
_PEER_LEAD_SECONDS = 60
_SAME_RUN_SECONDS = 90
"""A run of a worker has ended if one that began after it has been heard for this much longer."""


class Roster:
    """Kept in memory under one lock, and saved now and then.

    A change in whether answers are complete is saved at once, since its sender may never call again.
    """

    def __init__(self, store: Store) -> None:
        self.aggregator_id = store.folder.id
        self.revision = 0
        """Rises whenever a stream gains or loses a reason to be incomplete."""
        self.mended: dict[str, int] = {}
        """For a stream, its stamp when missing rows last arrived. Its earlier states still lack them."""
        self.overflow: str | None = None
        """Why some senders could not even be listed, if that has happened."""
        self.behind: Mapping[tuple[str, str], str] = {}
        """For a peer and a stream, or "" for all streams, a sentence on what it has that is not here."""
        self.beating = 0
        """How many senders were heard in the minute before the last saving."""
        self.has_news = False
        """Whether something that should have been saved at once is still waiting."""
        self._store, self._lock = store, threading.Lock()
        self._unsaved: set[str] = set()
        with store.read() as reads:
            self.losses: Mapping[str, list[str]] = losses.sentences(self.aggregator_id, reads.losses())
            """For a stream, a sentence on each loss of rows to an erasure that was heard of late."""
            self._senders = {each.id: Presence.from_record(each) for each in reads.senders()}
            # A crash may have come between a push and the next saving.
            for id in reads.holders() - self._senders.keys():
                self._senders[id] = Presence("", SenderKind.of(id) is SenderKind.UPLOAD, time.time(), 0.0)
            for drop in reads.drops():
                if drop.sender in self._senders:
                    self._senders[drop.sender].clear(drop.stream)
            for id, presence in self._senders.items():
                presence.accounts = {s: _compared(reads, s, id, a) for s, a in presence.accounts.items()}

    @property
    def fault(self) -> str | None:
        """Why no sender's rows can be stored for now."""
        return self._store.folder.fault

    def hear(self, sender: Sender, *, is_heartbeat: bool = False) -> None:
        now = time.time()
        with self._lock:
            if sender.id not in self._senders:
                if len(self._senders) >= self._store.limits.senders + SPARE_SENDERS:
                    self.overflow = (
                        f"more than {len(self._senders):,} senders have called (--limit senders=N)"
                    )
                    self._store.limits.check("senders", len(self._senders) + 1)
                self._senders[sender.id] = Presence("", False, now, now)
        with self._changing(sender.id) as presence:
            copies = presence.outlived
            presence.hear(sender, now, is_heartbeat=is_heartbeat)
            for address in presence.outlived - copies:
                log.warning("%s runs on a copy of the folder of %s, which is still alive", address, sender.id)

    def note_heartbeat(self, sender: Sender, request: pb.HeartbeatRequest) -> None:
        """Take in what a checked heartbeat says of the sender's streams."""
        with self._store.read() as reads, self._changing(sender.id) as presence:
            self._note_word(reads, sender, presence, request)

    def accept(
        self, sender: Sender, stream: str, taken: Mapping[CellKey, int], tally: pb.Tally | None
    ) -> None:
        """Note that a push was not refused as a whole, and that these versions of cells were taken."""
        with self._store.read() as reads, self._changing(sender.id) as presence:
            if refusal := presence.refusals.get(stream):
                cells = {
                    key: version for key, version in refusal.cells.items() if version > taken.get(key, 0)
                }
                others = {name: each for name, each in presence.refusals.items() if name != stream}
                presence.refusals = others | ({stream: replace(refusal, cells=cells)} if cells else {})
            if tally is not None and reads.drop_of(stream, sender.id) is None:
                self._note_tally(reads, sender, presence, stream, tally)

    def refuse(self, sender: str, stream: str, refusal: Refusal) -> bool:
        """Note a refusal, and say whether it is news."""
        with self._changing(sender) as presence:
            earlier = presence.refusals.get(stream)
            if earlier is not None and earlier.runs == refusal.runs and refusal.cells:
                refusal.cells = earlier.cells | refusal.cells
            has_room = earlier is not None or len(presence.refusals) < self._store.limits.streams
            if has_room and presence.accounts.get(stream) != FORGOTTEN:
                presence.refusals = {**presence.refusals, stream: refusal}
            return earlier is None

    def start_afresh(self, sender: str, runs: tuple[str, str]) -> None:
        """Forget a sender's refusals, as it is about to push everything that is lacking.

        Those of the same runs stay if answers cite them: the call may be an old one, come late.
        """
        with self._changing(sender) as presence:
            refusals = presence.refusals.items()
            presence.refusals = {s: each for s, each in refusals if each.omits_rows and each.runs == runs}

    def retire(self, senders: Collection[str]) -> None:
        """Expect nothing more from these senders."""
        with self._lock:
            for id in self._senders.keys() & senders:
                self._senders[id].retired = True
        self.clear(senders)
        self.save(unlist=senders)

    def clear(self, senders: Collection[str], stream: str = "") -> None:
        """Expect no more rows of these senders, in one stream or in all."""
        with self._lock:
            for id in self._senders.keys() & senders:
                self._senders[id].clear(stream)
                self._unsaved.add(id)
            self.revision, self.has_news = self.revision + 1, True

    def note_erased(self, stream: str) -> None:
        """Take the rows that have been erased here out of what each sender is expected to have."""
        with self._store.read() as reads, self._lock:
            for id, presence in self._senders.items():
                if (old := presence.accounts.get(stream, FORGOTTEN)) != FORGOTTEN:
                    new = _compared(reads, stream, id, old)
                    gone = old.held_rows - new.held_rows
                    # The sender may erase its newest cell, and its next tally then has a lower version.
                    new = new._replace(
                        version=0, rows=max(old.rows - gone, 0), due_rows=max(old.due_rows - gone, 0)
                    )
                    presence.accounts = {**presence.accounts, stream: new}
                    self._unsaved.add(id)
            self.revision += 1
        self._write(None, urgent=True)

    def read_losses(self) -> None:
        """Have answers report the losses that the store now has."""
        with self._lock, self._store.read() as reads:
            if (found := losses.sentences(self.aggregator_id, reads.losses())) != self.losses:
                self.losses, self.revision = found, self.revision + 1

    def write_off(self, sender: str, stream: str) -> None:
        """Expect nothing more of a run in a stream, whatever it says later, since a merge has its rows.

        This is on the disk once it returns. Otherwise, after a crash, the run's freed cells would be missed.
        """
        with self._changing(sender) as presence:
            presence.clear(stream)
            presence.accounts = {**presence.accounts, stream: FORGOTTEN}
        self._write(sender, urgent=True)

    def retire_silent(self, seconds: float) -> None:
        """Retire the senders that have been silent for so long. Rows that they owe are still missed."""
        for id, heard in self.running().items():
            if (quiet := time.time() - heard) > seconds:
                with self._changing(id) as presence:
                    presence.retired = presence.heard == heard
                    self.revision += 1
                log.warning("retired %s, which has been silent for %.0f s", id, quiet)

    def enlist(self, known: pb.KnownSender) -> None:
        """List a sender that so far only a peer has heard."""
        sender, heard = known.last_word.sender, time.time() - known.quiet_seconds
        with self._lock:
            if sender.id not in self._senders:
                # `adopt` then finds the peer's word to be later.
                self._senders[sender.id] = Presence(sender.address, sender.stopped, 0.0, heard)

    def adopt(self, known: pb.KnownSender) -> None:
        """Take a peer's word on a sender that it has heard much later, or has retired."""
        word, heard = known.last_word, time.time() - known.quiet_seconds
        id = word.sender.id
        if any(each.rows for each in word.tallies.values()) or any(
            r.omissions for r in word.reports.values()
        ):
            self.enlist(known)
        if (presence := self._senders.get(id)) is None:
            return
        # A sender that calls here knows best. Of one that does not, the peer's word is all there is.
        is_later = heard > presence.heard + (_PEER_LEAD_SECONDS if presence.called else 1.0)
        has_ended = known.retired and heard > presence.heard - _PEER_LEAD_SECONDS and not word.tallies
        if is_later or (has_ended and (presence.gaps() or not presence.retired)):
            with self._changing(id) as presence:
                if known.retired:
                    presence.clear()
                presence.heard, presence.retired = max(heard, presence.heard), known.retired
                presence.stopped |= word.sender.stopped
                with self._store.read() as reads:
                    self._note_word(reads, Sender(id), presence, word)

    def recount(self, sender: str, stream: str) -> None:
        """Compare a sender's last tally with what is held, now that a peer has brought more."""
        with self._store.read() as reads, self._changing(sender) as presence:
            if (account := presence.accounts.get(stream)) is not None:
                presence.accounts = {**presence.accounts, stream: _compared(reads, stream, sender, account)}

    def has_called(self, sender: str, seconds: float) -> bool:
        """Whether the sender itself has called this process within so many seconds."""
        return sender in self._senders and self._senders[sender].called > max(time.time() - seconds, 0.0)

    def note_behind(self, peer: str, stream: str, sentence: str | None) -> None:
        """Say, or with None stop saying, that a peer may have rows of one stream or all that are not here."""
        with self._lock:
            if self.behind.get((peer, stream)) != sentence:
                others = {place: each for place, each in self.behind.items() if place != (peer, stream)}
                self.behind = others | ({(peer, stream): sentence} if sentence else {})
                self.mended |= {n: info.stamp for n, info in self._store.streams.items() if stream in ("", n)}
                self.revision += 1

    def count(self) -> int:
        return len(self._senders)

    def senders(self) -> dict[str, Presence]:
        with self._lock:
            return dict(self._senders)

    def running(self) -> dict[str, float]:
        """When each sender from which more is expected was last heard."""
        alive = {id: each for id, each in self.senders().items() if not (each.stopped or each.retired)}
        runs = defaultdict(list)
        for id, presence in alive.items():
            runs[Sender(id).process].append(presence)
        return {
            id: presence.heard
            for id, presence in alive.items()
            if not _is_superseded(presence, runs[Sender(id).process])
        }

    def save(self, unlist: Iterable[str] = ()) -> None:
        """Write what has changed. Senders that hold and lack nothing are forgotten if gone or named."""
        with self._store.read() as reads:
            holders = reads.holders()
        now, named = time.time(), set(unlist)
        with self._lock:
            for id, each in list(self._senders.items()):
                is_gone = each.heard < now - _FORGET_SECONDS or (each.stopped and not each.refusals)
                if id not in holders and (is_gone or id in named) and not each.lacking():
                    del self._senders[id]
                    self._unsaved.add(id)
            self.beating = sum(each.heard > now - 60 for each in self._senders.values())
            self.has_news, was_news = False, self.has_news
        self._write(None, urgent=was_news)

    def _write(self, only: str | None, *, urgent: bool) -> None:
        """Save one sender or all that have changed. What is `urgent` is saved on a full disk too."""
        try:
            self._try_writing(only, freeing=False)
        except StorageError:
            if not urgent:
                raise
            try:
                self._try_writing(only, freeing=True)
            except StorageError:
                self.has_news = True
                raise

    def _try_writing(self, only: str | None, *, freeing: bool) -> None:
        ids: set[str] = set()
        try:
            with self._store.write(freeing=freeing) as writes:
                with self._lock:
                    ids = set(self._unsaved) if only is None else {only}
                    self._unsaved -= ids
                    records = [self._senders[id].record(id) for id in ids if id in self._senders]
                writes.forget_senders(ids)
                writes.save_senders(records)
        except StorageError:
            with self._lock:
                self._unsaved |= ids
            raise

    @contextmanager
    def _changing(self, sender: str) -> Iterator[Presence]:
        """Change one sender under the lock. If it is no longer listed, the change has no effect."""
        with self._lock:
            presence = self._senders.get(sender) or Presence("", True, 0.0, 0.0)
            before = presence.gaps()
            yield presence
            self._unsaved.add(sender)
            if before == (after := presence.gaps()):
                return
            self.revision += 1
            streams = self._store.streams
            self.mended.update({name: streams[name].stamp for name, _ in before - after if name in streams})
        with suppress(StorageError):
            self._write(sender, urgent=True)

    def _note_word(
        self, reads: Reads, sender: Sender, presence: Presence, request: pb.HeartbeatRequest
    ) -> None:
        # The rows of a dropped sender were deleted on purpose, so nothing is expected of it.
        names = sorted({*request.reports, *request.tallies})[: self._store.limits.streams]
        wanted = [name for name in names if reads.drop_of(name, sender.id) is None]
        presence.reports = {name: request.reports[name] for name in wanted if name in request.reports}
        presence.accounts = {
            name: account
            for name, account in presence.accounts.items()
            if account.site_run == sender.site_run and (name in wanted or name not in names)
        }
        presence.below = pruned(request.senders) if sender.kind is SenderKind.SITE else ()
        for name in request.tallies.keys() & wanted:
            self._note_tally(reads, sender, presence, name, request.tallies[name])
        for name in request.forgotten[: self._store.limits.streams]:
            presence.clear(name)
            presence.accounts = {**presence.accounts, name: FORGOTTEN}

    def _note_tally(
        self, reads: Reads, sender: Sender, presence: Presence, stream: str, tally: pb.Tally
    ) -> None:
        known = presence.accounts.get(stream)
        account = Account.after(known, tally, sender.site_run)
        if not _is_comparable(reads, stream, sender.id, account):
            return  # The sender has yet to hear that windows have expired. It then counts again.
        if known is not None or len(presence.accounts) < self._store.limits.streams:
            presence.accounts = {**presence.accounts, stream: _compared(reads, stream, sender.id, account)}


def _is_comparable(reads: Reads, stream: str, sender: str, account: Account) -> bool:
    """Whether the account leaves out the windows that have been deleted from the sender's part here."""
    info = reads.stream(stream)
    return info is None or account.horizon >= info.horizon.start or reads.holding(stream, sender) is None


def _compared(reads: Reads, stream: str, sender: str, account: Account) -> Account:
    """The account, beside the rows that are held now."""
    if account == FORGOTTEN or not _is_comparable(reads, stream, sender, account):
        return account
    holding = reads.holding(stream, sender)
    return account._replace(held_rows=holding.n if holding else 0)


def _is_superseded(run: Presence, runs_of_its_worker: Iterable[Presence]) -> bool:
    """A worker that is restored from a backup does not know of its later runs, and cannot say they ended."""
    return not run.outlived and any(
        other.first_heard > run.heard and other.heard > run.heard + _SAME_RUN_SECONDS
        for other in runs_of_its_worker
    )
