"""What the link needs from a sender's store."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.v1 import aggregator_pb2
from copulastream_server.lineage import Lineage
from copulastream_server.link.erasure import Erasure

Place = tuple[str, CellKey]
"""A stream's name and the key of one of its cells."""


MERGE_PREFIX = "merged-"
"""How the name of a worker's run begins if it is the merge of earlier ones."""


class SenderKind(Enum):
    """The kinds of sender. The value is the first part of a sender's id."""

    WORKER = "worker"
    PARTITION = "kafka"
    UPLOAD = "upload"
    SITE = "site"

    @staticmethod
    def of(sender_id: str) -> "SenderKind":
        return SenderKind(sender_id.partition("/")[0])


@dataclass(frozen=True)
class Sender:
    """Who pushes. `address` is only for people to read."""

    id: str
    address: str = ""
    stopped: bool = False
    site_run: str = ""

    @staticmethod
    def worker(worker: str, run: str, address: str, *, stopped: bool = False) -> "Sender":
        """One run of a worker. No two runs may share a name, even in copies of its state folder."""
        return Sender(f"worker/{worker}/{run}", address, stopped)

    @staticmethod
    def partition(cluster: str, topic: str, partition: int, address: str) -> "Sender":
        return Sender(f"kafka/{cluster}/{topic}/{partition}", address)

    @staticmethod
    def site(aggregator: str, run: str, address: str) -> "Sender":
        return Sender(f"site/{aggregator}", address, site_run=run)

    @staticmethod
    def upload(name: str) -> "Sender":
        return Sender(f"upload/{name}", stopped=True)

    @property
    def kind(self) -> SenderKind:
        return SenderKind.of(self.id)

    @property
    def is_merge(self) -> bool:
        """Whether this is the merge of a worker's ended runs, whose cells have a lineage as a site's do."""
        return self.kind is SenderKind.WORKER and self.id.rpartition("/")[2].startswith(MERGE_PREFIX)

    @property
    def process(self) -> str:
        """The part of the id that all runs of one worker share. For any other sender, the whole id."""
        return self.id.rpartition("/")[0] if self.kind is SenderKind.WORKER else self.id

    def encode(self) -> aggregator_pb2.Sender:
        return aggregator_pb2.Sender(
            id=self.id, address=self.address, stopped=self.stopped, site_run=self.site_run
        )


class Change(NamedTuple):
    """A cell, the sender's version at which it last changed, and its `n` at that version."""

    stream: str
    key: CellKey
    version: int
    rows: int


class Parcel(NamedTuple):
    """One committed state of a cell: the bytes of `encode_cell` and, from a site, their lineage."""

    key: CellKey
    version: int
    summary: bytes
    lineage: Lineage | None = None
    base: int = 0
    """If not 0, `summary` is an increment: only the rows that came after this version."""
    rows: int = 0
    """The `n` of the whole cell."""


class Damage(NamedTuple):
    """A cell that its sender cannot read."""

    key: CellKey
    cause: str


class Held(NamedTuple):
    """What the aggregator holds of a cell."""

    version: int
    fingerprint: bytes = b""
    rows: int = 0


class Outbox(ABC):
    """The committed cells of one sender, whose version is one counter that rises from 1.

    Only links' threads call these methods: one for each replica of the aggregator.
    """

    sender: Sender

    @abstractmethod
    def changed(self, since: int) -> Iterable[Change]:
        """The cells whose version is above `since`, all read from one committed state."""

    @abstractmethod
    def spec(self, stream: str) -> Spec | None:
        """The spec of a stream, or None if it has gone since."""

    @abstractmethod
    def parcels(self, stream: str, held: Mapping[CellKey, int]) -> Iterable[Parcel | Damage]:
        """The newest committed state of each of these cells, in their order, unless it has gone since.

        `held` gives the version on top of which an increment may be sent, or 0 if the whole cell is
        wanted. The link stops reading when it has enough for one push.
        """

    def reports(self) -> Mapping[str, aggregator_pb2.SiteReport]:
        """What the sender knows besides its cells, by stream: above all, rows that they lack."""
        return {}

    def senders(self) -> Sequence[aggregator_pb2.SenderStatus]:
        """A site's own senders, for people to read."""
        return ()

    def earlier_runs(self, stream: str) -> Collection[str]:
        """The ids of the same worker's earlier runs that have rows in this stream."""
        return ()

    def forgotten(self) -> Collection[str]:
        """The streams whose rows an operator has deleted here, so that upstream should not expect them."""
        return ()

    def erased_from(self) -> Collection[str]:
        """The streams that have lost cells to an erasure. They are tallied even if none is left."""
        return ()

    def erasure_ids(self) -> Iterable[str]:
        """The erasures that have been applied here."""
        return ()

    def erase(self, erasures: Sequence[Erasure]) -> None:
        """Delete the cells of those erasures that are new here, from all runs, before this returns."""
        raise NotImplementedError

    def discard(self, stream: str) -> bool:
        """Delete a stream that an operator has dropped, from all runs, and say whether it is gone.

        The aggregator refuses the source in that stream for good, so later rows need a new one.
        """
        return False

    def rolled(self, stream: str) -> Rolled | None:
        """Which windows of a stream are rolled up in what the other methods give. None if none can be."""
        return None

    def roll_up(self, stream: str, rolled: Rolled) -> None:  # noqa: B027
        """Roll up these windows too. A source gives a merged cell the highest version of its parts."""

    def resume(self, held: Mapping[Place, Held]) -> None:  # noqa: B027
        """Learn what the aggregator holds, on connecting. A source has no need to."""

    def follow(self, stream: str, altered: Spec) -> None:  # noqa: B027
        """Take on the alterations of upstream's spec. When this returns, keys have any new labels."""

    def note_hold_rows(self, stream: str, hold_rows: bool) -> None:  # noqa: B027
        """Learn that the aggregator's stream has another setting than this outbox's spec."""

    def note_delivered(self, stream: str, version: int, rows: int) -> None:  # noqa: B027
        """Learn that the aggregator has every change to a stream up to `version`, and `rows` in all."""
