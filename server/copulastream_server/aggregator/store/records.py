"""The plain values that go into the store and come out of it."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1 import summary_pb2
from copulastream_server.lineage import Lineage
from copulastream_server.link.horizon import Horizon


@dataclass(frozen=True)
class StreamInfo:
    """A stream. A stamp is the number of a write to the store, and so a revision."""

    spec: Spec
    horizon: Horizon
    stamp: int = 0
    """That of the stream's last change."""
    thinned: int = 0
    """The last stamp at which cells were deleted."""
    cells: int = 0
    seen: int = 0
    """The rows in all contributions, with those that were skipped."""


class HoldingRecord(NamedTuple):
    """One sender's part in one stream."""

    stream: str
    sender: str
    version: int = 0
    n: int = 0
    cells: int = 0
    bytes: int = 0
    skipped_records: int = 0
    lost_records: int = 0
    digest: "Digest | None" = None
    """Of the content of an upload."""

    @property
    def checkpoint(self) -> pb.Checkpoint:
        """How far a Kafka partition has been read."""
        return pb.Checkpoint(
            offset=self.version, skipped_records=self.skipped_records, lost_records=self.lost_records
        )


Digest = bytes


class ContributionRecord(NamedTuple):
    """A sender's newest state of one cell, without its summary."""

    id: int
    sender: str
    version: int
    n: int
    seen: int
    decoded_bytes: int
    encoded_lineage: bytes | None
    """Only a site's cell has one."""

    @property
    def lineage(self) -> Lineage:
        if self.encoded_lineage is None:
            return Lineage({self.sender: self.version})
        return Lineage.decode(pb.Lineage.FromString(self.encoded_lineage))


class CellRecord(NamedTuple):
    """A cell, the stamp of its last change, and its contributions."""

    id: int
    key: CellKey
    stamp: int
    contributions: list[ContributionRecord]


class Occupant(NamedTuple):
    """What a pushed state would replace: the cell and the sender's contribution, as far as they exist."""

    cell: int | None = None
    contribution: int | None = None
    version: int = 0
    seen: int = 0


class NewState(NamedTuple):
    """A contribution that is about to be stored."""

    key: CellKey
    occupant: Occupant
    version: int
    n: int
    seen: int
    decoded_bytes: int
    lineage: Lineage | None


class DropRecord(NamedTuple):
    """A sender that is shut out of a stream or, if `stream` is empty, of all streams."""

    stream: str
    sender: str
    with_stream: bool
    """Whether it went because the whole stream was dropped."""


class SenderRecord(NamedTuple):
    """What the roster keeps of a sender across restarts."""

    id: str
    address: str
    stopped: bool
    heard: float
    retired: bool
    refusals: str
    reports: bytes


@lru_cache(maxsize=1024)
def parse_spec(data: bytes) -> Spec:
    return decode_spec(summary_pb2.Spec.FromString(data))


def labels_text(key: CellKey) -> str:
    return json.dumps(key.labels)


def stored_key(labels: str, start: int) -> CellKey:
    return CellKey(_labels(labels), start)


@lru_cache(maxsize=4096)
def _labels(text: str) -> tuple[str, ...]:
    # The same labels come back in every window, and their keys can share one tuple.
    return tuple(json.loads(text))
