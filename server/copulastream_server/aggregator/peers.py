"""Keeping a replica up with its peers, by fetching from them what it lacks.

Replicas are independent, and senders push to all of them. What is left to fetch is what no running
sender would bring: uploads, the cells of senders that have gone or cannot reach this replica, and
what operators have decided. `docs/replicas.md` has the whole argument.
"""

import logging
import math
import threading
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field

from copulastream.cells.rolled import Rolled
from copulastream.codec.table import decode_spec
from copulastream.errors import CopulaStreamError, InvalidInputError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.copying import store_copy
from copulastream_server.aggregator.intake import Header, Push, all_cells, first_part
from copulastream_server.aggregator.store import HoldingRecord
from copulastream_server.link.erasure import Erasure
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_server.link.upstream import Upstream
from copulastream_wire.errors import BusyError

log = logging.getLogger(__name__)

ROUND_SECONDS = 2.0
_NUDGE_SECONDS = 20.0
_SILENT_SECONDS = 30.0
"""A site that has been heard this lately brings its own cells."""
_WAY_OUT = "If that peer is gone for good, start an empty replica at its address, or take it out of --peer"

_Place = tuple[str, str]
"""A stream and a sender."""


@dataclass
class _Peer:
    calls: Upstream
    has_been_met: bool = False
    """Whether this process has caught up with it. What the peer took while it was down is unknown before."""
    problem: str | None = None
    """Why the last round failed."""
    is_reachable: bool = True
    jobs_after: float = -1.0
    earlier: dict[_Place, pb.PeerHolding] | None = None
    """What it held in the last round."""
    copied: dict[_Place, tuple[object, ...]] = field(default_factory=dict)
    """Both sides' figures after the last copy. While they stay the same, another would bring nothing."""
    lock: threading.Lock = field(default_factory=threading.Lock)


class Peers:
    """Each peer's lock guards its fields, and lets one thread at a time fetch from it."""

    def __init__(self, aggregator: Aggregator, peers: Sequence[Upstream] = ()) -> None:
        self._aggregator, self._store, self._roster = aggregator, aggregator.store, aggregator.roster
        with self._store.read() as reads:
            met = reads.peers()
        aggregator.peer_ids = frozenset(id for _, id in met)
        self._peers = [_Peer(each) for each in peers]
        aggregator.more_doubts = self.doubts
        aggregator.erasures.peers = lambda: {f"peer/{p.calls.address}": p.is_reachable for p in self._peers}
        for peer in self._peers:
            self._note_gap(peer, "", "has yet to catch up with")

    def keep_up(self) -> None:
        """Fetch from the peers every few seconds, until the aggregator stops."""
        while self._peers and not self._aggregator.stopping.is_set():
            self.catch_up()
            self._aggregator.stopping.wait(ROUND_SECONDS)

    def catch_up(self) -> None:
        """One round with each peer."""
        for peer in self._peers:
            with peer.lock:
                self._try_round(peer)

    def pass_on(self) -> None:
        """Wait until the peers have fetched an upload or a decision, unless they are away."""
        for peer in self._peers:
            with suppress(CopulaStreamError):
                peer.calls.nudge(_NUDGE_SECONDS if peer.is_reachable else ROUND_SECONDS)

    def doubts(self) -> list[str]:
        return [
            f"cannot fetch from the peer {peer.calls.address}, so what only one replica has is at risk: {why}"
            for peer in self._peers
            if (why := peer.problem)
        ]

    def _try_round(self, peer: _Peer) -> None:
        earlier_problem = peer.problem
        try:
            self._round(peer)
            peer.problem = None
        except Exception as error:
            peer.problem = str(error)
            if earlier_problem is None and not self._aggregator.stopping.is_set():
                trace = None if isinstance(error, CopulaStreamError) else error
                log.warning("cannot fetch from the peer %s: %s", peer.calls.address, error, exc_info=trace)
        if earlier_problem and not peer.problem:
            log.info("fetching from the peer %s again", peer.calls.address)
        # A replica that was up to date when its peer went away lacks nothing, and answers alone.
        if peer.has_been_met and not (peer.problem and peer.is_reachable):
            self._note_gap(peer, "", None)
        elif peer.problem:
            self._note_gap(peer, "", "has yet to catch up with", f"{peer.problem}. {_WAY_OUT}")

    def _round(self, peer: _Peer) -> None:
        aggregator = self._aggregator
        known = pb.ErasureIds(ids=aggregator.erasures.ids())
        try:
            inventory = peer.calls.inventory(pb.InventoryRequest(erasures=known, jobs_after=peer.jobs_after))
        except CopulaStreamError:
            peer.is_reachable = False
            raise
        if inventory.id == self._store.folder.id:
            raise InvalidInputError("it is this aggregator itself, or runs on a copy of its state folder")
        peer.is_reachable = True
        aggregator.erasures.learn(Erasure.decode(each) for each in inventory.erasures)
        aggregator.erasures.hear_peer(f"peer/{peer.calls.address}", inventory.unreadable.ids)
        aggregator.erasures.note_losses(inventory.losses)
        self._adopt_decisions(inventory.decisions)
        if inventory.jobs:
            with self._store.write() as writes:
                writes.adopt_jobs(inventory.jobs)
            peer.jobs_after = max(each.claimed for each in inventory.jobs)
        senders = {each.last_word.sender.id: each for each in inventory.senders}
        for stream in inventory.streams:
            self._fetch_stream(peer, stream, senders)
        names = {name for address, name in self._roster.behind if address == peer.calls.address and name}
        for name in names - {each.name for each in inventory.streams}:
            self._note_gap(peer, name, None)
        peer.earlier = {(s.name, each.sender): each for s in inventory.streams for each in s.holdings}
        # The peer's word on a sender may count rows that have been erased. It erases within a round.
        for each in () if inventory.lacks_erasures else inventory.senders:
            self._roster.adopt(each)
        if inventory.id not in aggregator.peer_ids:
            with self._store.write() as writes:
                writes.record_peer(peer.calls.address, inventory.id)
            aggregator.peer_ids |= {inventory.id}
        peer.has_been_met |= not inventory.lacks_erasures

    def _adopt_decisions(self, decisions: Sequence[pb.Decision]) -> None:
        """Drop and let back in as the peer has. Of two decisions about one sender, the later stands."""
        with self._store.read() as reads:
            ours = {(each.stream, each.sender): each.at for each in reads.decisions()}
        if not (news := [each for each in decisions if each.at > ours.get((each.stream, each.sender), -1.0)]):
            return
        self._aggregator.finish_deleting()
        with self._store.write(freeing=True) as writes:
            emptied = writes.adopt_decisions(news)
            writes.renew_run()
        for stream in emptied:
            self._aggregator.views.withdraw(stream)
            self._roster.clear(list(self._roster.senders()), stream)
        for each in news:
            self._roster.clear([each.sender], each.stream)
        log.info("followed a peer in %d drops of senders, or their undoing", len(news))
        self._aggregator.finish_deleting()

    def _fetch_stream(self, peer: _Peer, stream: pb.PeerStream, senders: dict[str, pb.KnownSender]) -> None:
        name, failure = stream.name, None
        if stream.HasField("altered"):
            self._aggregator.alterations.follow(name, decode_spec(stream.altered), with_accuracy=True)
        self._aggregator.roll_up(name, Rolled.parse(stream.rolled))
        with self._store.read() as reads:
            ours = {each.sender: each for each in reads.holdings_in(name)}
            wanted = [
                each
                for each in stream.holdings
                if self._is_worth_copying(
                    peer, each, ours.get(each.sender) or HoldingRecord(name, each.sender)
                )
                and not reads.drop_of(name, each.sender)
            ]
        if len(wanted) > 1:
            self._note_gap(peer, name, f"is fetching rows of {name} from")
        for theirs in wanted:
            try:
                if theirs.sender in senders:
                    self._roster.enlist(senders[theirs.sender])
                self._copy_holding(peer, name, theirs, Rolled.parse(stream.rolled))
            except CopulaStreamError as error:
                failure = f"{theirs.sender}: {error}"
        if wanted:
            self._aggregator.views.publish(name, wait=False)
        self._note_gap(peer, name, failure and f"cannot fetch all rows of {name} from", failure)

    def _is_worth_copying(self, peer: _Peer, theirs: pb.PeerHolding, ours: HoldingRecord) -> bool:
        place, kind = (ours.stream, ours.sender), SenderKind.of(ours.sender)
        if peer.copied.get(place) == _figures(theirs, ours):
            return False
        if self._aggregator.merged_runs.was_absorbed(*place, theirs.version):
            return False
        if kind is SenderKind.SITE:
            is_heard = self._roster.has_called(ours.sender, _SILENT_SECONDS)
            return not is_heard and (theirs.rows > ours.n or ours.damaged > 0)
        if kind is not SenderKind.UPLOAD and peer.earlier is not None and ours.version:
            # Senders reach the replicas at slightly different times. Only a lasting gap is worth a copy.
            theirs = peer.earlier.get(place, pb.PeerHolding())
        return (theirs.version, theirs.rows) > (ours.version, ours.n) or (
            theirs.version >= ours.complete_version and (theirs.rows > ours.n or ours.damaged > 0)
        )

    def _copy_holding(self, peer: _Peer, stream: str, theirs: pb.PeerHolding, rolled: Rolled) -> None:
        ours, kind = self._holding(stream, theirs.sender), SenderKind.of(theirs.sender)
        after = {SenderKind.WORKER: ours.complete_version, SenderKind.PARTITION: ours.version}.get(kind, 0)
        if after and not ours.damaged:
            self._copy(peer, stream, theirs.sender, rolled, after)
            ours = self._holding(stream, theirs.sender)
        if not after or ours.damaged or ours.n < theirs.rows:
            self._copy(peer, stream, theirs.sender, rolled, 0)
        peer.copied[stream, theirs.sender] = _figures(theirs, self._holding(stream, theirs.sender))

    def _copy(self, peer: _Peer, stream: str, sender_id: str, rolled: Rolled, after_version: int) -> None:
        aggregator, store = self._aggregator, self._store
        erasures = aggregator.erasures.ids()
        request = pb.CopyRequest(
            stream=stream,
            sender=sender_id,
            after_version=after_version,
            rolled=str(rolled),
            erasures=pb.ErasureIds(ids=erasures),
        )
        parts = iter(peer.calls.copy(request))
        if not (head := first_part(parts)).HasField("spec"):
            return
        spec = decode_spec(head.spec)
        if (own := store.spec(stream)) is not None:
            kind = SenderKind.of(sender_id)
            spec = aggregator.alterations.agree(stream, spec.holding(own.hold_rows), kind)
        sender = Sender(sender_id, site_run="peer" if SenderKind.of(sender_id) is SenderKind.SITE else "")
        with closing(Push(Header(sender, stream, spec), spec, store.folder.path, store.limits)) as push:
            for cell in all_cells(head, parts):
                push.add(cell)
            if too_large := next((each.past_limit for each in push.arrivals if each.past_limit), None):
                raise InvalidInputError(too_large)
            with store.write() as writes:
                if writes.erasure_ids() != erasures:
                    raise BusyError("rows were erased while they were being copied")
                horizon = aggregator.retention.horizon(stream, spec).keeping(rolled, spec)
                stored = store_copy(store, writes, head, push, rolled, horizon)
                # A sender that is pushing here must learn that more is held than it knows.
                if (
                    stored
                    and sender.kind is not SenderKind.UPLOAD
                    and self._roster.has_called(sender_id, math.inf)
                ):
                    writes.renew_run()
        self._roster.recount(sender_id, stream)

    def _holding(self, stream: str, sender: str) -> HoldingRecord:
        with self._store.read() as reads:
            return reads.holding(stream, sender) or HoldingRecord(stream, sender)

    def _note_gap(self, peer: _Peer, stream: str, what: str | None, why: str | None = None) -> None:
        """Say, or with no `what` stop saying, that one stream or all may lack rows that the peer has."""
        sentence = f"aggregator {self._store.folder.id} {what} its peer {peer.calls.address}"
        self._roster.note_behind(
            peer.calls.address, stream, what and sentence + (f": {why}." if why else ".")
        )


def _figures(theirs: pb.PeerHolding, ours: HoldingRecord) -> tuple[object, ...]:
    return theirs.version, theirs.rows, ours.version, ours.n, ours.damaged
