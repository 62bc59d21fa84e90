"""What is known of one sender besides its cells: when it was heard, and which of its rows are not here."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from copulastream.cells.spec import CellKey
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.store import SenderRecord
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender
from copulastream_wire.parts import MAX_VERSION

_MOST_BELOW, _DEEPEST_BELOW = 200, 8


@dataclass
class Refusal:
    """Why something of a stream is refused: the whole, or `cells` at their versions."""

    message: str
    runs: tuple[str, str]
    """Those of the aggregator and, for a site, of the sender. Within them it is not pushed again."""
    cells: dict[CellKey, int] = field(default_factory=dict)
    omits_rows: bool = False


class Account(NamedTuple):
    """A sender's newest tally of one stream, beside the rows that were held from it when last compared."""

    horizon: int
    version: int
    site_run: str = ""
    rows: int = 0
    due_rows: int = 0
    held_rows: int = 0
    erasures: int = 0

    @property
    def place(self) -> tuple[int, int, int]:
        """Its place in the order of one sender's tallies."""
        return self.horizon, self.erasures, self.version

    @staticmethod
    def after(known: "Account | None", tally: pb.Tally, site_run: str) -> "Account":
        """The account once `tally` has come. A tally that has been overtaken changes nothing."""
        horizon = tally.horizon if tally.HasField("horizon") else Horizon().start
        account = Account(horizon, tally.version, site_run, tally.rows, tally.due_rows, 0, tally.erasures)
        if known is None or known.site_run != site_run or account.place > known.place:
            return account
        if account.place < known.place:
            return known
        return account._replace(due_rows=min(account.rows, max(account.due_rows, known.due_rows)))

    def missing(self, *, running: bool) -> int:
        """The rows that should be here and are not. Of a sender that has ended, all of them should be."""
        return max(0, (self.due_rows if running else self.rows) - self.held_rows)


FORGOTTEN = Account(MAX_VERSION, MAX_VERSION)
"""The account of a stream that an operator has deleted at the sender. No later tally replaces it."""


@dataclass
class Presence:
    """One sender. Times are by the wall clock, since they outlive the process.

    The roster replaces the mappings and never changes them, so others may read them without its lock.
    """

    address: str
    stopped: bool
    heard: float
    first_heard: float
    retired: bool = False
    """Set by an operator, until it is heard again."""
    refusals: Mapping[str, Refusal] = field(default_factory=dict)
    reports: Mapping[str, pb.SiteReport] = field(default_factory=dict)
    accounts: Mapping[str, Account] = field(default_factory=dict)
    outlived: frozenset[str] = frozenset()
    """The addresses of copies of its folder, which wrongly say that this run has ended."""
    below: Sequence[pb.SenderStatus] = ()
    """A site's own senders, as it last reported them. They are not saved."""
    called: float = 0.0
    """When it last called this process itself. `heard` may also be a peer's word."""
    _stopped_by: str | None = None
    _beats_since_stop: int = 0

    def hear(self, sender: Sender, now: float, *, is_heartbeat: bool) -> None:
        """Take in a call in this sender's name.

        A worker that starts on a folder says that the folder's earlier runs have ended. If one of those
        goes on beating from another address, then the folder was copied from a live worker. One heartbeat
        does not prove that, since it may have been delayed.
        """
        if sender.stopped:
            if sender.address in self.outlived:
                return
            if not self.stopped:
                self.stopped, self._stopped_by, self._beats_since_stop = True, sender.address, 0
        elif self.stopped and is_heartbeat and self._stopped_by != sender.address:
            self._beats_since_stop += 1
            if self._beats_since_stop >= 2:
                self.stopped = False
                self.outlived |= {self._stopped_by} if self._stopped_by else set()
        self.address, self.heard, self.retired = sender.address, now, False
        self.called = now

    def gaps(self) -> set[tuple[str, str]]:
        """Each stream whose answers are incomplete on this sender's account, with each kind of reason."""
        return {
            *((stream, "refused") for stream, refusal in self.refusals.items() if refusal.omits_rows),
            *((stream, "reported") for stream, report in self.reports.items() if report.omissions),
            *((s, "missing") for s, each in self.accounts.items() if each.missing(running=not self.stopped)),
        }

    def lacking(self) -> set[str]:
        """The streams that have gaps."""
        return {stream for stream, _ in self.gaps()}

    def has_announced(self, stream: str) -> bool:
        """Whether it has said that it has rows of the stream, and they have not been refused."""
        return stream in self.accounts and self.accounts[stream].rows > 0 and stream not in self.refusals

    def clear(self, stream: str = "") -> None:
        """Expect nothing more in one stream or, without one, in any."""
        self.refusals = {s: each for s, each in self.refusals.items() if stream not in ("", s)}
        self.reports = {s: each for s, each in self.reports.items() if stream not in ("", s)}
        self.accounts = {s: each for s, each in self.accounts.items() if stream not in ("", s)}

    def record(self, id: str) -> SenderRecord:
        """What is saved. It includes what makes answers incomplete, as the sender may never call again."""
        return SenderRecord(
            id,
            self.address,
            self.stopped,
            self.heard,
            self.retired,
            json.dumps({stream: each.message for stream, each in self.refusals.items() if each.omits_rows}),
            pb.HeartbeatRequest(reports=self.reports).SerializeToString(),
            self.first_heard,
            json.dumps({stream: each._asdict() for stream, each in self.accounts.items()}),
            json.dumps(sorted(self.outlived)),
        )

    @staticmethod
    def from_record(record: SenderRecord) -> "Presence":
        return Presence(
            record.address,
            bool(record.stopped),
            record.heard,
            record.first_heard,
            bool(record.retired),
            {s: Refusal(why, ("", ""), omits_rows=True) for s, why in json.loads(record.refusals).items()},
            dict(pb.HeartbeatRequest.FromString(record.reports).reports),
            {stream: Account(**each) for stream, each in json.loads(record.accounts).items()},
            frozenset(json.loads(record.outlived)),
        )


def pruned(senders: Sequence[pb.SenderStatus], quieter_by: float = 0.0) -> list[pb.SenderStatus]:
    """A copy of a tree of senders, cut level by level to a size that every heartbeat can carry."""
    root = pb.SenderStatus(senders=senders[:_MOST_BELOW])
    level, room = [root], _MOST_BELOW
    for depth in range(_DEEPEST_BELOW + 1):
        for parent in level:
            del parent.senders[room if depth < _DEEPEST_BELOW else 0 :]
            room -= len(parent.senders)
        level = [child for parent in level for child in parent.senders]
        for each in level:
            each.quiet_seconds += quieter_by
    return list(root.senders)
