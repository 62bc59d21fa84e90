"""Who has been heard, when, and what they were refused. No count of rows depends on this."""

import json
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from copulastream.cells.spec import CellKey
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.index import StreamState
from copulastream_server.aggregator.store import SenderRecord, Store
from copulastream_server.lineage import distinct
from copulastream_server.link.outbox import Sender, SenderKind

_FORGET_SECONDS = 86_400
"""A sender that holds nothing is listed for this long after it was last heard."""
_SAME_RUN_SECONDS = 90
"""A run of a worker has ended if another of its runs was heard this much later."""
_NO_REPORT = pb.SiteReport()


@dataclass
class Refusal:
    """Why something of a stream is refused: the whole, or `cells` at their versions."""

    message: str
    runs: tuple[str, str]
    """Those of the aggregator and, for a site, of the sender. Within them it is not pushed again."""
    cells: dict[CellKey, int] = field(default_factory=dict)
    omits_rows: bool = False


@dataclass
class Presence:
    """One sender. Times are by the wall clock, since they outlive the process."""

    address: str
    stopped: bool
    heard: float
    retired: bool = False
    """Set by an operator, until it is heard again."""
    refusals: dict[str, Refusal] = field(default_factory=dict)
    reports: Mapping[str, pb.SiteReport] = field(default_factory=dict)

    def record(self, id: str) -> SenderRecord:
        """What is saved. It includes what makes answers incomplete, as the sender may never call again."""
        refusals = {stream: each.message for stream, each in self.refusals.items() if each.omits_rows}
        reports = pb.HeartbeatRequest(reports=self.reports).SerializeToString()
        return SenderRecord(
            id, self.address, self.stopped, self.heard, self.retired, json.dumps(refusals), reports
        )

    @staticmethod
    def from_record(record: SenderRecord) -> "Presence":
        _, address, stopped, heard, retired, refusals, reports = record
        standing = {s: Refusal(why, ("", ""), omits_rows=True) for s, why in json.loads(refusals).items()}
        reported = dict(pb.HeartbeatRequest.FromString(reports).reports)
        return Presence(address, stopped, heard, retired, standing, reported)


class Standing(NamedTuple):
    """When the quietest running sender of a stream was heard, and which rows never reached its cells."""

    quietest_heard: float | None
    omissions: tuple[str, ...]


class Roster:
    """Kept in memory, and saved now and then. Senders that are refused meet the refusal again."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        with store.read() as reads:
            self._senders = {each.id: Presence.from_record(each) for each in reads.senders()}
            # A crash may have come between a sender's first push and the next saving.
            for id in reads.holders() - self._senders.keys():
                self._senders[id] = Presence("", SenderKind.of(id) is SenderKind.UPLOAD, time.time())
        self._unsaved: set[str] = set()
        self.beating = 0
        """How many senders were heard in the minute before the last saving."""
        self.has_news = False
        """Whether answers have come to lack rows since the last saving, which should not wait then."""

    def hear(self, sender: Sender, reports: Mapping[str, pb.SiteReport] | None = None) -> None:
        with self._lock:
            if sender.id not in self._senders:
                self._store.limits.check("senders", len(self._senders) + 1)
            presence = self._senders.setdefault(sender.id, Presence("", False, 0.0))
            presence.address, presence.heard, presence.retired = sender.address, time.time(), False
            presence.stopped |= sender.stopped  # A delayed call must not revive a run that has ended.
            if reports is not None:
                self.has_news |= not _lacking(reports) <= _lacking(presence.reports)
                presence.reports = reports
            self._unsaved.add(sender.id)

    def refuse(self, sender: str, stream: str, refusal: Refusal) -> bool:
        """Note a refusal, and say whether it is news."""
        with self._lock:
            refusals = self._senders.get(sender, Presence("", True, 0.0)).refusals
            earlier = refusals.pop(stream, None)
            if earlier is not None and earlier.runs == refusal.runs and refusal.cells:
                refusal.cells = earlier.cells | refusal.cells
            if len(refusals) < self._store.limits.streams:
                refusals[stream] = refusal
            self.has_news |= refusal.omits_rows and not (earlier and earlier.omits_rows)
            self._unsaved.add(sender)
            return earlier is None

    def accept(self, sender: str, stream: str, versions: Mapping[CellKey, int]) -> None:
        """Note that a push was not refused as a whole, and that these states of cells were taken."""
        with self._lock:
            presence = self._senders.get(sender)
            if presence is not None and (refusal := presence.refusals.get(stream)):
                refusal.cells = {key: v for key, v in refusal.cells.items() if v > versions.get(key, 0)}
                if not refusal.cells:
                    del presence.refusals[stream]
                    self._unsaved.add(sender)

    def start_afresh(self, sender: str, runs: tuple[str, str]) -> None:
        """Forget a sender's refusals, as it is about to push everything that is lacking.

        Those of the same runs stay if answers cite them: the call may be an old one, come late.
        """
        with self._lock:
            if (presence := self._senders.get(sender)) is not None:
                refusals = presence.refusals.items()
                presence.refusals = {s: each for s, each in refusals if each.omits_rows and each.runs == runs}

    def retire(self, senders: Collection[str]) -> None:
        """Expect nothing more from these senders."""
        with self._lock:
            for id in self._senders.keys() & senders:
                self._senders[id].retired = True
                self._senders[id].refusals = {}
                self._unsaved.add(id)
        self.save(forget=senders)

    def forget(self, senders: Iterable[str]) -> None:
        """Stop listing those of `senders` that hold nothing."""
        self.save(forget=senders)

    def senders(self) -> dict[str, Presence]:
        with self._lock:
            return dict(self._senders)

    def running(self) -> dict[str, float]:
        """When each sender from which more is expected was last heard."""
        heard = {id: each.heard for id, each in self.senders().items() if not (each.stopped or each.retired)}
        # A worker restored from a backup does not know of its later runs, and cannot say that they ended.
        workers: dict[str, float] = {}
        for id, when in heard.items():
            workers[Sender(id).process] = max(when, workers.get(Sender(id).process, 0.0))
        return {
            id: when for id, when in heard.items() if when > workers[Sender(id).process] - _SAME_RUN_SECONDS
        }

    def standing(self, state: StreamState) -> Standing:
        senders, running, own_id = self.senders(), self.running(), self._store.folder.id
        heard, omissions = [], []
        for id, presence in senders.items():
            if (refusal := presence.refusals.get(state.name)) and refusal.omits_rows:
                omissions.append(f"aggregator {own_id} refuses rows of {id}: {refusal.message}.")
        for id, holding in state.holdings.items():
            if id in running and id in senders:
                report = senders[id].reports.get(state.name, _NO_REPORT)
                heard.append(running[id] - report.quietest_seconds)
                omissions += report.omissions
            if holding.lost_records:
                omissions.append(
                    f"The broker deleted {holding.lost_records:,} offsets of {id} before they were read; "
                    "only an upload of those rows can make up for them."
                )
        return Standing(min(heard, default=None), distinct(omissions))

    def save(self, forget: Iterable[str] = ()) -> None:
        """Write what has changed, and forget senders that hold nothing: the long silent, and those named."""
        with self._store.write() as writes:
            holders = writes.holders()
            long_ago, named = time.time() - _FORGET_SECONDS, set(forget)
            with self._lock:
                for id, presence in list(self._senders.items()):
                    idle = (
                        presence.heard < long_ago
                        or id in named
                        or (presence.stopped and not presence.refusals)
                    )
                    if idle and id not in holders:
                        del self._senders[id]
                        writes.forget_senders([id])
                rows = [self._senders[id].record(id) for id in self._senders.keys() & self._unsaved]
                self._unsaved, self.has_news = set(), False
                lately = time.time() - 60
                self.beating = sum(each.heard > lately for each in self._senders.values())
            writes.save_senders(rows)


def _lacking(reports: Mapping[str, pb.SiteReport]) -> set[str]:
    return {stream for stream, report in reports.items() if report.omissions}
