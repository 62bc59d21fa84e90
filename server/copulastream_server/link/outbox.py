"""What the link needs from a sender's store."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from copulastream.cells.spec import CellKey, Spec
from copulastream.v1 import aggregator_pb2
from copulastream_server.lineage import Lineage

Place = tuple[str, CellKey]
"""A stream's name and the key of one of its cells."""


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
    def process(self) -> str:
        """The part of the id that all runs of one worker share. For any other sender, the whole id."""
        return self.id.rpartition("/")[0] if self.kind is SenderKind.WORKER else self.id

    def encode(self) -> aggregator_pb2.Sender:
        return aggregator_pb2.Sender(
            id=self.id, address=self.address, stopped=self.stopped, site_run=self.site_run
        )


class Change(NamedTuple):
    """A cell, and the sender's version at which it last changed."""

    stream: str
    key: CellKey
    version: int


class Parcel(NamedTuple):
    """One committed state of a cell: the bytes of `encode_cell` and, from a site, their lineage."""

    key: CellKey
    version: int
    summary: bytes
    lineage: Lineage | None = None


class Held(NamedTuple):
    """What the aggregator holds of a cell."""

    version: int
    fingerprint: bytes = b""


class Outbox(ABC):
    """The committed cells of one sender, whose version is one counter that rises from 1.

    Only the link's thread calls these methods.
    """

    sender: Sender

    @abstractmethod
    def changed(self, since: int) -> Iterable[Change]:
        """The cells whose version is above `since`, all read from one committed state."""

    @abstractmethod
    def spec(self, stream: str) -> Spec | None:
        """The spec of a stream, or None if it has gone since."""

    @abstractmethod
    def read(self, stream: str, key: CellKey) -> Parcel | None:
        """The newest committed state of a cell, or None if it has gone since."""

    def discard(self, stream: str) -> bool:
        """Forget this source's cells of a stream that an operator has dropped, and say whether it did.

        The aggregator refuses the source in that stream for good, so later rows need a new one.
        """
        return False

    def resume(self, held: Mapping[Place, Held]) -> None:  # noqa: B027
        """Learn what the aggregator holds, on connecting. A source has no need to."""

    def reports(self) -> Mapping[str, aggregator_pb2.SiteReport]:
        """How a site's own senders are doing, by stream."""
        return {}
